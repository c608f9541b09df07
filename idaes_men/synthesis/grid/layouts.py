"""Layouts from a coarse grid with fresh agent only, then from a fine one with agent in series."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from idaes_men.synthesis.grid.agents import Agents
from idaes_men.synthesis.grid.arcs import Arcs, arcs_of, check_time
from idaes_men.synthesis.grid.bargaining import Bargaining, Deal
from idaes_men.synthesis.grid.levels import Grid, grid_of, some_matches
from idaes_men.synthesis.grid.paths import Paths
from idaes_men.synthesis.grid.piping import layout_of
from idaes_men.synthesis.grid.relaxation import relax
from idaes_men.synthesis.layout import Layout
from idaes_men.synthesis.problem import Match, Problem
from idaes_men.synthesis.rules import conform

_PLANS = ((18, 5, 20), (14, 5, 20), (12, 4, 20), (11, 4, 16), (10, 3, 12), (8, 3, 10), (7, 2, 8))
"""Levels of a rich stream, levels of an agent, and agents for each rich stream: finest first."""
_FIRST_PLAN = (8, 1, 10)
_DUTIES_A_STREAM = 5000
# A duty on a curve takes this many times longer to size than one on a straight line.
_CURVE_WORK = 20
# Each unit's extra charge, in cost scales, in turn until a network is within `max_units`.
_UNIT_CHARGES = (0.0, 0.3, 1.0, 3.0, 10.0, 100.0)


def grid_layouts(problem: Problem, seed: int, deadline: float) -> Iterator[Layout]:
    """Feasible layouts with whole stages, each cheaper than the last; none if it does not apply.

    A seed gives the same layouts, unless the `time.monotonic` deadline cuts them short.
    """
    if not grid_applies(problem):
        return
    rng, least = np.random.default_rng(abs(seed)), math.inf
    with contextlib.suppress(TimeoutError):
        options = _options(problem, deadline)
        if not options or not all(options):
            return
        demands = np.zeros(len(problem.streams))
        for own in options:
            check_time(deadline)
            demands[[m.lean for m in own]] += [m.rich_flow * m.contacts[0].chord for m in own]
        for plan, deals in ((_FIRST_PLAN, 1), (_finest_plan(options), _deals(len(options)))):
            matches = []
            for own in options:
                check_time(deadline)
                matches += some_matches(problem, own, plan[2], demands, rng)
            grid = grid_of(problem, matches, plan[:2], rng)
            best = None
            with contextlib.suppress(TimeoutError):
                for arcs, deal in _deals_on(grid, deals, rng, deadline):
                    layout = (
                        layout_of(grid, arcs, deal.paths, deadline) if deal.cost < least else None
                    )
                    if layout and conform(problem, layout):
                        least, best = deal.cost, layout
            if best:
                yield best


def grid_applies(problem: Problem) -> bool:
    rules = problem.rules
    if problem.solute_count > 1 or problem.existing or problem.loops or rules.spending:
        return False
    is_part = any(stream.outside for stream in problem.streams)
    return rules.allow_splits and rules.superstructure is None and not is_part


def _options(problem: Problem, deadline: float) -> list[list[Match]]:
    """The exchangers open to each rich stream that needs treating."""
    options: dict[int, list[Match]] = {
        rich: [] for rich in problem.rich if problem.streams[rich].misses_target
    }
    for match in problem.matches.values():
        check_time(deadline)
        if match.rich in options and not match.installation.is_separator:
            options[match.rich].append(match)
    return list(options.values())


def _finest_plan(options: list[list[Match]]) -> tuple[int, int, int]:
    """Within a number of duties that stops growing at about 100 rich streams."""
    curves = np.mean([not m.contacts[0].equilibrium.is_linear for own in options for m in own])
    budget = _DUTIES_A_STREAM * np.clip(len(options), 10, 110) / (1 + _CURVE_WORK * curves)
    for rich_levels, lean_levels, partners in _PLANS:
        pairs = sum(min(len(own), partners) for own in options)
        if pairs * math.comb(rich_levels, 2) * lean_levels <= budget:
            break
    return rich_levels, lean_levels, partners


def _deals(streams: int) -> int:
    return min(max(400 // streams, 2), 6)


def _deals_on(
    grid: Grid, count: int, rng: np.random.Generator, deadline: float
) -> Iterator[tuple[Arcs, Deal]]:
    """Up to `count` deals within `max_units`, at the least charge on units that gives one."""
    if (arcs := arcs_of(grid, deadline)) is None:
        return
    paths = Paths(grid, arcs)
    for charge in _UNIT_CHARGES:
        check_time(deadline)
        charged = replace(arcs, cost=arcs.cost + charge) if charge else arcs
        agents = Agents(grid, charged)
        if (relaxed := relax(charged, agents, paths, len(grid.streams), deadline)) is None:
            return
        bargaining = Bargaining(charged, agents, paths, relaxed, deadline)
        within = []
        for deal in filter(None, (bargaining.run(rng) for _ in range(count))):
            units = sum(map(len, deal.paths))
            within.append(units <= grid.problem.rules.max_units)
            if within[-1]:
                yield arcs, replace(deal, cost=deal.cost - charge * units)
        if any(within) or not within:
            return
