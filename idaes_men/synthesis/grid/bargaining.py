"""One path for each rich stream: they take turns to choose, while overdrawing gets ever dearer.

It is the augmented Lagrangian method, started from the relaxation's prices.
"""

from dataclasses import dataclass

import numpy as np

from idaes_men.synthesis.grid.agents import Agents
from idaes_men.synthesis.grid.arcs import Arcs, Indices, check_time
from idaes_men.synthesis.grid.chooser import Charge, Chooser
from idaes_men.synthesis.grid.paths import Paths
from idaes_men.synthesis.grid.relaxation import Relaxation
from idaes_men.synthesis.response import Array

_SHORTLIST = 1000
# Penalties are multiples of an agent's worth: its rows' prices, and a little for an idle one.
_LEAST_WORTH = 0.3
_FIRMNESS = np.geomspace(0.03, 3.0, 8)
_FIRMNESS_WITH_ROOM = 0.2
_LAST_PENALTIES = (3.0, 30.0, 1e4, 1e6, 1e8, 1e8)
_PRICE_STEP = 0.3


@dataclass(frozen=True)
class Deal:
    """Each stream's arcs, and the cost in shares of the cost scale."""

    cost: float
    paths: list[list[int]]


class Bargaining:
    def __init__(
        self, arcs: Arcs, agents: Agents, paths: Paths, relaxed: Relaxation, deadline: float
    ) -> None:
        self._agents, self._relaxed, self._deadline = agents, relaxed, deadline
        self._worths = relaxed.row_prices.sum(axis=1) + _LEAST_WORTH
        self._used = np.zeros(agents.shape)
        self._choosers = []
        through = paths.through(agents.priced(relaxed.row_prices))
        check_time(deadline)
        ways_out = self._ways_out(paths)
        for stream, blend in enumerate(relaxed.blends):
            check_time(deadline)
            own = paths.of_stream(stream)
            kinds = arcs.edge[own] * agents.shape[0] + agents.owners[arcs.span[own]]
            shortlist = own.start + _shortlist(through[own], kinds)
            places = np.unique(np.concatenate([shortlist, ways_out[stream], *blend]))
            self._choosers.append(chooser := Chooser(arcs, agents, places, paths.levels))
            chooser.take(np.searchsorted(places, blend[0]).tolist(), self._used)

    def _ways_out(self, paths: Paths) -> dict[int, list[int]]:
        """For each stream, a path that spares the agents that have run out, or easily could."""
        agents = self._agents
        is_short = self._relaxed.row_prices.sum(axis=1) > 1.001 * agents.prices
        scarcity = 1e3 * self._worths * (is_short + 1 / agents.most)
        prices = np.outer(agents.prices + scarcity, np.ones(agents.shape[1]))
        limits = np.full(len(self._relaxed.blends), np.inf)
        return paths.cheapest(agents.priced(prices / 2), limits)[1]

    def run(self, rng: np.random.Generator) -> Deal | None:
        """Loosen the last deal and close a new one. None if an agent is still overdrawn."""
        agents, used = self._agents, self._used
        prices = self._relaxed.row_prices.copy()
        for firmness in _FIRMNESS:
            slopes, free = self._terms(prices, firmness)
            self._take_turns(_quadratic(slopes, free), rng)
            prices += _PRICE_STEP * (slopes[:, None] * np.maximum(used - free, 0.0) - prices)
        for penalty in _LAST_PENALTIES:
            changed = self._take_turns(_exact(agents, penalty * self._worths), rng)
            if not changed and self._is_sound:
                break
        if not self._is_sound:
            return None
        cost = sum(own.capital for own in self._choosers) + agents.prices @ used.max(axis=1)
        return Deal(float(cost), [own.places[own.path].tolist() for own in self._choosers])

    @property
    def _is_sound(self) -> bool:
        return bool((self._used.max(axis=1) <= self._agents.most).all())

    def _terms(self, prices: Array, firmness: float) -> tuple[Array, Array]:
        """How fast each agent's prices rise with use, and the use of each row that is free."""
        agents = self._agents
        gentle = self._worths * min(firmness, _FIRMNESS_WITH_ROOM)
        # The best flow to draw is that at which the rows' prices add up to the agent's own.
        tops = -np.sort(-self._used - prices / gentle[:, None], axis=1)
        sums = tops.cumsum(axis=1) - (agents.prices / gentle)[:, None]
        drawn = (sums / np.arange(1, agents.shape[1] + 1)).max(axis=1)
        slopes = np.where(drawn > agents.most, self._worths * firmness, gentle)
        return slopes, drawn.clip(0.0, agents.most)[:, None] - prices / slopes[:, None]

    def _take_turns(self, charge: Charge, rng: np.random.Generator) -> bool:
        changed = False
        for stream in rng.permutation(len(self._choosers)):
            check_time(self._deadline)
            changed |= self._choosers[stream].respond(self._used, charge)
        return changed


def _shortlist(through: Array, kinds: Indices) -> Indices:
    """The arcs on the cheapest paths, with a handicap for each better one of the same kind."""
    if len(through) <= _SHORTLIST:
        return np.arange(len(through))
    near = np.argsort(through, kind="stable")[: 6 * _SHORTLIST]
    near = near[np.argsort(kinds[near], kind="stable")]
    better = np.arange(len(near)) - np.searchsorted(kinds[near], kinds[near])
    scores = (through[near] - 0.98 * through.min()) * (1 + better)
    return near[np.argsort(scores, kind="stable")[:_SHORTLIST]]


def _quadratic(slopes: Array, free: Array) -> Charge:
    halves = np.full(free.shape[1], 0.5)

    def charge(owners: Indices, rows: Array) -> Array:
        over = np.maximum(rows - free.take(owners, axis=0), 0.0)
        return (over * over) @ halves * slopes.take(owners)

    return charge


def _exact(agents: Agents, penalties: Array) -> Charge:
    def charge(owners: Indices, rows: Array) -> Array:
        by_row = np.ascontiguousarray(rows.T)
        over = np.maximum(by_row - agents.most.take(owners), 0.0).sum(axis=0)
        return agents.prices.take(owners) * by_row.max(axis=0) + penalties.take(owners) * over

    return charge
