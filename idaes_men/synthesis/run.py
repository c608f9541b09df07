"""One run of the search: handing its tasks to the workers, and keeping what they find."""

import contextlib
import math
import time
from collections import deque
from collections.abc import Callable
from random import Random
from typing import Literal

from idaes_men.case import Case
from idaes_men.errors import MenError
from idaes_men.network import Design, check_design
from idaes_men.synthesis.annealing import Chain
from idaes_men.synthesis.conversion import start_layout, to_design
from idaes_men.synthesis.grid_chain import GridChain
from idaes_men.synthesis.ordering import in_canonical_order
from idaes_men.synthesis.parts import is_divisible
from idaes_men.synthesis.parts_plan import PartsPlan
from idaes_men.synthesis.plans import Plan, WholePlan
from idaes_men.synthesis.refine import Refiner
from idaes_men.synthesis.solution import Solution
from idaes_men.synthesis.starts import allocated_layout, enlarged_layout, simple_layout
from idaes_men.synthesis.superstructures import Superstructure
from idaes_men.synthesis.tasks import PinchDesignTask, YardstickTask, proven_bound
from idaes_men.synthesis.translation import problem_of
from idaes_men.synthesis.workers import Job, Task, Workers
from idaes_men.targeting import Supertarget
from idaes_men.targeting.transport import minimum_cost_allocation

Ending = Literal["settled", "time limit", "interrupted"]
_FULL_EFFORT_GAP = 0.02
# The bound finds no network, so it waits until the search stalls or its time runs short.
_BOUND_AT_STALENESS, _BOUND_AT_TIME = 0.15, 0.6
# About what the workers do while IDAES is imported.
_CLOSING_SOLVES, _CLOSING_SECONDS = 1500, 3.0


