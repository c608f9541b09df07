"""Running the search: its rounds, its time limit, Ctrl-C, and the design that comes out."""

import contextlib
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from threadpoolctl import threadpool_limits

from idaes_men.case import Case
from idaes_men.errors import InputError, NoDesignError
from idaes_men.network import Design, check_design
from idaes_men.synthesis.annealing import best_distinct
from idaes_men.synthesis.conversion import start_layout, to_design, to_layout
from idaes_men.synthesis.ordering import in_canonical_order
from idaes_men.synthesis.problem import Problem
from idaes_men.synthesis.refine import Refiner
from idaes_men.synthesis.rounds import CHAINS_PER_ROUND, WholePlan, first_plan
from idaes_men.synthesis.solution import Solution
from idaes_men.synthesis.starts import allocated_layout, enlarged_layout, simple_layout
from idaes_men.synthesis.superstructures import Superstructure, require_count
from idaes_men.synthesis.tasks import AllocationTask, BoundTask, PinchTask
from idaes_men.synthesis.translation import problem_of
from idaes_men.synthesis.workers import Task, Workers, available_cores
from idaes_men.targeting import Supertarget
from idaes_men.targeting.feasibility import require_feasible
from idaes_men.targeting.transport import Allocation

DEFAULT_TIME_LIMIT = 60.0
_MOST_RIVALS = 40
_FULL_EFFORT_GAP = 0.02
Ending = Literal["settled", "time limit", "interrupted"]


