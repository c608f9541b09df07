"""Takes seeded random cases with every feature to a confirmed design or a proof that stands.

    python benchmarks/robustness.py [FIRST_SEED LAST_SEED] [--time-limit S] [--processes N]

A design must pass `check`, its IDAES flowsheet and, where IDAES_MEN_REFERENCE names its folder and
it knows the case's features, the independent checker. A proof of infeasibility must survive a
search that ignores it. Prints each fault, what the cases cover and the counts; exits 1 on a fault.
"""

import argparse
import faulthandler
import multiprocessing
import os
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import idaes_men

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support import reference_checker
from support.trials import PATIENT_LIMIT, Trial, case_of, features_of, forms_of, run_trial


def guarded(function: Callable[[Any], Any], seconds: float, item: Any) -> Any:
    """A hang, even in compiled code, prints its stack and ends this process."""
    faulthandler.dump_traceback_later(seconds, exit=True)
    warnings.simplefilter("ignore", idaes_men.InputWarning)
    try:
        return function(item)
    finally:
        faulthandler.cancel_dump_traceback_later()


def in_processes(
    function: Callable[[Any], Any],
    items: Iterable[Any],
    count: int,
    seconds: float,
    prepare: Callable[[], None] | None = None,
) -> Iterator[Any]:
    """Each item's result in turn, or its exception. A process that ends takes only its own item."""
    new_pool = partial(ProcessPoolExecutor, 1, multiprocessing.get_context("spawn"), prepare)
    idle: SimpleQueue[ProcessPoolExecutor] = SimpleQueue()
    for _ in range(count):
        idle.put(new_pool())

    def run(item: Any) -> Any:
        pool = idle.get()
        try:
            return pool.submit(guarded, function, seconds, item).result()
        except BrokenProcessPool:
            pool = new_pool()
            return TimeoutError(f"its process died, or hung for {seconds:g} s")
        except Exception as error:
            return error
        finally:
            idle.put(pool)

    with ThreadPoolExecutor(count) as threads:
        yield from threads.map(run, items)
    for _ in range(count):
        idle.get().shutdown()


def warm_up() -> None:
    """Imports are no part of a search's time."""
    run_trial(idaes_men.load_case("benzene_absorber"), PATIENT_LIMIT, confirm=False)


def traits_of(case: idaes_men.Case) -> set[tuple[str, str]]:
    equipment = [pair.equipment for pair in case.all_pairs.values()]
    features = {
        "regeneration": case.regeneration_pairs,
        "mixing": case.mixing,
        "several solutes": case.solutes,
        "existing units": case.existing,
        "hydraulics": any(getattr(kind, "hydraulics", None) for kind in equipment),
    }
    rules = {
        "forbidden": any(rule.forbidden for rule in case.match),
        "required": any(rule.required for rule in case.match),
        "max_units": case.design.max_units,
        "no splits": not case.design.allow_splits,
        "whole stages": case.design.whole_stages,
        "max_flow": any(agent.max_flow for agent in case.lean),
        "locked units": any(unit.locked for unit in case.existing),
    }
    return {
        *(("equipment", kind.type) for kind in (*equipment, *case.separator)),
        *(("equilibria", form) for form in forms_of(case)),
        *(("features", name) for name, present in features.items() if present),
        *(("restrictions", name) for name, present in rules.items() if present),
    }


def print_coverage(cases: list[idaes_men.Case]) -> None:
    traits = Counter(trait for case in cases for trait in traits_of(case))
    for group in sorted({group for group, _ in traits}):
        own = sorted((name, count) for (kind, name), count in traits.items() if kind == group)
        print(f"  {group}: {', '.join(f'{name} {count}' for name, count in own)}")
    flows = [stream.flow for case in cases for stream in case.rich]
    supplies = [
        stream.supply * case.units.composition_unit.scale
        for case in cases
        if case.units.composition_unit.is_fraction
        for view in case.by_solute.values()
        for stream in view.rich
    ]
    for name, values in (("rich flows", flows), ("rich supplies, as fractions", supplies)):
        print(f"  {name}: {min(values, default=0):.2g} to {max(values, default=0):.2g}")


def trial_of(time_limit: float, confirm: bool, seed: int) -> Trial:
    return run_trial(case_of(seed), time_limit, confirm=confirm)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first_seed", type=int, nargs="?", default=0)
    parser.add_argument("last_seed", type=int, nargs="?", help="by default, 500 cases are run")
    parser.add_argument("--time-limit", type=float, default=1.5, help="seconds for each search")
    parser.add_argument("--processes", type=int, default=os.cpu_count() or 1)
    parser.add_argument("--no-flowsheet", action="store_true", help="skip the IDAES confirmation")
    options = parser.parse_args()
    last = options.first_seed + 499 if options.last_seed is None else options.last_seed
    seeds, began = range(options.first_seed, last + 1), time.monotonic()
    if not seeds or options.processes < 1:
        parser.error("give at least one seed and one process")
    work = partial(trial_of, options.time_limit, not options.no_flowsheet)
    patience = 2 * options.time_limit + 4 * PATIENT_LIMIT
    facts: Counter[str] = Counter()
    faults: Counter[str] = Counter()
    results = in_processes(work, seeds, options.processes, patience, warm_up)
    for seed, result in zip(seeds, results, strict=True):
        trial = result
        if isinstance(result, Exception):
            trial = Trial(faults={"crashed or hung": repr(result)})
        facts.update(trial.facts)
        faults.update(list(trial.faults))
        for kind, detail in trial.faults.items():
            print(f"{seed} ({', '.join(features_of(seed))}) {kind}: {detail}", flush=True)
    print(f"{len(seeds)} cases in {time.monotonic() - began:.0f} s. Cases with each trait:")
    warnings.simplefilter("ignore", idaes_men.InputWarning)
    print_coverage([case_of(seed) for seed in seeds])
    print("Outcomes:", *(f"  {fact}: {count}" for fact, count in facts.most_common()), sep="\n")
    if not reference_checker.FOLDER:
        print("IDAES_MEN_REFERENCE is not set, so the independent checker was not run.")
    print(f"Faults: {faults.total()}", *(f"  {kind}: {n}" for kind, n in faults.items()), sep="\n")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