class Run:
    def __init__(
        self,
        case: Case,
        superstructure: Superstructure | None,
        seed: int,
        effort: float,
        start: Design | None,
        on_progress: Callable[[float], None] | None,
    ) -> None:
        self.case, self.on_progress = case, on_progress
        self._ordered = in_canonical_order(case)
        """What the search and its tasks see. Designs are in the order of `case`."""
        self.problem = problem = problem_of(self._ordered, superstructure)
        starts = [] if start is None else [start_layout(case, problem, start)]
        if problem.existing and (problem.has_whole_plant or not problem.is_large):
            starts.append(enlarged_layout(problem))
        is_divided = problem.is_large and is_divisible(problem)
        self.plan: Plan = (PartsPlan if is_divided else WholePlan)(
            problem, Random(seed), starts, effort
        )
        self.bound: float | None = None
        self.supertarget: Supertarget | None = None
        self._agenda: deque[Job] = deque()
        """The jobs whose results are still to be learnt, in that order."""
        self._yardsticks: Job | None = None
        self._promise = 1.0
        """The share of its patience that the search has. A small gap leaves little to gain."""
        self._has_begun = self._has_asked_for_bound = self._has_targeted_starts = False
        self._shown_cost = math.inf
        self._bests: list[Solution] = []
        """The last few, in case the best should fail its audit."""

    def search(self, worker_count: int, deadline: float, on_closing: Callable[[], None]) -> Ending:
        """`on_closing` is called, perhaps many times, when the end seems near."""
        seconds = deadline - (began := time.monotonic())
        late = began + _BOUND_AT_TIME * seconds
        closing = deadline - min(_CLOSING_SECONDS, 0.1 * seconds)
        try:
            with Workers(worker_count, deadline) as workers:
                while time.monotonic() < deadline:
                    is_late = time.monotonic() > late
                    if self._bests and (is_late or self.plan.staleness > _BOUND_AT_STALENESS):
                        self._ask_for_yardsticks(workers, deadline)
                    left = self.plan.solves_left(self._promise)
                    if self._promise < 1 and left <= 0:
                        # So little can be gained that the chains under way are not waited for.
                        return "settled"
                    if self._bests and (left < _CLOSING_SOLVES or time.monotonic() > closing):
                        on_closing()
                    self._plan_chains(workers, deadline)
                    if self._agenda:
                        self._learn_next(workers, deadline)
                    elif (plan := self.plan.successor()) is not None:
                        self.plan = plan
                    elif time.monotonic() < deadline:
                        return "settled"
                for job, result in workers.wait(self._agenda):
                    self._hear(job, result)
            ending: Ending = "time limit"
        except KeyboardInterrupt:
            ending = "interrupted"
        while self._agenda:
            self._learn(self._agenda.popleft(), deadline=0.0)
        return ending

    def _add_targeted_starts(self, workers: Workers, deadline: float) -> None:
        """The targets give starts where the grid method gives none, or its own have stalled."""
        self._has_targeted_starts = True
        if isinstance(self.plan, PartsPlan):
            self.plan.starts.append(simple_layout(self.problem))
        pinch = PinchDesignTask(self._ordered, self.problem)
        # On a small case, a worker would spend longer on its imports than on the task.
        self._agenda.append(workers.submit(pinch, here=not self.problem.is_large))
        with contextlib.suppress(MenError):
            allocation = minimum_cost_allocation(self._ordered, deadline=deadline)
            self.plan.starts.append(allocated_layout(self.problem, allocation))

    def _submit(self, workers: Workers, task: Task) -> None:
        """The first that has work to do runs here, for a design before any worker has started."""
        self._agenda.append(workers.submit(task, here=not self._has_begun))
        self._has_begun = self._has_begun or not isinstance(task, GridChain) or task.applies

    def _plan_chains(self, workers: Workers, deadline: float) -> None:
        while self.plan.staleness < self._promise and (chain := self.plan.next_chain(deadline)):
            self._submit(workers, chain)

    def _ask_for_yardsticks(self, workers: Workers, deadline: float) -> None:
        if self._yardsticks is None:
            self._yardsticks = workers.submit(YardstickTask(self._ordered, self._bests[-1].tac))
        # Whenever it was begun, it sways the search only from a point that no clock sets.
        if not self._has_asked_for_bound and self.plan.staleness > _BOUND_AT_STALENESS:
            self._has_asked_for_bound = True
            self._agenda.append(self._yardsticks)
            if isinstance(self.plan, WholePlan) and not self._has_targeted_starts:
                self._add_targeted_starts(workers, deadline)

    def _learn_next(self, workers: Workers, deadline: float) -> None:
        for job, result in workers.wait([self._agenda[0]]):
            self._hear(job, result)
        self._learn(self._agenda.popleft(), deadline)
        if self.plan.has_grid is False and not self._has_targeted_starts:
            self._add_targeted_starts(workers, deadline)

    def _hear(self, job: Job, result: object) -> None:
        """What needs no place in the order of learning."""
        if isinstance(result, Supertarget):
            self.supertarget = result
        elif isinstance(result, float):
            self.bound = result
        elif isinstance(result, Solution) and self._is_whole_network(job.task):
            self._show(result)

    def _is_whole_network(self, task: Task) -> bool:
        return not isinstance(task, Chain) or task.problem.streams is self.problem.streams

    def _learn(self, job: Job, deadline: float) -> None:
        plan, last = self.plan, job.results[-1] if job.results else None
        if isinstance(job.task, Chain):
            plan.learn(job.task, job.results, deadline)
        elif isinstance(last, Solution):
            plan.take_up(min(job.results, key=lambda found: found.rank))
        elif job is self._yardsticks and self.bound is not None and self._bests[-1].tac:
            self._promise = min((1 - self.bound / self._bests[-1].tac) / _FULL_EFFORT_GAP, 1.0)
        best = plan.best
        if best is not None and best.feasible and not (self._bests and best is self._bests[-1]):
            self._bests = [*self._bests[-4:], best]
            self._show(best)

    def _show(self, solution: Solution) -> None:
        is_design = solution.feasible and not solution.is_draft
        if self.on_progress and is_design and solution.tac < self._shown_cost:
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
                    self.bound = proven_bound(self._ordered, design.tac, deadline)
                return design.model_copy(update={"lower_bound": min(self.bound, design.tac)})
        return None

    def alternatives(self, best: Design, count: int) -> tuple[Design, ...]:
        """The cheapest sound designs seen whose sets of matches differ from each other's."""
        seen = [_matches_of(best)]
        found: list[Design] = []
        for rival in sorted(self.plan.rivals, key=lambda rival: rival.tac):
            if len(found) < count and rival.feasible and rival.tac >= best.tac:
                design = to_design(self.case, self.problem, rival.layout)
                if _matches_of(design) not in seen and not check_design(self.case, design):
                    seen.append(_matches_of(design))
                    found.append(design.model_copy(update={"lower_bound": best.lower_bound}))
        return tuple(found)


def _matches_of(design: Design) -> list[tuple[str, str]]:
    pairs = [(unit.rich, unit.lean) for unit in design.exchangers]
    return sorted([*pairs, *((unit.stream, unit.separator) for unit in design.separators)])
