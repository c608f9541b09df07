"""A chain that starts from the grid method's network."""

from collections.abc import Iterator
from dataclasses import dataclass
from random import Random

from idaes_men.synthesis.annealing import Chain
from idaes_men.synthesis.grid import grid_applies, grid_layouts
from idaes_men.synthesis.plain import for_key_solute, made_plain
from idaes_men.synthesis.problem import Problem
from idaes_men.synthesis.refine import MOST_UNITS_SOLVED_TOGETHER, Refiner
from idaes_men.synthesis.solution import Solution
from idaes_men.synthesis.starts import cut_to_rules


@dataclass(frozen=True)
class GridChain(Chain):
    """Its own `start` is not used. It yields nothing where the method does not apply."""

    @property
    def applies(self) -> bool:
        return grid_applies(self._plain_problem())

    def _plain_problem(self) -> Problem:
        # A small network is soon found from any start, so it needs none made for another problem.
        return for_key_solute(made_plain(self.problem) if self.problem.is_large else self.problem)

    def run(self, deadline: float) -> Iterator[Solution]:
        problem = self.problem
        best, refiner = None, Refiner(problem, deadline)
        for layout in grid_layouts(self._plain_problem(), self.seed, deadline):
            own = cut_to_rules(problem, layout, Random(self.seed))
            if own and (rated := refiner.rate(own)) is not None and rated.beats(best):
                yield (best := rated)
        if best is not None and len(best.layout.matches) <= MOST_UNITS_SOLVED_TOGETHER:
            settings = self.seed, self.solves, self.temperature, self.fractional
            yield from Chain(problem, best.layout, *settings).run(deadline)
