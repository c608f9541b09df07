"""The agents' prices, from a linear program in which each rich stream may blend its paths."""

import time
from dataclasses import dataclass

import highspy
import numpy as np

from idaes_men.synthesis.grid.agents import Agents
from idaes_men.synthesis.grid.arcs import Arcs, check_time
from idaes_men.synthesis.grid.paths import Paths
from idaes_men.synthesis.response import Array

# What leaving a stream untreated costs, as a multiple of the dearest stream's own least cost.
_UNTREATED = 100.0
_GAP = 2e-3
_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 120, 8
_PRIMAL_SIMPLEX = 4


@dataclass(frozen=True)
class Relaxation:
    """`blends` has the arcs of each stream's paths, the one of most weight first."""

    value: float
    row_prices: Array
    blends: list[list[list[int]]]


def relax(
    arcs: Arcs, agents: Agents, paths: Paths, count: int, deadline: float
) -> Relaxation | None:
    """Column generation for `count` streams. None if even a blend cannot treat them all."""
    check_time(deadline)
    prices = np.outer(agents.prices, np.ones(agents.shape[1]))
    least, new = paths.cheapest(agents.priced(prices), np.full(count, np.inf))
    if len(new) < count:
        return None
    program = _Program(arcs, agents, count, _UNTREATED * max(least.max(), 1.0))
    for _ in range(_MOST_ROUNDS):
        program.add(new)
        value, prices, worths = program.solve(deadline)
        least, new = paths.cheapest(agents.priced(prices), worths - 0.1 * _GAP * value / count)
        if (worths - least).sum() <= _GAP * value or not new:
            break
    blends = program.blends()
    return Relaxation(value, prices, blends) if blends else None


class _Program:
    """Columns: each agent's flow, each stream left untreated, then the paths."""

    def __init__(self, arcs: Arcs, agents: Agents, count: int, untreated: float) -> None:
        self._arcs, self._agents, self._count = arcs, agents, count
        self._paths: list[tuple[int, list[int]]] = []
        self._weights = self._idle_rounds = np.zeros(0)
        self._highs = highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue("simplex_strategy", _PRIMAL_SIMPLEX)
        drawn, width = agents.shape
        self._size = size = drawn * width
        ones, rows, own = np.ones(count), np.arange(size), np.arange(count)
        bounds = np.append(np.full(size, -np.inf), ones), np.append(np.zeros(size), ones)
        highs.addRows(size + count, *bounds, 0, [], [], [])
        entries = size, rows[::width], rows, -np.ones(size)
        highs.addCols(drawn, agents.prices, np.zeros(drawn), agents.most, *entries)
        highs.addCols(
            count, untreated * ones, 0 * ones, np.inf * ones, count, own, size + own, ones
        )
        self._first_path = drawn + count

    def add(self, paths: dict[int, list[int]]) -> None:
        count = len(paths)
        places = np.concatenate(list(paths.values()))
        columns = np.repeat(np.arange(count), [len(path) for path in paths.values()])
        owners, amounts = self._agents.usage(places)
        usage = np.zeros((count, *self._agents.shape))
        np.add.at(usage, (columns, owners), amounts)
        matrix = np.hstack([usage.reshape(count, -1), np.eye(self._count)[list(paths)]])
        column, row = matrix.nonzero()
        entries = len(row), np.searchsorted(column, np.arange(count)), row, matrix[column, row]
        costs = np.bincount(columns, self._arcs.cost[places])
        self._highs.addCols(count, costs, np.zeros(count), np.full(count, np.inf), *entries)
        self._paths += paths.items()
        self._idle_rounds = np.append(self._idle_rounds, np.zeros(count))

    def solve(self, deadline: float) -> tuple[float, Array, Array]:
        """The least cost, the price of each agent's rows, and the cost of treating each stream."""
        highs = self._highs
        check_time(deadline)
        # HiGHS counts its time over all its runs.
        highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline - time.monotonic(), 0))
        highs.run()
        check_time(deadline)
        value, solution = highs.getObjectiveValue(), highs.getSolution()
        duals, self._weights = np.array(solution.row_dual), np.array(solution.col_value)
        # Paths long idle only slow the solver, and pricing can find them again.
        is_dear = np.array(solution.col_dual)[self._first_path :] > _GAP * value / self._count
        self._idle_rounds = (self._idle_rounds + 1) * is_dear
        dropped = self._idle_rounds > _MOST_IDLE_ROUNDS
        self._idle_rounds = self._idle_rounds[~dropped]
        places = self._first_path + np.flatnonzero(dropped)
        highs.deleteCols(len(places), places)
        self._paths = [path for path, gone in zip(self._paths, dropped, strict=True) if not gone]
        self._weights = np.delete(self._weights, places)
        prices = np.maximum(-duals[: self._size], 0.0).reshape(self._agents.shape)
        return value, prices, duals[self._size :]

    def blends(self) -> list[list[list[int]]]:
        """Empty if some stream is left untreated."""
        if self._weights[self._first_path - self._count : self._first_path].max() > 1e-6:
            return []
        weights = self._weights[self._first_path :]
        blends: list[list[list[int]]] = [[] for _ in range(self._count)]
        for place in np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > 1e-9)]:
            stream, path = self._paths[place]
            blends[stream].append(path)
        return blends
