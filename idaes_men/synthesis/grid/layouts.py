"""Layouts from a coarse grid with fresh agent only, then from a fine one with agent in series."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from idaes_men.synthesis.grid.agents import Agents
from idaes_men.synthesis.grid.arcs import arcs_of, check_time
from idaes_men.synthesis.grid.bargaining import Bargaining
from idaes_men.synthesis.grid.levels import Grid, grid_of, some_matches, usable_matches
from idaes_men.synthesis.grid.paths import Paths
from idaes_men.synthesis.grid.piping import layout_of
from idaes_men.synthesis.grid.relaxation import relax
from idaes_men.synthesis.layout import Layout
from idaes_men.synthesis.problem import Problem
from idaes_men.synthesis.rules import conform


@dataclass(frozen=True)
class _Plan:
    """`partners` is the most agents that a rich stream considers."""

    rich_levels: int
    lean_levels: int
    partners: int
    deals: int


def grid_layouts(problem: Problem, seed: int, deadline: float) -> Iterator[Layout]:
    """Feasible layouts with whole stages, each cheaper than the last; none if it does not apply.

    A seed gives the same layouts, unless the `time.monotonic` deadline cuts them short.
    """
    if not _applies(problem):
        return
    matches = usable_matches(problem)
    served = {problem.matches[index].rich for index in matches}
    needy = {rich for rich in problem.rich if problem.streams[rich].misses_target}
    if not needy or served != needy:
        return
    rng, least = np.random.default_rng(abs(seed)), math.inf
    with contextlib.suppress(TimeoutError):
        for plan in _plans(len(needy), len(matches)):
            check_time(deadline)
            chosen = some_matches(problem, matches, plan.partners, rng)
            grid = grid_of(problem, chosen, (plan.rich_levels, plan.lean_levels), rng)
            found = _best_on(grid, plan.deals, rng, deadline)
            if found and found[0] < least:
                least, layout = found
                yield layout


def _applies(problem: Problem) -> bool:
    rules = problem.rules
    if problem.solute_count > 1 or problem.existing or problem.loops or rules.spending:
        return False
    is_part = any(stream.outside for stream in problem.streams)
    return rules.allow_splits and rules.superstructure is None and not is_part


def _plans(streams: int, matches: int) -> list[_Plan]:
    return [_Plan(8, 1, 10, 1), _Plan(14, 5, 12, 3)]


def _best_on(
    grid: Grid, deals: int, rng: np.random.Generator, deadline: float
) -> tuple[float, Layout] | None:
    """The cheapest of some deals that can be piped within the case's rules, with its cost."""
    if (arcs := arcs_of(grid, deadline)) is None:
        return None
    agents, paths = Agents(grid, arcs), Paths(grid, arcs)
    if (relaxed := relax(arcs, agents, paths, len(grid.streams), deadline)) is None:
        return None
    bargaining, best = Bargaining(arcs, agents, paths, relaxed, deadline), None
    with contextlib.suppress(TimeoutError):
        for _ in range(deals):
            deal = bargaining.run(rng)
            if deal and (best is None or deal.cost < best[0]):
                layout = layout_of(grid, arcs, deal.paths)
                if layout and conform(grid.problem, layout):
                    best = deal.cost, layout
    return best
