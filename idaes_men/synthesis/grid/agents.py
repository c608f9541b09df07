"""The linear rows through which the rich streams share the agents.

An agent has a row for the flow in use at each of its levels, and a last one for the flow that
dilutes its load to its target. The flow drawn is the largest of them.
"""

import numpy as np

from idaes_men.synthesis.grid.arcs import Arcs, Indices, span_shape
from idaes_men.synthesis.grid.levels import Grid
from idaes_men.synthesis.response import Array


class Agents:
    """Each is measured in its arcs' geometric mean flow, whatever the case's units."""

    def __init__(self, grid: Grid, arcs: Arcs) -> None:
        streams = [grid.problem.streams[number] for number in grid.agents]
        count, _, width = span_shape(grid)
        self.shape, self._arcs = (count, width), arcs
        self.owners, entry, end = np.indices(span_shape(grid)).reshape(3, -1)
        self._covers = (entry[:, None] <= np.arange(width)) & (np.arange(width) < end[:, None])
        owners = self.owners[arcs.span]
        logs = np.bincount(owners, np.log(arcs.flow), count)
        self.scales = np.exp(logs / np.maximum(np.bincount(owners, minlength=count), 1))
        self.most = np.array([stream.flow for stream in streams]) / self.scales
        costs = np.array([stream.annual_cost + stream.tie_break for stream in streams])
        self.prices = costs * self.scales / grid.problem.cost_scale

    def usage(self, places: Indices) -> tuple[Indices, Array]:
        """Each arc's agent, and what it takes of that agent's rows."""
        spans = self._arcs.span[places]
        amounts = self._covers[spans] * self._arcs.flow[places, None]
        amounts[:, -1] = self._arcs.dilution[places]
        return self.owners[spans], amounts / self.scales[self.owners[spans], None]

    def priced(self, row_prices: Array) -> Array:
        """Every arc's cost with what it takes of the rows."""
        arcs, prices = self._arcs, row_prices / self.scales[:, None]
        costs = (self._covers * prices[self.owners]).sum(axis=1)[arcs.span] * arcs.flow
        costs += prices[self.owners, -1][arcs.span] * arcs.dilution
        costs += arcs.cost
        return costs
