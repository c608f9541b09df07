"""Every unit that a grid allows, with its exact cost.

An arc takes a whole rich stream from one level to a lower one. Its agent enters at a level, and is
in use from there up to the first level that is no cleaner than its outlet: the arc's *span*.
"""

import time
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray

from idaes_men.physics.equilibrium import LinearEquilibrium
from idaes_men.synthesis.grid.levels import Grid
from idaes_men.synthesis.grid.sizing import Duties, StraightDuties, duties_of
from idaes_men.synthesis.problem import Match
from idaes_men.synthesis.response import Array

Indices = NDArray[np.intp]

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


def edge_shape(grid: Grid) -> tuple[int, int, int]:
    return len(grid.streams), grid.rich.shape[1], grid.rich.shape[1]


def span_shape(grid: Grid) -> tuple[int, int, int]:
    return len(grid.agents), grid.lean.shape[1], grid.lean.shape[1] + 1


def check_time(deadline: float) -> None:
    if time.monotonic() >= deadline:
        raise TimeoutError


def arcs_of(grid: Grid, deadline: float) -> Arcs | None:
    """None if there are none."""
    groups: dict[Hashable, list[Match]] = {}
    for match in grid.matches:
        curve = None if match.contacts[0].equilibrium.is_linear else match.rich
        groups.setdefault((match.lean, match.installation, curve), []).append(match)
    batch = max(2 * _MOST_DUTIES_AT_ONCE // (grid.rich.shape[1] ** 2 * grid.lean.shape[1]), 1)
    columns: dict[str, list[np.ndarray]] = {field.name: [] for field in fields(Arcs)}
    barred = _barred_edges(grid)
    for matches in groups.values():
        for start in range(0, len(matches), batch):
            check_time(deadline)
            part = _arcs_of_like_matches(grid, matches[start : start + batch], barred)
            for name, column in columns.items():
                column.append(getattr(part, name))
    order = np.argsort(np.concatenate(columns["edge"]), kind="stable")
    ordered = {}
    for name in list(columns):
        check_time(deadline)
        ordered[name] = np.concatenate(columns.pop(name))[order]
    return Arcs(**ordered) if order.size else None


def _barred_edges(grid: Grid) -> NDArray[np.bool_]:
    """By (stream, agent, from, to). A stream's first steps are kept for its required matches."""
    start, end = np.indices(edge_shape(grid)[1:])
    barred = np.tile(end <= start, (len(grid.streams), len(grid.agents), 1, 1))
    steps: Counter[int] = Counter()
    required = (match for match in grid.matches if match.required)
    for match in sorted(required, key=lambda match: -match.contacts[0].reach):
        others = np.array(grid.agents) != match.lean
        step = steps[match.rich]
        barred[grid.streams.index(match.rich), others] |= (start <= step) & (step < end)
        steps[match.rich] += 1
    return barred


def _arcs_of_like_matches(grid: Grid, matches: list[Match], barred: NDArray[np.bool_]) -> Arcs:
    """The matches share their agent and their equipment."""
    problem, agent = grid.problem, grid.agents.index(matches[0].lean)
    stream, levels = problem.streams[matches[0].lean], grid.lean[agent]
    streams = np.searchsorted(grid.streams, [match.rich for match in matches])
    contacts = [match.contacts[0] for match in matches]
    lowest = np.array([own.equilibrium.rich(levels + own.min_approach) for own in contacts])
    lowest[levels >= np.array([[own.top] for own in contacts])] = np.inf
    reached = grid.rich[streams][:, None, :, None] > lowest[:, None, None, :]
    own, start, end, entry = np.nonzero(reached & ~barred[streams, agent, :, :, None])
    ends = grid.rich[streams[own], start], grid.rich[streams[own], end], levels[entry]
    duties = _duties(matches, own, *ends)
    with np.errstate(all="ignore"):
        flow, extent = duties.options(levels)
        outlet = duties.lean_out(flow)
        dilution = duties.load / (stream.target[0] - stream.supply[0])
        allowed = duties.allows(flow, extent) & (outlet < problem.ceiling)
        allowed &= flow > np.array([match.min_lean_flow for match in matches])[own]
        allowed &= np.maximum(flow, dilution) <= stream.flow
    duty, option = np.nonzero(allowed.T)
    flow, extent = flow[option, duty], extent[option, duty]
    rich_flow = np.array([match.rich_flow for match in matches])[own[duty]]
    capital = matches[0].installation.investment(extent, rich_flow, flow)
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


def _duties(matches: list[Match], own: Indices, *ends: Array) -> Duties:
    """`own` says whose each duty is. Only matches on straight lines come several at a time."""
    if len(matches) == 1:
        return duties_of(matches[0], *ends)
    rows = []
    for match in matches:
        line, approach = match.contacts[0].equilibrium, match.contacts[0].min_approach
        rows.append((line.gradient(0.0), line.rich(0.0), approach, match.rich_flow))
    slopes, intercepts, approaches, flows = np.array(rows)[own].T
    lines = LinearEquilibrium(slopes, intercepts)
    return StraightDuties(matches[0], lines, approaches, flows, *ends)
