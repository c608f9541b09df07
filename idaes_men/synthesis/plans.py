"""The plan of the search: a sequence of chains, each planned from the results of earlier ones.

Results are learnt in the order of planning, and no plan depends on the clock or on the number of
workers, so a seed fixes the whole search.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from random import Random

from idaes_men.synthesis.annealing import Chain, best_distinct
from idaes_men.synthesis.grid_chain import GridChain
from idaes_men.synthesis.layout import Layout
from idaes_men.synthesis.problem import Problem
from idaes_men.synthesis.solution import Solution
from idaes_men.synthesis.starts import simple_layout, standing_layout

CHAINS_AT_ONCE = 4
_PROGRESS = 3e-4
"""A saving below this share does not renew the search's patience."""
_MOST_UNITS_FROM_NOTHING = 14
_MOST_RIVALS = 40


class Plan(ABC):
    """`next_chain` gives chains, and `learn` takes the results of each in turn."""

    def __init__(self, problem: Problem, rng: Random, starts: list[Layout], effort: float) -> None:
        self.problem, self.rng, self.starts, self.effort = problem, rng, starts, effort
        self.best: Solution | None = None
        self.rivals: list[Solution] = []
        self.has_grid: bool | None = None
        """Whether the grid method gives sound networks, once that is known."""
        self._solves_without_progress = 0

    @abstractmethod
    def next_chain(self, deadline: float) -> Chain | None:
        """None until it has learnt more."""

    def learn(self, chain: Chain, results: Sequence[Solution], deadline: float) -> None:
        self._solves_without_progress += chain.solves
        if isinstance(chain, GridChain):
            self.has_grid = self.has_grid or any(result.feasible for result in results)

    @property
    @abstractmethod
    def _patience(self) -> float:
        """The solves without progress after which it gives up, at the usual effort."""

    def successor(self) -> "Plan | None":
        return None

    @property
    def staleness(self) -> float:
        """The share of its patience that is used up."""
        patience = self.effort * self._patience
        return 0.0 if self.starts else self._solves_without_progress / max(patience, 1e-9)

    def solves_left(self, share: float) -> float:
        """Until that share of its patience is used up, if there is no more progress."""
        return share * self.effort * self._patience - self._solves_without_progress

    def take_up(self, found: Solution) -> None:
        """Keep a network that another method found, and search on from it."""
        self._offer(found)
        self.starts.append(found.layout)

    def _offer(self, solution: Solution | None) -> None:
        if solution is not None and solution.beats(self.best, margin=1e-7):
            if self._is_progress(solution, self.best):
                self._solves_without_progress = 0
            self.best = solution
        if solution is not None:
            self.rivals = best_distinct([*self.rivals, solution], _MOST_RIVALS)

    @staticmethod
    def _is_progress(solution: Solution, before: Solution | None) -> bool:
        return solution.beats(before, margin=_PROGRESS if solution.feasible else 0.05)

    def _chain(
        self, problem: Problem, start: Layout, solves: float, temperature: float, fractional: float
    ) -> Chain:
        solves *= min(self.effort, 1.0) ** 0.5
        seed = self.rng.getrandbits(64)
        return Chain(problem, start, seed, math.ceil(solves), temperature, fractional)

    def _grid_chain(self, solves: float, temperature: float, fractional: float) -> Chain:
        return GridChain(
            **vars(self._chain(self.problem, Layout(), solves, temperature, fractional))
        )


