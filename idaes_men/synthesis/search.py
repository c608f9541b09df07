"""The search's front door: its options, its time limit, and the design that comes out."""

import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from idaes_men.case import Case
from idaes_men.errors import InputError, NoDesignError
from idaes_men.network import Design
from idaes_men.synthesis.parts_plan import chains_at_once
from idaes_men.synthesis.run import Ending, Run
from idaes_men.synthesis.superstructures import (
    Hyperstructure,
    StageWise,
    Superstructure,
    require_count,
)
from idaes_men.synthesis.workers import available_cores
from idaes_men.targeting import Supertarget
from idaes_men.targeting.feasibility import require_feasible

DEFAULT_TIME_LIMIT = 60.0


@dataclass(frozen=True)
class Outcome:
    """The best design, why and when the search ended, and the next best structures if asked for."""

    design: Design
    ending: Ending
    seconds: float
    supertarget: Supertarget | None
    alternatives: tuple[Design, ...]


def synthesize(
    case: Case,
    *,
    time_limit: float = DEFAULT_TIME_LIMIT,
    seed: int = 0,
    workers: int | None = None,
    effort: float = 1.0,
    superstructure: StageWise | Hyperstructure | None = None,
    start: Design | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> Design:
    """Find the cheapest network that meets a case's targets, with a proven `lower_bound`.

    The search ends when it stops making progress, after `time_limit` seconds or on Ctrl-C, and
    returns the best design so far. When it ends by itself, a `seed` gives the same design
    whatever the number of `workers` (processes; by default one for each core). `effort`
    scales the work that it spends before it ends.

    `superstructure` restricts it to one family of networks, and `start` is a design to begin
    from, sound or not. `on_progress` is called with each new best total annual cost.

    Raises `InfeasibleError` with the reason if no network can exist, and `NoDesignError` if
    none is found.
    """
    return search(
        case,
        time_limit=time_limit,
        seed=seed,
        workers=workers,
        effort=effort,
        superstructure=superstructure,
        start=start,
        on_progress=on_progress,
    ).design


def search(
    case: Case,
    *,
    time_limit: float = DEFAULT_TIME_LIMIT,
    seed: int = 0,
    workers: int | None = None,
    effort: float = 1.0,
    superstructure: Superstructure | None = None,
    start: Design | None = None,
    on_progress: Callable[[float], None] | None = None,
    alternatives: int = 0,
    on_closing: Callable[[], None] = lambda: None,
) -> Outcome:
    """`synthesize`, with an account of how the search ended, and notice that it soon will."""
    began = time.monotonic()
    _require_options(case, seed, workers, superstructure, start)
    _require_positive("time_limit", time_limit)
    _require_positive("effort", effort)
    require_feasible(case)
    case.require_equipment()
    count = min(workers or available_cores(), chains_at_once(len(case.rich)))
    # The matrices are small: more threads would only slow them and change their rounding.
    with threadpool_limits(1), np.errstate(all="ignore"):
        run = Run(case, superstructure, seed, effort, start, on_progress)
        # The last few percent of the time go to removing trickles.
        ending = run.search(count, began + 0.96 * time_limit, on_closing)
        grace = time.monotonic() + min(0.04 * time_limit, 2)
        design = run.finish(max(grace, began + time_limit) if ending == "settled" else grace)
    if design is None:
        if ending == "interrupted":
            raise KeyboardInterrupt
        raise NoDesignError(_no_design_message(case, ending, time_limit, superstructure))
    others = run.alternatives(design, alternatives)
    return Outcome(design, ending, time.monotonic() - began, run.supertarget, others)


def _require_positive(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not value > 0:
        raise InputError(f"{name}: is {value!r}. Give a number above 0.")


def _require_options(
    case: object, seed: object, workers: object, family: object, start: object
) -> None:
    if not isinstance(case, Case):
        raise InputError("case: is not a Case. Read one with idaes_men.load_case(path).")
    if isinstance(seed, bool) or not isinstance(seed, int) or seed < 0:
        raise InputError(f"seed: is {seed!r}. Give a whole number, 0 or more.")
    if workers is not None:
        require_count("workers", workers)
    if not isinstance(family, Superstructure | None):
        raise InputError(
            f"superstructure: is {family!r}. Give StageWise(stages) or Hyperstructure(repeats), "
            "from idaes_men.synthesis."
        )
    if not isinstance(start, Design | None):
        raise InputError("start: is not a Design. Read one with idaes_men.load_design(path).")


def _no_design_message(
    case: Case, ending: Ending, time_limit: float, superstructure: Superstructure | None
) -> str:
    rules = {
        "max_units": case.design.max_units is not None,
        "allow_splits = false": not case.design.allow_splits,
        "the superstructure": superstructure is not None,
        "whole_stages with a wide min_approach": case.design.whole_stages
        and any(pair.min_approach and pair.sized_by.staged for pair in case.pairs.values()),
    }
    suspects = " or ".join(rule for rule, applies in rules.items() if applies)
    remedy = (
        f"Ease {suspects}, or a tight target or max_flow."
        if suspects
        else "Ease a tight target or max_flow."
    )
    if ending == "time limit":
        return f"No network was found within {time_limit:g} s. Allow more time. {remedy}"
    return f"No network was found, though none is proven impossible. {remedy}"
