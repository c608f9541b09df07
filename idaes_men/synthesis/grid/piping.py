"""From arcs to a layout: agents piped from unit to unit, and units sized for what arrives."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from idaes_men.synthesis.grid.arcs import Arcs, check_time, edge_shape, span_shape
from idaes_men.synthesis.grid.levels import Grid
from idaes_men.synthesis.grid.sizing import Duties, duties_of
from idaes_men.synthesis.layout import BOUNDARY, Layout

_ROUNDING = 1e-11


@dataclass
class _Parcel:
    """Agent that is free for use from `level` on. `shares` says which units it has just left."""

    flow: float
    composition: float
    level: int
    shares: dict[int, float]


@dataclass(frozen=True)
class _Demand:
    entry: int
    flow: float
    unit: int
    end: int
    duty: Duties


def layout_of(grid: Grid, arcs: Arcs, paths: list[list[int]], deadline: float) -> Layout | None:
    """None if some unit breaks a limit with the agent that it really gets."""
    problem, layout = grid.problem, Layout()
    demands: dict[int, list[_Demand]] = defaultdict(list)
    for path in paths:
        check_time(deadline)
        units = []
        for arc in path:
            stream, start, stop = map(int, np.unravel_index(arcs.edge[arc], edge_shape(grid)))
            agent, entry, end = map(int, np.unravel_index(arcs.span[arc], span_shape(grid)))
            index = problem.by_pair[grid.streams[stream], grid.agents[agent]][0]
            match = problem.matches[index]
            ends = grid.rich[stream, start], grid.rich[stream, stop], grid.lean[agent, entry]
            duty = duties_of(match, *ends)
            units.append(layout.add_unit(index, float(arcs.extent[arc])))
            demands[agent].append(_Demand(entry, float(arcs.flow[arc]), units[-1], end, duty))
        layout.add_flow(match.rich, tuple(units), match.rich_flow)
    for agent, own in sorted(demands.items()):
        if not _Agent(grid, agent, layout).serve(own, deadline):
            return None
    return layout


class _Agent:
    """Serves units from the cleanest entry up, so that agent never returns to a unit."""

    def __init__(self, grid: Grid, agent: int, layout: Layout) -> None:
        self.number, self.levels, self.layout = grid.agents[agent], grid.lean[agent], layout
        self.stream = grid.problem.streams[self.number]
        self.ceiling = grid.problem.ceiling
        self.pool: list[_Parcel] = []
        self.feeds: dict[int, dict[int, float]] = {}

    def serve(self, demands: list[_Demand], deadline: float) -> bool:
        stream = self.stream
        load = sum(float(demand.duty.load) for demand in demands)
        dilution = load / (stream.target[0] - stream.supply[0])
        in_use = np.zeros(len(self.levels))
        for demand in demands:
            in_use[demand.entry : demand.end] += demand.flow
        drawn = max(dilution, float(in_use.max())) if stream.annual_cost else stream.flow
        self.pool += [_Parcel(drawn, stream.supply[0], 0, {BOUNDARY: 1.0})]
        for demand in sorted(demands, key=lambda own: (own.entry, -own.flow, own.unit)):
            check_time(deadline)
            if not self._feed(demand):
                return False
        self._add_routes()
        bypass = dilution - sum(self.layout.paths(self.number).values())
        if bypass > _ROUNDING * dilution:
            self.layout.add_flow(self.number, (), bypass)
        return True

    def _draw(self, demand: _Demand) -> list[tuple[_Parcel, float]]:
        """From few parcels: fresh agent if enough is left, or the closest fit, or the largest."""
        ready = [parcel for parcel in self.pool if parcel.level <= demand.entry and parcel.flow > 0]
        drawn, wanted = [], demand.flow
        while ready and wanted > _ROUNDING * demand.flow:
            if enough := [parcel for parcel in ready if parcel.flow >= wanted * (1 - _ROUNDING)]:
                parcel = min(enough, key=lambda own: (BOUNDARY not in own.shares, own.flow))
            else:
                parcel = max(ready, key=lambda own: own.flow)
            ready = [other for other in ready if other is not parcel]
            drawn.append((parcel, min(parcel.flow, wanted)))
            wanted -= parcel.flow
        return drawn

    def _feed(self, demand: _Demand) -> bool:
        drawn = self._draw(demand)
        total = sum(flow for _, flow in drawn)
        inlet = sum(parcel.composition * flow for parcel, flow in drawn) / total
        duty = replace(demand.duty, lean_in=inlet)
        flow, extent = _resized(duty, total, self.layout.extents[demand.unit])
        outlet = float(duty.lean_out(flow))
        if not (duty.allows(flow, extent) and outlet < self.ceiling):
            return False
        self.layout.extents[demand.unit] = extent
        shares: dict[int, float] = defaultdict(float)
        for parcel, taken in drawn:
            for source, share in parcel.shares.items():
                shares[source] += share * taken / total
        self.feeds[demand.unit] = {source: share * flow for source, share in shares.items()}
        if demand.end < len(self.levels) and outlet > self.levels[demand.end]:
            # Later units count on this level, so the agent that is spared rejoins the outlet.
            shares = {source: share * (1 - flow / total) for source, share in shares.items()}
            mixed = float(duty.lean_out(total))
            leaving = _Parcel(total, mixed, demand.end, {**shares, demand.unit: flow / total})
        else:
            leaving = _Parcel(flow, outlet, demand.end, {demand.unit: 1.0})
        for parcel, taken in drawn:
            parcel.flow -= taken * leaving.flow / total
        self.pool.append(leaving)
        return True

    def _add_routes(self) -> None:
        """Each unit passes on whole routes where it can, which keeps them few."""
        leaving: dict[int, dict[tuple[int, ...], float]] = {BOUNDARY: {(): math.inf}}
        for unit, feeds in self.feeds.items():
            leaving[unit] = {}
            for source, wanted in feeds.items():
                for path, flow in list(leaving[source].items()):
                    if (taken := min(flow, wanted)) > _ROUNDING * feeds[source]:
                        leaving[unit][*path, unit] = taken
                        leaving[source][path] -= taken
                        wanted -= taken
        for unit, feeds in self.feeds.items():
            for path, flow in leaving[unit].items():
                if flow > _ROUNDING * sum(feeds.values()):
                    self.layout.add_flow(self.number, path, flow)


def _resized(duty: Duties, most_flow: float, planned: float) -> tuple[float, float]:
    """The flow and extent for agent that may be cleaner than was planned."""
    extent = float(duty.extent_at(most_flow))
    if not duty.match.whole:
        return most_flow, extent
    stages = float(math.ceil(extent) if extent < planned else planned)
    return duty.exact_flow(stages, most_flow), stages