class WholePlan(Plan):
    """Chains on the whole network: from the best so far, from its rivals and from afar."""

    def __init__(self, problem: Problem, rng: Random, starts: list[Layout], effort: float) -> None:
        super().__init__(problem, rng, starts, effort)
        self._unchanged = problem.without_changes()
        self._best_unchanged: Solution | None = None
        self._draft: Solution | None = None
        self._learnt = self._running = 0
        self._lanes = self._in_turn()

    def next_chain(self, deadline: float) -> Chain | None:
        # The first chains are few and short, because the better starts come out of them.
        if self._running >= (CHAINS_AT_ONCE if self.starts else self._most_running):
            return None
        self._running += 1
        if self.starts:
            return self._chain(self.problem, self.starts.pop(0), self._solves, 0.06, 0.7)
        return next(self._lanes)

    @property
    def _most_running(self) -> int:
        return min(2 + self._learnt // 3, CHAINS_AT_ONCE)

    @property
    def _units(self) -> int:
        return len(self.best.layout.matches) if self.best else len(self.problem.rich) + 1

    @property
    def _solves(self) -> float:
        return min(max(self._units, 1), 12) * min(10 + 3 * self._learnt, 90)

    def _in_turn(self) -> Iterator[Chain]:
        problem, rng = self.problem, self.rng
        yield from self._repiping_chains()
        if problem.is_large and problem.loops:
            # The grid's network is unsound until its loops are solved, which takes seconds.
            yield self._chain(problem, simple_layout(problem), 0, 0.0, 0.0)
        yield self._grid_chain(self._solves, 0.06, 0.7)
        simple = self._chain(problem, simple_layout(problem), self._solves, 0.06, 0.7)
        yield replace(simple, is_urgent=True)
        while True:
            if self.best is not None:
                yield self._exploring(self._draft or self.best)
                yield self._chain(problem, self.best.layout, self._solves, 0.02, 0.0)
                rivals = self.rivals[:6]
                rival = rng.choice([rival for rival in rivals if rival.feasible] or rivals).layout
                yield self._chain(problem, rival, self._solves, 0.06, rng.choice([0.0, 0.7]))
            yield self._distant_chain()
            yield from self._repiping_chains()

    def _exploring(self, start: Solution) -> Chain:
        chain = self._chain(self.problem, start.layout, self._solves, 0.1, 0.75)
        return (
            replace(chain, to_beat=self.best.score) if self.best and self.best.feasible else chain
        )

    def _distant_chain(self) -> Chain:
        """From a new start, unless that cannot catch up: a large network, or one still gaining."""
        lead, solves = self.best, self._solves
        is_gaining = lead and lead.feasible and self._solves_without_progress < 2 * solves
        if self.has_grid and not is_gaining and self.rng.random() < 0.6:
            return self._grid_chain(solves, 0.1, 0.75)
        if lead and (is_gaining or self._units > _MOST_UNITS_FROM_NOTHING):
            return self._exploring(lead)
        return self._chain(self.problem, simple_layout(self.problem, self.rng), solves, 0.1, 0.75)

    def _repiping_chains(self) -> Iterator[Chain]:
        """A retrofit's search for the best piping that needs no investment at all."""
        problem, best, solves = self._unchanged, self._best_unchanged, self._solves
        if not (problem.matches and self.problem.has_whole_plant):
            return
        if best and self.best and (best.violation > 1 or best.tac > 1.3 * self.best.tac):
            solves /= 8
        for start in (
            best.layout if best else standing_layout(problem),
            standing_layout(problem, self.rng),
        ):
            yield self._chain(problem, start, solves, 0.02, 0.0)

    def learn(self, chain: Chain, results: Sequence[Solution], deadline: float) -> None:
        super().learn(chain, results, deadline)
        self._running -= 1
        self._learnt += 1
        for draft in (result for result in results if result.is_draft and result.feasible):
            self._draft = draft if draft.beats(self._draft) else self._draft
        designs = (result for result in results if not result.is_draft)
        best = min(designs, key=lambda design: design.rank, default=None)
        if best and chain.problem is self._unchanged and best.beats(self._best_unchanged):
            self._best_unchanged = best
        self._offer(best)

    @property
    def _patience(self) -> float:
        if self._learnt < CHAINS_AT_ONCE:
            return math.inf
        if self.best is None or not self.best.feasible:
            units = 2 * len(self.problem.rich) + 2
        elif self.best.tac == 0:
            return 0.0
        else:
            units = self._units
        return 100 * (units**2 + len(self.problem.by_pair))
