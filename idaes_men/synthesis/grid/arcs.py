"""Every unit that a grid allows, with its exact cost.

An arc takes a whole rich stream from one level to a lower one. Its agent enters at a level, and is
in use from there up to the first level that is no cleaner than its outlet: the arc's *span*.
"""

import math
import time
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from idaes_men.physics.equilibrium import LinearEquilibrium
from idaes_men.synthesis.grid.levels import Grid
from idaes_men.synthesis.grid.sizing import Duties
from idaes_men.synthesis.response import Array

Indices = NDArray[np.intp]

_IDEAL_STAGES = (1, 2, 3, 4, 5, 6, 8, 11, 16)
_TIMES_LEAST_FLOW = (1.02, 1.07, 1.16, 1.3, 1.55, 2.0, 3.0)
_LINK_CHARGE = 0.005
"""The share of the cost scale that used agent must save, so that piping stays sparse."""
_MOST_DUTIES_AT_ONCE = 20_000


@dataclass(frozen=True)
class Arcs:
    """Arrays in order of `edge`, which is (stream, from, to) as one flat index.

    `span` is (agent, entry level, end level), likewise. `cost` is in shares of the cost scale.
    `dilution` is the agent flow that the arc's load would bring just to the agent's target.
    """

    edge: Indices
    span: Indices
    cost: Array
    flow: Array
    dilution: Array
    extent: Array

    def take(self, places: Indices) -> "Arcs":
        return Arcs(*(getattr(self, field.name)[places] for field in fields(self)))


def edge_shape(grid: Grid) -> tuple[int, int, int]:
    return len(grid.streams), grid.rich.shape[1], grid.rich.shape[1]


def span_shape(grid: Grid) -> tuple[int, int, int]:
    return len(grid.agents), grid.lean.shape[1], grid.lean.shape[1] + 1


def check_time(deadline: float) -> None:
    if time.monotonic() >= deadline:
        raise TimeoutError


def arcs_of(grid: Grid, deadline: float) -> Arcs | None:
    groups: dict[Hashable, list[int]] = {}
    for index in grid.matches:
        match = grid.problem.matches[index]
        groups.setdefault((match.lean, match.installation), []).append(index)
    batch = max(2 * _MOST_DUTIES_AT_ONCE // (grid.rich.shape[1] ** 2 * grid.lean.shape[1]), 1)
    parts = []
    for indices in groups.values():
        for start in range(0, len(indices), batch):
            check_time(deadline)
            parts.append(_arcs_of_like_matches(grid, indices[start : start + batch]))
    order = np.argsort(np.concatenate([part.edge for part in parts]), kind="stable")
    columns = []
    for field in fields(Arcs):
        check_time(deadline)
        columns.append(np.concatenate([getattr(part, field.name) for part in parts])[order])
    return Arcs(*columns) if order.size else None


def _arcs_of_like_matches(grid: Grid, indices: list[int]) -> Arcs:
    """The matches share their agent and their equipment."""
    problem = grid.problem
    matches = [problem.matches[index] for index in indices]
    first, agent = matches[0], grid.agents.index(matches[0].lean)
    stream, levels = problem.streams[first.lean], grid.lean[agent]
    streams = np.searchsorted(grid.streams, [match.rich for match in matches])
    lowest = np.array(
        [m.contact.equilibrium.rich(levels + m.contact.min_approach) for m in matches]
    )
    falls = np.triu(np.ones(edge_shape(grid)[1:], dtype=bool), 1)
    reached = grid.rich[streams][:, None, :, None] > lowest[:, None, None, :]
    own, start, end, entry = np.nonzero(reached & falls[:, :, None])
    slope, intercept, approach, rich_flow, least = np.array(
        [
            (
                line.gradient(0.0),
                line.rich(0.0),
                m.contact.min_approach,
                m.rich_flow,
                m.min_lean_flow,
            )
            for m in matches
            for line in [m.contact.equilibrium]
        ]
    )[own].T
    ends = grid.rich[streams[own], start], grid.rich[streams[own], end]
    line = LinearEquilibrium(slope, intercept)
    duties = Duties(first, line, approach, rich_flow, *ends, levels[entry])
    with np.errstate(all="ignore"):
        flow, extent = _sizes(duties, levels)
        outlet = duties.lean_in + duties.load / flow
        dilution = duties.load / (stream.target[0] - stream.supply[0])
        allowed = duties.allows(flow, extent) & (outlet < problem.ceiling) & (flow > least)
        allowed &= np.maximum(flow, dilution) <= stream.flow
    duty, option = np.nonzero(allowed.T)
    flow, extent = flow[option, duty], extent[option, duty]
    capital = first.installation.investment(extent, rich_flow[duty], flow)
    cost = problem.recovery_factor * capital / problem.cost_scale + _LINK_CHARGE * (entry[duty] > 0)
    last = np.maximum(np.searchsorted(levels, outlet[option, duty]), entry[duty] + 1)
    return Arcs(
        edge=np.ravel_multi_index((streams[own], start, end), edge_shape(grid))[duty],
        span=np.ravel_multi_index((agent, entry[duty], last), span_shape(grid)),
        cost=cost,
        flow=flow,
        dilution=dilution[duty],
        extent=extent,
    )


def _sizes(duties: Duties, levels: Array) -> tuple[Array, Array]:
    """Agent flows and extents, with a row for each option and a column for each duty."""
    if duties.match.whole:
        counts = sorted({1, *(math.ceil(n / duties.match.efficiency) for n in _IDEAL_STAGES)})
        flow = np.array([duties.ample_flow(count) for count in counts])
        return flow, np.broadcast_to(np.array(counts, dtype=float)[:, None], flow.shape)
    flow = np.array(list(_flows(duties, levels)))
    return flow, duties.extent_at(flow)


def _flows(duties: Duties, levels: Array) -> Iterator[Array]:
    least = duties.least_flow
    yield from (times * least for times in _TIMES_LEAST_FLOW)
    # An outlet just on a level wastes none of its span.
    above = np.searchsorted(levels, duties.lean_in + duties.load / least)
    for below in (1, 2) if len(levels) > 1 else ():
        rise = levels[np.maximum(above - below, 0)] - duties.lean_in
        yield np.where(rise > 0, (1 + 1e-9) * duties.load / rise, np.nan)
