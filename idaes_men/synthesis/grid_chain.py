"""A chain that starts from the grid method's network."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from idaes_men.synthesis.annealing import Chain
from idaes_men.synthesis.grid import grid_layouts
from idaes_men.synthesis.problem import Problem
from idaes_men.synthesis.refine import MOST_UNITS_SOLVED_TOGETHER, Refiner
from idaes_men.synthesis.solution import Solution


@dataclass(frozen=True)
class GridChain(Chain):
    """Its own `start` is not used. It yields nothing where the method does not apply."""

    def run(self, deadline: float) -> Iterator[Solution]:
        best, refiner = None, Refiner(self.problem, deadline)
        for layout in grid_layouts(_for_key_solute(self.problem), self.seed, deadline):
            if (rated := refiner.rate(layout)) is not None and rated.beats(best):
                yield (best := rated)
        if best is not None and len(best.layout.matches) <= MOST_UNITS_SOLVED_TOGETHER:
            settings = self.seed, self.solves, self.temperature, self.fractional
            yield from Chain(self.problem, best.layout, *settings).run(deadline)


def _for_key_solute(problem: Problem) -> Problem:
    """The grid takes one solute. A network for the hardest is a fair start for them all."""
    if problem.solute_count == 1 or not problem.matches:
        return problem
    ((key, _),) = Counter(match.key for match in problem.matches.values()).most_common(1)
    one = slice(key, key + 1)
    streams = tuple(
        replace(own, supply=own.supply[one], target=own.target[one], floor=own.floor[one])
        for own in problem.streams
    )
    matches = {
        index: replace(match, contacts=match.contacts[one])
        for index, match in problem.matches.items()
        if match.contacts[key].treats
    }
    return replace(problem, streams=streams, matches=matches)
