"""Measures how far the cost moves when a case is reordered, or restated in other units.

    python benchmarks/invariance.py [CASE ...] [--random N] [--effort E] [--processes N]

Effort bounds each search and the clock does not, so a run repeats exactly. Prints every change of
0.5% or more, then the largest and the distribution; exits 1 if there is such a change.
"""

import argparse
import math
import os
import sys
import time
from bisect import bisect_right
from collections import Counter
from functools import partial

from robustness import in_processes  # It puts the tests' helpers on the path.

import idaes_men

from support.restating import in_other_units, reordered
from support.trials import case_of

LITERATURE = (
    *("benzene_absorber", "benzene_network", "coke_oven_gas", "copper", "dephenolisation"),
    *("dephenolisation_mixed", "h2s_amine", "phenol_regeneration", "refinery_mea"),
    *("refinery_retrofit", "so2"),
)
CHANGES = {"reordered": reordered, "in other units": in_other_units}
TOLERANCE = 5e-3
EDGES = (1e-12, 1e-6, 1e-3, TOLERANCE, math.inf)
HANG_SECONDS = 3600.0


def cost_of(case: idaes_men.Case, effort: float) -> float | str:
    try:
        return idaes_men.synthesize(case, effort=effort, workers=1, time_limit=HANG_SECONDS).tac
    except (idaes_men.InfeasibleError, idaes_men.NoDesignError) as error:
        return type(error).__name__


def costs_of(effort: float, name: str | int) -> list[float | str]:
    """As given, then after each change. A number is the seed of a random case."""
    case = case_of(name) if isinstance(name, int) else idaes_men.load_case(name)
    cases = [case, *(change(case, name) for change in CHANGES.values())]
    return [cost_of(own, effort) for own in cases]


def movement(before: float | str, after: float | str) -> float:
    if before == after:
        return 0.0
    if isinstance(before, str) or isinstance(after, str):
        return math.inf
    return abs(after - before) / max(min(before, after), 1e-9)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=LITERATURE, help="shipped names, or files")
    parser.add_argument("--random", type=int, default=30, help="how many random cases")
    parser.add_argument("--effort", type=float, default=0.001)
    parser.add_argument("--processes", type=int, default=os.cpu_count() or 1)
    options, began = parser.parse_args(), time.monotonic()
    names = [*options.cases, *range(options.random)]
    if options.processes < 1:
        parser.error("give at least one process")
    moves: dict[str, list[tuple[float, str]]] = {}
    faults = refused = 0
    work = partial(costs_of, options.effort)
    results = in_processes(work, names, options.processes, HANG_SECONDS)
    for name, costs in zip(names, results, strict=True):
        if isinstance(costs, Exception):
            faults += 1
            print(f"{name}: {costs!r}", flush=True)
        elif isinstance(costs[0], str) and len(set(costs)) == 1:
            refused += 1
        else:
            family = "Random" if isinstance(name, int) else "Named"
            for change, cost in zip(CHANGES, costs[1:], strict=True):
                moved = movement(costs[0], cost)
                moves.setdefault(f"{family} cases {change}", []).append((moved, str(name)))
                if moved >= TOLERANCE:
                    faults += 1
                    print(f"{name} {change}: {costs[0]} becomes {cost}", flush=True)
    for title, own in moves.items():
        counts = Counter(bisect_right(EDGES[:-1], moved) for moved, _ in own)
        spread = ", ".join(f"{counts[n]} under {edge:g}" for n, edge in enumerate(EDGES[:-1]))
        largest, name = max(own)
        print(f"{title}: at most {largest:.2g} ({name}). {spread}, {counts[len(EDGES) - 1]} above")
    print(f"{refused} more have no design however they are stated.")
    print(f"Faults: {faults}, in {time.monotonic() - began:.0f} s")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
