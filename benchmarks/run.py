"""Measures `idaes-men solve` beside a baseline on SCIP, and prints the figures as Markdown.

    python benchmarks/run.py [CASE ...] [--seeds N] [--parts PART ...] [--keep FOLDER]

Each run is a whole process, flowsheet included, and counts only if `idaes-men check` passes it;
so must check_design.py, if IDAES_MEN_REFERENCE names its folder. Finished runs are kept and never
repeated, so the same command resumes. Use a new folder to measure a change to the code.
"""

import argparse
import math
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import tables
from entries import SHIPPED, Entry, chosen_entries, growth_entries
from measure import measure_baseline, measure_search, reference_checker
from plot import cost_svg
from processes import STOP, machine
from runs import Results, Store
from verdicts import SEEDS, verdicts

from idaes_men.errors import InputError
from idaes_men.files import write_text
from idaes_men.synthesis.workers import available_cores

PARTS = ("search", "baseline", "growth")


def read_arguments(words: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("cases", nargs="*", metavar="CASE", help="shipped cases or case files (all that ship)")
    add("--seeds", type=int, default=SEEDS, help="how many, counted from 0 (%(default)s)")
    add("--time-limit", type=float, help="seconds for every run (60; 300 for site_30x10's search)")
    add("--parts", nargs="+", choices=PARTS, help="what to run (all; no growth if cases are named)")
    add("--report-only", action="store_true", help="run nothing, and report the kept runs")
    add(
        "--keep",
        type=Path,
        default=Path("build", "benchmark"),
        help="the folder for runs, designs, logs, report.md and cost.svg (%(default)s)",
    )
    arguments = parser.parse_args(words)
    if arguments.seeds < 1:
        parser.error("--seeds: give 1 or more.")
    if arguments.time_limit is not None and not 0 < arguments.time_limit < math.inf:
        parser.error("--time-limit: give a number of seconds above 0.")
    if arguments.report_only and arguments.parts:
        parser.error("--report-only runs no part. Leave out --parts.")
    usual = PARTS[:2] if arguments.cases else PARTS
    arguments.parts = () if arguments.report_only else arguments.parts or usual
    if "baseline" in arguments.parts and not find_spec("pyscipopt"):
        parser.error('The baseline needs SCIP: pip install ".[test]", or leave it out of --parts.')
    if arguments.parts and (script := reference_checker()) and not script.is_file():
        parser.error(f"IDAES_MEN_REFERENCE: there is no {script}. Correct it, or unset it.")
    return arguments


def run_once(store: Store, entry: Entry, seed: int | None) -> None:
    """A seed of None is the baseline."""
    label = f"{entry.name}, {'baseline' if seed is None else f'seed {seed}'}"
    if kept := store.load(entry, seed):
        if kept.machine != machine():
            print(f"{label}: kept, but from another machine or source", file=sys.stderr)
        return
    run = measure_baseline(store, entry) if seed is None else measure_search(store, entry, seed)
    store.save(entry, seed, run)
    outcome = tables.figure(run.claimed_cost if seed is None else run.cost)
    print(f"{label}: {outcome} in {run.seconds:.1f} s {run.fault[:200]}", file=sys.stderr)


def run_baselines(store: Store, entries: list[Entry]) -> None:
    """Two at a time, on a core each. The largest are last in the list, so they start first."""
    with ThreadPoolExecutor(min(2, available_cores())) as pool:
        try:
            list(pool.map(lambda entry: run_once(store, entry, None), reversed(entries)))
        except BaseException:
            STOP.set()
            raise


def report(cases: list[Results], sites: list[Results]) -> str:
    sections = [
        tables.cost_table(cases),
        tables.baseline_table(cases),
        tables.race_table(cases),
        tables.growth_table(sites),
        tables.fault_table(cases + sites),
        tables.table("Targets", "Target|Verdict|Figure", verdicts(cases, sites), words=3),
        tables.method_table(cases + sites),
    ]
    return "\n\n".join(filter(None, sections)) + "\n"


def benchmark(arguments: argparse.Namespace) -> int:
    """Returns 1 if a search gave no sound design. A missed target is only reported."""
    folder, parts = arguments.keep, arguments.parts
    folder.mkdir(parents=True, exist_ok=True)
    store = Store(folder, arguments.seeds, arguments.time_limit)
    entries, grown = chosen_entries(arguments.cases or [*SHIPPED], folder), growth_entries(folder)
    if "baseline" in parts:
        run_baselines(store, entries)
    for entry in grown if "growth" in parts else ():
        run_once(store, entry, 0)
    for seed in range(arguments.seeds) if "search" in parts else ():
        for entry in entries:
            run_once(store, entry, seed)
    cases, sites = [*map(store.results, entries)], [*map(store.results, grown)]
    write_text(folder / "report.md", text := report(cases, sites))
    print(text, end="")
    if measured := [each for each in cases if each.searches or each.baseline]:
        write_text(folder / "cost.svg", cost_svg(measured))
    return int(any(run.tac is None for each in cases + sites for run in each.searches))


def main(words: list[str] | None = None) -> int:
    try:
        return benchmark(read_arguments(words))
    except (InputError, OSError) as error:
        print(error, file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("Interrupted. The same command resumes.", file=sys.stderr)
        return 130


if __name__ == "__main__":
    # Ended from outside, it must still end the solver that it started.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    sys.exit(main())