@dataclass(frozen=True)
class Outcome:
    """The best design, why and when the search ended, and the next best structures if asked for."""

    design: Design
    ending: Ending
    seconds: float
    supertarget: Supertarget | None
    alternatives: tuple[Design, ...]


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
) -> Outcome:
    """`synthesize`, with an account of how the search ended."""
    began = time.monotonic()
    _require_options(case, seed, workers, superstructure, start)
    _require_positive("time_limit", time_limit)
    _require_positive("effort", effort)
    require_feasible(case)
    case.require_equipment()
    ordered = in_canonical_order(case)
    problem = problem_of(ordered, superstructure)
    count = min(workers or available_cores(), max(CHAINS_PER_ROUND, len(case.rich) // 3))
    # The matrices are small: more threads would only slow them and change their rounding.
    with threadpool_limits(1), np.errstate(all="ignore"):
        run = _Run(case, ordered, problem, seed, effort, start, on_progress)
        # The last few percent of the time go to removing trickles.
        ending = run.search(count, began + 0.96 * time_limit)
        design = run.finish(
            math.inf if ending == "settled" else time.monotonic() + min(0.04 * time_limit, 2)
        )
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


class _Run:
    def __init__(
        self,
        case: Case,
        ordered: Case,
        problem: Problem,
        seed: int,
        effort: float,
        start: Design | None,
        on_progress: Callable[[float], None] | None,
    ) -> None:
        self.case, self.problem, self.on_progress = case, problem, on_progress
        self.ordered = ordered
        """What the search and its tasks see. Designs are in the order of `case`."""
        starts = [] if start is None else [start_layout(case, problem, start)]
        if problem.existing:
            starts.append(enlarged_layout(problem))
        self.plan = first_plan(problem, seed, [*starts, simple_layout(problem)], effort)
        self.bound: float | None = None
        self.supertarget: Supertarget | None = None
        self._shown_cost = math.inf
        self._results: list[Solution | None] = []
        self._rivals: list[Solution] = []
        self._bests: list[Solution] = []
        """The last few, in case the best should fail its audit."""

    def search(self, worker_count: int, deadline: float) -> Ending:
        try:
            with Workers(worker_count) as workers:
                targets: list[Task] = [AllocationTask(self.ordered), PinchTask(self.ordered)]
                # On a large case the pinch design would hold up the first round.
                for tasks in [targets] if isinstance(self.plan, WholePlan) else zip(targets):
                    self._round(workers, tasks, deadline)
                while time.monotonic() < deadline:
                    # On a large case the bound is slow, and must not hold up the starts.
                    is_due = isinstance(self.plan, WholePlan) or not self.plan.starts
                    wants_bound = self.bound is None and self._bests and is_due
                    if not wants_bound:
                        if (plan := self.plan.next_plan(self._promise())) is None:
                            return "settled"
                        self.plan = plan
                    extra = [BoundTask(self.ordered, self._bests[-1].tac)] if wants_bound else []
                    self._round(workers, extra, deadline)
        except KeyboardInterrupt:
            self._learn(deadline=0.0)
            return "interrupted"
        return "time limit"

    def _promise(self) -> float:
        """Where the bound leaves little to gain, less patience is due."""
        if self.bound is None or not self._bests[-1].tac:
            return 1.0
        return min((1 - self.bound / self._bests[-1].tac) / _FULL_EFFORT_GAP, 1.0)

    def _round(self, workers: Workers, extra: Sequence[Task], deadline: float) -> None:
        chains = self.plan.plan_round(deadline)
        self._results = [None] * len(chains)
        # A first design comes before all else; after it, long tasks go first.
        lead = 0 if self._bests else 1 if isinstance(self.plan, WholePlan) else len(chains)
        for place, result in workers.run([*chains[:lead], *extra, *chains[lead:]], deadline):
            if isinstance(result, Solution):
                self._results[place if place < lead else place - len(extra)] = result
                if isinstance(self.plan, WholePlan):
                    self._show(result)
            elif isinstance(result, Allocation):
                self.plan.starts.append(allocated_layout(self.problem, result))
            elif isinstance(result, Design):
                self.plan.starts.insert(0, to_layout(self.ordered, self.problem, result))
            elif isinstance(result, Supertarget):
                self.supertarget = result
            else:
                self.bound = result
        self._learn(deadline)

    def _learn(self, deadline: float) -> None:
        if self._results:
            self.plan.learn(self._results, deadline)
            found = self._results if isinstance(self.plan, WholePlan) else [self.plan.best]
            self._rivals = best_distinct([*self._rivals, *filter(None, found)], _MOST_RIVALS)
        self._results = []
        best = self.plan.best
        if best is not None and best.feasible and not (self._bests and best is self._bests[-1]):
            self._bests = [*self._bests[-4:], best]
            self._show(best)

    def _show(self, solution: Solution) -> None:
        if self.on_progress and solution.feasible and solution.tac < self._shown_cost:
            self._shown_cost = solution.tac
            self.on_progress(solution.tac)

    def finish(self, deadline: float) -> Design | None:
        """The best design that passes its audit, with its bound."""
        if self._bests:
            with contextlib.suppress(KeyboardInterrupt):
                self._bests.append(Refiner(self.problem, deadline).simplify(self._bests[-1]))
        for solution in reversed(self._bests):
            design = to_design(self.case, self.problem, solution.layout)
            if not check_design(self.case, design):
                if self.bound is None:
                    (self.bound,) = BoundTask(self.ordered, design.tac).run(deadline)
                return design.model_copy(update={"lower_bound": min(self.bound, design.tac)})
        return None

    def alternatives(self, best: Design, count: int) -> tuple[Design, ...]:
        """The cheapest sound designs seen whose sets of matches differ from each other's."""
        seen = [_matches_of(best)]
        found: list[Design] = []
        for rival in sorted(self._rivals, key=lambda rival: rival.tac):
            if len(found) < count and rival.feasible and rival.tac >= best.tac:
                design = to_design(self.case, self.problem, rival.layout)
                if _matches_of(design) not in seen and not check_design(self.case, design):
                    seen.append(_matches_of(design))
                    found.append(design.model_copy(update={"lower_bound": best.lower_bound}))
        return tuple(found)


def _matches_of(design: Design) -> list[tuple[str, str]]:
    pairs = [(unit.rich, unit.lean) for unit in design.exchangers]
    return sorted([*pairs, *((unit.stream, unit.separator) for unit in design.separators)])
