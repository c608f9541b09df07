"""The work that targeting does for the search, as tasks that run beside its chains."""

import contextlib
import time
from collections.abc import Iterator
from dataclasses import dataclass

from idaes_men.case import Case
from idaes_men.errors import MenError
from idaes_men.synthesis.annealing import Chain
from idaes_men.synthesis.conversion import to_layout
from idaes_men.synthesis.layout import Layout
from idaes_men.synthesis.problem import Problem
from idaes_men.synthesis.refine import Refiner
from idaes_men.synthesis.rules import conform
from idaes_men.synthesis.solution import Solution
from idaes_men.targeting import Supertarget, pinch_design, supertarget
from idaes_men.targeting.bounds import lower_bound
from idaes_men.targeting.cutoff import finished_by

# Past these, the pinch methods take longer than the search needs to do better.
_MOST_PAIRS, _MOST_EQUILIBRIA = 400, 25
_SECONDS_PER_PAIR, _SECONDS_PER_EQUILIBRIUM = 0.01, 0.06


def _pinch_methods_fit(case: Case, deadline: float) -> bool:
    """An unfinished one is of no use, so they start only if they should end in time."""
    pairs, curves = len(case.pairs), len({pair.equilibrium for pair in case.pairs.values()})
    seconds = _SECONDS_PER_PAIR * pairs + _SECONDS_PER_EQUILIBRIUM * curves
    is_small = pairs <= _MOST_PAIRS and curves <= _MOST_EQUILIBRIA
    return is_small and not case.existing and time.monotonic() + seconds < deadline


@dataclass(frozen=True)
class PinchDesignTask:
    """Yields the pinch design for a new plant on straight lines, optimised and rounded."""

    case: Case
    problem: Problem

    def run(self, deadline: float) -> Iterator[Solution]:
        is_straight = all(pair.equilibrium.is_linear for pair in self.case.pairs.values())
        if not (is_straight and _pinch_methods_fit(self.case, (time.monotonic() + deadline) / 2)):
            return
        # The search has other starts, so it goes on without a method that does not apply.
        with contextlib.suppress(MenError):
            if design := finished_by(deadline, lambda: pinch_design(self.case, rounded=False)):
                layout = to_layout(self.case, self.problem, design)
                yield from self._rounded_up(layout, deadline)
                yield from Chain(self.problem, layout, 0, 0, 0.0, 0.0).run(deadline)

    def _rounded_up(self, layout: Layout, deadline: float) -> Iterator[Solution]:
        """At a pinch this may be the first design, and careful rounding takes far longer."""
        refiner, own = Refiner(self.problem, deadline), layout.copy()
        if conform(self.problem, own) and (rated := refiner.rate(own)):
            whole = refiner.round_up(rated)
            if whole and whole.feasible and (exact := refiner.polish(whole)):
                yield exact


def proven_bound(case: Case, known_cost: float, deadline: float) -> float:
    """A lower bound on the total annual cost, found well within the time left."""
    seconds = 0.7 * max(deadline - time.monotonic(), 0.0)
    return lower_bound(case, known_cost=known_cost, time_limit=seconds)


@dataclass(frozen=True)
class YardstickTask:
    """Yields a proven lower bound, and then the supertarget."""

    case: Case
    known_cost: float

    def run(self, deadline: float) -> Iterator[float | Supertarget]:
        yield proven_bound(self.case, self.known_cost, deadline)
        if _pinch_methods_fit(self.case, deadline):
            with contextlib.suppress(MenError):
                if estimate := finished_by(deadline, lambda: supertarget(self.case)):
                    yield estimate
