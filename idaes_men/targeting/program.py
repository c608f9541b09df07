"""A linear or mixed-integer programme, built from arrays and solved by HiGHS."""

import math
import time
from dataclasses import dataclass
from typing import Any, TypeAlias

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from idaes_men.targeting.cutoff import require_time

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int64]

_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}
_SIMPLEX_ROWS = 700
"""Past this, long cascades make the simplex method several times slower than an interior point."""


@dataclass(frozen=True)
class Solution:
    """A feasible point. `bound` is what no point can beat; `duals` are by row."""

    values: Floats
    duals: Floats
    objective: float
    bound: float
    optimal: bool


class Program:
    """Add columns, rows and entries, then minimise. Callers scale their numbers to about 1."""

    def __init__(self) -> None:
        self.column_count = self.row_count = 0
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[list[NDArray[Any]]] = []

    def columns(
        self, count: int, lower: ArrayLike = 0.0, upper: ArrayLike = math.inf, whole: bool = False
    ) -> Indices:
        self._columns.append(_stacked(count, lower, upper, whole))
        self.column_count += count
        return np.arange(self.column_count - count, self.column_count)

    def rows(
        self, count: int, lower: ArrayLike = -math.inf, upper: ArrayLike = math.inf
    ) -> Indices:
        self._rows.append(_stacked(count, lower, upper))
        self.row_count += count
        return np.arange(self.row_count - count, self.row_count)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Set coefficients. The arguments broadcast, and each place may be set only once."""
        self._entries.append([part.ravel() for part in np.broadcast_arrays(rows, columns, values)])

    def minimize(
        self,
        costs: list[tuple[ArrayLike, ArrayLike]],
        *,
        limits: tuple[ArrayLike, ArrayLike] | None = None,
        start: Floats | None = None,
        deadline: float = math.inf,
        **options: float | str,
    ) -> Solution | None:
        """Minimise the (columns, costs) given, or return None if no feasible point is found.

        `limits` replaces some columns' upper bounds, and `start` is a known point.
        """
        deadline = min(deadline, require_time())
        if not self.column_count:
            return Solution(np.empty(0), np.empty(0), 0.0, 0.0, optimal=True)
        model = self._model(costs, limits)
        whole = len(model.integrality_) > 0
        if not whole and self.row_count > _SIMPLEX_ROWS:
            options = {"solver": "ipm", **options}
        if deadline < math.inf:
            options = {"time_limit": max(deadline - time.monotonic(), 1e-3), **options}
        highs = highspy.Highs()
        for name, value in {**_OPTIONS, "threads": 1, **options}.items():
            highs.setOptionValue(name, value)
        highs.passModel(model)
        if start is not None:
            highs.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        if highs.run() == highspy.HighsStatus.kError:
            # HiGHS has one pool of threads a process, and refuses a size other than the pool's.
            highs.setOptionValue("threads", 0)
            highs.run()
        require_time()
        info, found = highs.getInfo(), highs.getSolution()
        optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        if not (optimal or (whole and info.primal_solution_status == 2)):
            return None
        objective = info.objective_function_value
        bound = info.mip_dual_bound if whole else objective
        return Solution(
            np.array(found.col_value), np.array(found.row_dual), objective, bound, optimal
        )

    def _model(
        self,
        costs: list[tuple[ArrayLike, ArrayLike]],
        limits: tuple[ArrayLike, ArrayLike] | None,
    ) -> Any:
        model = highspy.HighsLp()
        model.num_col_, model.num_row_ = self.column_count, self.row_count
        lower, upper, whole = np.hstack(self._columns)
        if limits is not None:
            upper[np.asarray(limits[0], dtype=int)] = limits[1]
        objective = np.zeros(self.column_count)
        for columns, cost in costs:
            objective[np.asarray(columns, dtype=int)] += cost
        model.col_cost_, model.col_lower_, model.col_upper_ = objective, lower, upper
        model.row_lower_, model.row_upper_ = np.hstack(self._rows)
        rows, places, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        order = np.argsort(places, kind="stable")
        model.a_matrix_.start_ = np.searchsorted(places[order], np.arange(self.column_count + 1))
        model.a_matrix_.index_ = rows[order].astype(np.int32)
        model.a_matrix_.value_ = values[order].astype(float)
        if whole.any():
            model.integrality_ = [highspy.HighsVarType(int(flag)) for flag in whole]
        return model


def _stacked(count: int, *parts: ArrayLike) -> Floats:
    block = np.empty((len(parts), count))
    for row, part in zip(block, parts, strict=True):
        row[:] = part
    return block
