"""One rich stream's best path, given what the others take of the agents."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from idaes_men.synthesis.grid.agents import Agents
from idaes_men.synthesis.grid.arcs import Arcs, Indices
from idaes_men.synthesis.response import Array

Charge: TypeAlias = Callable[[Indices, Array], Array]
"""From some agents, and what is used of each one's rows, to what each costs."""


class Chooser:
    """Holds a shortlist of the stream's arcs, at `places`. A path is of places in that list."""

    def __init__(self, arcs: Arcs, agents: Agents, places: Indices, levels: int) -> None:
        self.places, self._levels = places, levels
        self.path: list[int] = []
        self._owners, self._amounts = agents.usage(places)
        self._everyone = np.arange(agents.shape[0])
        self._cost = arcs.cost[places]
        self._from, self._to = np.divmod(arcs.edge[places] % levels**2, levels)
        edges, self._starts = np.unique(arcs.edge[places] % levels**2, return_index=True)
        self._edges = [divmod(edge, levels) for edge in edges.tolist()]
        self._bounds = [*self._starts.tolist(), len(places)]

    @property
    def capital(self) -> float:
        return float(self._cost[self.path].sum())

    def take(self, path: list[int], used: Array) -> None:
        """Change to this path, and keep `used` up to date."""
        self._add(self.path, used, -1.0)
        self._add(path, used)
        self.path = path

    def _add(self, path: list[int], used: Array, sign: float = 1.0) -> None:
        for arc in path:
            used[self._owners[arc]] += sign * self._amounts[arc]

    def respond(self, used: Array, charge: Charge) -> bool:
        """Change to a cheaper path, if there is one."""
        others = used.copy()
        self._add(self.path, others, -1.0)
        costs = charge(self._owners, others.take(self._owners, axis=0) + self._amounts)
        costs += self._cost - charge(self._everyone, others).take(self._owners)
        for _ in range(len(used) + 1):
            path = self._cheapest(costs)
            if path and path != self.path:
                trial = others.copy()
                self._add(path, trial)
                rise = charge(self._everyone, trial) - charge(self._everyone, used)
                if self._cost[path].sum() + rise.sum() < self.capital - 1e-9:
                    self.take(path, used)
                    return True
            if not self._bar_repeats(path, costs):
                break
        return False

    def _bar_repeats(self, path: list[int], costs: Array) -> bool:
        """Two arcs on one agent are charged too little apart, so allow it only across one level."""
        owners = self._owners[path].tolist()
        repeated = sorted({owner for owner in owners if owners.count(owner) > 1})
        for agent in repeated:
            own = [arc for arc in path if self._owners[arc] == agent]
            largest = max(own, key=lambda arc: self._amounts[arc].max())
            middle = (self._from[largest] + self._to[largest]) // 2
            elsewhere = (self._from > middle) | (self._to <= middle)
            costs[(self._owners == agent) & elsewhere] = np.inf
        return bool(repeated)

    def _cheapest(self, costs: Array) -> list[int]:
        # For one stream, plain Python is quicker than arrays.
        least, last = [0.0] + [math.inf] * (self._levels - 1), [0] * self._levels
        edges = zip(self._edges, np.minimum.reduceat(costs, self._starts).tolist(), strict=True)
        for edge, ((start, end), cost) in enumerate(edges):
            if least[start] + cost < least[end]:
                least[end], last[end] = least[start] + cost, edge
        path, level = [], self._levels - 1 if least[-1] < math.inf else 0
        while level:
            first, stop = self._bounds[last[level] : last[level] + 2]
            path.append(first + int(costs[first:stop].argmin()))
            level = self._edges[last[level]][0]
        return path[::-1]
