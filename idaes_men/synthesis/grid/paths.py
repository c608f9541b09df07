"""The cheapest paths from every rich stream's supply to its target, at given costs of the arcs."""

import math

import numpy as np

from idaes_men.synthesis.grid.arcs import Arcs, Indices, edge_shape
from idaes_men.synthesis.grid.levels import Grid
from idaes_men.synthesis.response import Array


class Paths:
    def __init__(self, grid: Grid, arcs: Arcs) -> None:
        self._shape, self._edge = edge_shape(grid), arcs.edge
        self.levels = self._shape[1]
        self._starts = np.searchsorted(arcs.edge, np.arange(math.prod(self._shape) + 1))
        self._edges = np.flatnonzero(np.diff(self._starts))

    def of_stream(self, stream: int) -> slice:
        size = self._shape[1] * self._shape[2]
        return slice(self._starts[stream * size], self._starts[(stream + 1) * size])

    def _edge_costs(self, costs: Array) -> Array:
        edges = np.full(self._shape, np.inf)
        edges.flat[self._edges] = np.minimum.reduceat(costs, self._starts[self._edges])
        return edges

    def cheapest(self, costs: Array, limits: Array) -> tuple[Array, dict[int, list[int]]]:
        """Each stream's least cost, and the arcs of those that cost less than their limits."""
        count = self.levels
        least, before = _from_first_level(self._edge_costs(costs))
        paths: dict[int, list[int]] = {}
        for stream in np.flatnonzero(least[:, -1] < limits).tolist():
            paths[stream], level = [], count - 1
            while level:
                edge = (stream * count + before[stream, level]) * count + level
                first, last = self._starts[edge : edge + 2]
                paths[stream].insert(0, int(first + costs[first:last].argmin()))
                level = before[stream, level]
        return least[:, -1], paths

    def through(self, costs: Array) -> Array:
        """For each arc, the cost of the cheapest path that takes it."""
        edges = self._edge_costs(costs)
        ahead, _ = _from_first_level(edges)
        behind, _ = _from_first_level(edges[:, ::-1, ::-1].transpose(0, 2, 1))
        return costs + (ahead[:, :, None] + behind[:, None, ::-1]).ravel()[self._edge]


def _from_first_level(edges: Array) -> tuple[Array, Indices]:
    """The least cost of reaching each level, and the level that comes before it."""
    least, before = np.zeros(edges.shape[:2]), np.zeros(edges.shape[:2], dtype=int)
    for level in range(1, edges.shape[1]):
        totals = least[:, :level] + edges[:, :level, level]
        least[:, level], before[:, level] = totals.min(axis=1), totals.argmin(axis=1)
    return least, before
