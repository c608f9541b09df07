"""Each performance target, with the figure that meets or misses it.

A target is met only if every run that it names is there, with default settings.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

from entries import DEFAULT_SECONDS, SHIPPED, Entry
from runs import MATCHED, Results
from tables import figure, sooner

SEEDS = 5
MET, MISSED, UNMEASURED = "met", "MISSED", "not measured"
_OVERRUN = 0.1
Finding = tuple[bool, str]


class Verdict(NamedTuple):
    target: str
    outcome: str
    figure: str


def verdicts(cases: list[Results], sites: list[Results]) -> Iterator[Verdict]:
    full = {each.entry.name: each for each in cases if _is_full(each)}

    def of_case(target: str, name: str, judge: Callable[[Results], Finding]) -> Verdict:
        return _verdict(f"`{name}`: {target}", judge(full[name]) if name in full else None)

    for seconds, margin in ((5.0, 0.01), (DEFAULT_SECONDS, MATCHED)):
        yield _near_reference(full, seconds, margin)
    yield _before_baseline(full)
    yield _before_textbook(full)
    yield of_case("under 8 s as a whole process", "copper", _is_quick)
    yield of_case("below the reference in 60 s", "site_10x5", _is_below_reference)
    yield of_case("seeds within 1%", "site_10x5", lambda each: _agrees(each, 0.01))
    yield of_case("a first design within 5 s", "site_30x10", _starts_soon)
    yield of_case("seeds within 2% after 300 s", "site_30x10", lambda each: _agrees(each, 0.02))
    yield of_case("under 2 GB", "site_30x10", _is_small)
    yield _verdict("A generated 100 x 20 site: a sound design within its limit", _in_time(sites))


def _is_full(results: Results) -> bool:
    entry, runs = results.entry, results.searches
    is_shipped = replace(entry, file=None) == SHIPPED.get(entry.name)
    is_default = all(run.time_limit == entry.time_limit for run in runs)
    return is_shipped and is_default and len(runs) >= SEEDS


def _verdict(target: str, finding: Finding | None) -> Verdict:
    if finding is None:
        return Verdict(target, UNMEASURED, "")
    return Verdict(target, MET if finding[0] else MISSED, finding[1])


def _of_all(target: str, findings: dict[str, Finding | None], summary: str) -> Verdict:
    """One miss decides it; a pass needs every case."""
    known = {name: finding for name, finding in findings.items() if finding}
    misses = [f"`{name}` {text}" for name, (is_met, text) in known.items() if not is_met]
    outcome = MISSED if misses else MET if known and len(known) == len(findings) else UNMEASURED
    parts = [f"{len(known) - len(misses)} of {len(findings)} cases"]
    parts += [f"{len(findings) - len(known)} not measured"] if len(known) < len(findings) else []
    parts += [summary] if summary else []
    parts += [f"missed by {', '.join(misses)}"] if misses else []
    return Verdict(target, outcome, "; ".join(parts))


def _near_reference(full: dict[str, Results], seconds: float, margin: float) -> Verdict:
    findings: dict[str, Finding | None] = {}
    worst = -math.inf
    for entry in filter(lambda entry: entry.is_literature, SHIPPED.values()):
        findings[entry.name] = None
        if results := full.get(entry.name):
            excess = sorted(run.cost_at(seconds) / entry.reference - 1 for run in results.searches)
            deciding = excess[math.ceil(len(excess) * 4 / 5) - 1]
            findings[entry.name] = deciding <= margin, figure(deciding, "+.2%")
            worst = max(worst, deciding)
    target = f"Literature cases within {margin:.1%} of the reference at {seconds:g} s, 4 seeds in 5"
    summary = f"at worst {figure(worst, '+.2%')}" if any(findings.values()) else ""
    return _of_all(target, findings, summary)


def _race(target: str, ratios: dict[str, float | None], note: str = "") -> Verdict:
    findings = {
        name: None if ratio is None else (ratio >= 100, f"{ratio:.0f} times")
        for name, ratio in ratios.items()
    }
    known = [ratio for ratio in ratios.values() if ratio is not None]
    summary = [f"{min(known):.0f} to {max(known):.0f} times"] if known else []
    return _of_all(target, findings, "; ".join([*summary, *filter(None, [note])]))


def _before_baseline(full: dict[str, Results]) -> Verdict:
    ratios: dict[str, float | None] = {}
    for name in SHIPPED:
        run = full[name].baseline if name in full else None
        if run is None or run.time_limit != DEFAULT_SECONDS or run.status.startswith("failed"):
            ratios[name] = None
        elif run.trace:
            ratios[name] = sooner(DEFAULT_SECONDS, full[name].median_time_to(run.claimed_cost))
    without = len(SHIPPED) - len(ratios)
    note = f"the baseline has no design for {without} more" if without else ""
    return _race("The baseline's 60 s cost reached 100 times sooner", ratios, note)


def _before_textbook(full: dict[str, Results]) -> Verdict:
    def ratio(entry: Entry) -> float | None:
        results = full.get(entry.name)
        return results and sooner(DEFAULT_SECONDS, results.median_time_to(entry.textbook))

    ratios = {entry.name: ratio(entry) for entry in SHIPPED.values() if entry.textbook}
    return _race("The same, for the textbook model's recorded costs", ratios)


def _is_sound(results: Results) -> bool:
    return max(results.costs) < math.inf


def _is_quick(results: Results) -> Finding:
    slowest = max(run.seconds for run in results.searches)
    return _is_sound(results) and slowest < 8, f"slowest seed {slowest:.1f} s"


def _is_below_reference(results: Results) -> Finding:
    worst, reference = max(results.costs), results.entry.reference
    return worst < reference, f"dearest seed {figure(worst)} against {figure(reference)}"


def _agrees(results: Results, margin: float) -> Finding:
    return results.spread <= margin, figure(results.spread, ".2%")


def _starts_soon(results: Results) -> Finding:
    slowest = max(run.time_to() for run in results.searches)
    return slowest <= 5, f"slowest seed {figure(slowest, '.2f', ' s')}"


def _is_small(results: Results) -> Finding:
    most = max(run.megabytes for run in results.searches)
    return _is_sound(results) and most < 2000, f"{most:.0f} MB"


def _in_time(sites: list[Results]) -> Finding | None:
    runs = [run for each in sites if each.entry.name.endswith("100x20") for run in each.searches]
    if not runs or (run := runs[0]).time_limit != DEFAULT_SECONDS:
        return None
    searched = run.search_seconds or run.seconds
    is_met = run.time_to() <= run.time_limit and searched <= (1 + _OVERRUN) * run.time_limit
    return is_met, (
        f"first design {figure(run.time_to(), '.1f', ' s')}, search {searched:.1f} s, "
        f"whole process {run.seconds:.1f} s"
    )
