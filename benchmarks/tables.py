"""The benchmark's figures, as Markdown."""

import math
from collections.abc import Iterable, Iterator, Sequence

from entries import DEFAULT_SECONDS
from runs import Results, Run, median

from idaes_men.case.validation import printable

MOMENTS = (0.6, 5.0, DEFAULT_SECONDS)
RESOLUTION = 0.01
"""Of the times in a trace."""
_LONGEST_FAULT = 300
_ENDINGS = {"timelimit": "time limit", "gaplimit": "optimal", "infeasible": "called it infeasible"}


def figure(value: float | None, form: str = ",.0f", unit: str = "") -> str:
    """Blank if it does not apply, and "none" if it was sought and not reached."""
    if value is None:
        return ""
    return f"{value:{form}}{unit}" if math.isfinite(value) else "none"


def sooner(theirs: float, ours: float) -> float:
    return theirs / max(ours, RESOLUTION)


def table(title: str, head: str, rows: Iterable[Sequence[str]], *, words: int = 1) -> str:
    """The first `words` columns hold text, and the rest figures. Empty if there are no rows."""
    names = head.split("|")
    lines = [f"| {' | '.join(map(_cell, row))} |" for row in rows]
    rule = "|---" * words + "|--:" * (len(names) - words) + "|"
    return "\n".join([f"## {title}\n", f"| {' | '.join(names)} |", rule, *lines]) if lines else ""


def _cell(text: str) -> str:
    return printable(" ".join(text.split())).replace("|", "\\|").replace("<", "&lt;")


def _name(results: Results) -> str:
    return f"`{results.entry.name}`"


def cost_table(cases: list[Results]) -> str:
    def row(results: Results) -> list[str]:
        entry, runs, baseline = results.entry, results.searches, results.baseline
        early = [results.median_cost_at(at) if at <= runs[0].time_limit else None for at in MOMENTS]
        costs = [entry.published, entry.reference, baseline and baseline.claimed_cost, *early]
        costs += [median(results.costs), min(results.costs), max(results.costs)]
        return [
            _name(results),
            *map(figure, costs),
            figure(median(run.gap_percent for run in runs), ".1f", "%"),
            figure(median(run.seconds for run in runs), ".1f"),
            figure(max(run.megabytes for run in runs)),
            str(len(runs)),
        ]

    moments = "|".join(f"At {at:g} s" for at in MOMENTS)
    head = f"Case|Published|Reference|Baseline|{moments}|End|Best|Worst|Gap|Seconds|MB|Seeds"
    rows = [row(results) for results in cases if results.searches]
    return table("Cost against time (medians over the seeds; MB is the most)", head, rows)


def baseline_table(cases: list[Results]) -> str:
    def row(results: Results, run: Run) -> list[str]:
        check = "passes" if run.tac is not None else "fails" if run.trace else ""
        if run.trace and run.status.startswith(("killed", "failed")):
            check = "not run"
        return [
            _name(results),
            _ENDINGS.get(run.status, run.status),
            check,
            figure(run.stages),
            figure(run.build_seconds, ".1f"),
            figure(run.claimed_cost),
            figure(run.time_to_claim if run.trace else None, ".2f"),
            figure(run.dual_bound),
            figure(run.megabytes),
        ]

    head = "Case|Ending|Check|Stages|Build, s|Cost|Found at, s|Dual bound|MB"
    rows = [row(results, results.baseline) for results in cases if results.baseline]
    return table("The baseline: the stage-wise superstructure on SCIP", head, rows, words=3)


def race_table(cases: list[Results]) -> str:
    def row(results: Results, run: Run) -> list[str]:
        cells = [_name(results), figure(results.median_time_to(), ".2f")]
        cells += [figure(run.claimed_cost), "", "", ""]
        if run.trace:
            ours = results.median_time_to(run.claimed_cost)
            ratios = sooner(run.time_limit, ours), sooner(run.time_to_claim, ours)
            cells[-3:] = figure(ours, ".2f"), figure(ratios[0]), figure(ratios[1], ",.1f")
        if (textbook := results.entry.textbook) is None:
            return [*cells, "", "", ""]
        ours = results.median_time_to(textbook)
        return [
            *cells,
            figure(textbook),
            figure(ours, ".2f"),
            figure(sooner(DEFAULT_SECONDS, ours)),
        ]

    head = (
        "Case|First design, s|Baseline|Reached at, s|Times sooner than its limit|"
        "Times sooner than SCIP found it|Textbook|Reached at, s|Times sooner than 60 s"
    )
    rows = [row(each, each.baseline) for each in cases if each.baseline and each.searches]
    return table("When the search reaches SCIP's cost, to 0.1% (medians)", head, rows)


def growth_table(sites: list[Results]) -> str:
    def row(results: Results, run: Run) -> list[str]:
        return [
            results.entry.name.removeprefix("generated_").replace("x", " \N{MULTIPLICATION SIGN} "),
            figure(run.time_to(), ".2f"),
            figure(run.cost_at(5) if run.time_limit >= 5 else None),
            figure(run.cost),
            figure(run.gap_percent, ".1f", "%"),
            figure(run.units),
            figure(run.search_seconds, ".1f"),
            figure(run.seconds, ".1f"),
            figure(run.megabytes),
        ]

    head = "Streams|First design, s|At 5 s|End|Gap|Units|Search, s|Process, s|MB"
    rows = [row(results, results.searches[0]) for results in sites if results.searches]
    return table("Growth with size (generated sites, one seed)", head, rows)


def _runs(cases: list[Results]) -> Iterator[tuple[Results, str, Run]]:
    for results in cases:
        yield from ((results, "search", run) for run in results.searches)
        if results.baseline:
            yield results, "baseline", results.baseline


def fault_table(cases: list[Results]) -> str:
    rows = [
        [_name(results), kind, run.fault[:_LONGEST_FAULT]]
        for results, kind, run in _runs(cases)
        if run.fault
    ]
    return table("Refusals and faults", "Case|Run|Reason", rows, words=3)


def method_table(cases: list[Results]) -> str:
    """More than one machine here means that the folder mixes hardware or states of the source."""
    runs = [run for _, _, run in _runs(cases)]
    facts = [("Measured on", run.machine) for run in runs]
    facts += [("Design passed", " and ".join(run.checks)) for run in runs if run.checks]
    rows = [[*fact, str(facts.count(fact))] for fact in dict.fromkeys(facts)]
    return table("Machine and checks", "What|Which|Runs", rows, words=2)
