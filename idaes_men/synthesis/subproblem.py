"""The quadratic programme that gives one step of Newton's method."""

import math
from dataclasses import dataclass

import daqp
import numpy as np
from numpy.typing import NDArray

from idaes_men.synthesis.model import NetworkModel, Point
from idaes_men.synthesis.response import Array

_UNBOUNDED = 1e30
Mask = NDArray[np.bool_]


class Freedom:
    """What can vary in one structure, with each extent held between `lower` and `upper`."""

    def __init__(self, model: NetworkModel, lower: Array, upper: Array) -> None:
        graph = model.graph
        self.extent_range = lower, upper
        self.log_lower, self.log_upper = np.log(lower), np.log(upper)
        routes_of_stream = graph.passes[graph.boundary]
        given = np.array([stream.kind == "rich" for stream in graph.streams])
        self.streams = ~given | (routes_of_stream.sum(axis=1) > 1)
        routes = self.streams @ routes_of_stream > 0
        self.variables = np.flatnonzero(np.concatenate([routes, lower < upper]))
        self.sides = graph.passes[: 2 * graph.count] @ routes > 0
        self.exact_total = np.array([stream.is_rich for stream in graph.streams])[self.streams]
        self.total_floors = np.where(self.exact_total, 0.0, -_UNBOUNDED)
        self.min_flows = np.array(
            [(match.min_rich_flow, match.min_lean_flow) for match in graph.matches]
        ).T.ravel()
        self.no_limit = np.full(len(graph.routes), _UNBOUNDED)


@dataclass(frozen=True, slots=True)
class Duals:
    """Of the constraints and the streams' totals, over the reference cost; and the bounds held."""

    constraints: Array
    totals: Array
    held_bounds: Mask


@dataclass(frozen=True, slots=True)
class Step:
    """`shortfalls` are what it is expected to leave, and `change` its expected relative cost."""

    move: Array
    duals: Duals
    shortfalls: Array
    change: float


class Subproblem:
    """The quadratic model at one point, over the variables that are free."""

    def __init__(
        self, model: NetworkModel, freedom: Freedom, point: Point, duals: Duals, reference: float
    ) -> None:
        self.slopes = slopes = model.differentiate(point)
        self._freedom, graph, free = freedom, model.graph, freedom.variables
        routes = len(point.route_flows)
        self._gradient = slopes.cost[free] / reference
        self.jacobian = slopes.constraints[:, free]
        log_extents = np.log(point.extents)
        self._lowest = np.concatenate(
            [-point.route_flows / slopes.scales, freedom.log_lower - log_extents]
        )[free]
        self._highest = np.concatenate([freedom.no_limit, freedom.log_upper - log_extents])[free]
        total_rows = np.zeros((len(graph.totals), len(slopes.cost)))
        total_rows[:, :routes] = graph.totals * slopes.scales
        norms = np.abs(total_rows).max(axis=1)
        self._total_scales = norms[freedom.streams]
        self._total_rows = (total_rows / norms[:, None])[freedom.streams][:, free]
        room = ((graph.total_limits - graph.totals @ point.route_flows) / norms)[freedom.streams]
        self._room = np.where(freedom.exact_total, 0.0, np.maximum(room, 0.0))
        flow_inputs = slopes.inputs[:, :2].transpose(1, 0, 2).reshape(2 * graph.count, -1)
        floors = freedom.min_flows / point.flows.nodes[: 2 * graph.count] - 1
        self._unit_floors = np.minimum(floors, 0.0)[freedom.sides]
        guards, self._guard_floors = model.pinch_guards(point, slopes)
        own_rows = np.concatenate([flow_inputs[freedom.sides], guards])[:, free]
        self._rows = np.concatenate([self.jacobian, self._total_rows, own_rows])
        # A limit is near a logarithm, as suits sizes. Where only flow can help, the outlet is
        # linear in it, and asking for more than the whole of it would overshoot.
        self._most_gain = 1.15 + 2 * np.abs(slopes.constraints[:, routes:]).sum(axis=1)
        hessian = model.hessian(point, slopes, duals.constraints * reference)
        self._convexify(hessian[free][:, free] / reference, point.constraints, duals)

    def _convexify(self, hessian: Array, constraints: Array, duals: Duals) -> None:
        """Make the Hessian positive definite, leaving it unchanged along the active constraints."""
        active = (duals.constraints > 0) & (constraints < 0.05) & (constraints > -0.2)
        full = self._freedom.exact_total | ((duals.totals != 0) & (self._room < 1e-9))
        rows = np.concatenate([self.jacobian[active], self._total_rows[full]])
        at_bound = duals.held_bounds & ((self._lowest > -1e-9) | (self._highest < 1e-9))
        stiffness = 2 * np.abs(hessian).max() + 1e-3
        weighted = rows.T * (stiffness / ((rows * rows).sum(axis=1) + 1e-2))
        hessian = hessian + weighted @ rows
        hessian.flat[:: len(hessian) + 1] += stiffness * at_bound
        self._linear = self._gradient + weighted[:, : active.sum()] @ constraints[active]
        values, vectors = np.linalg.eigh(hessian)
        self._hessian = (vectors * np.maximum(np.abs(values), 1e-7 * stiffness)) @ vectors.T

    def solve(self, constraints: Array, radius: float, penalty: float) -> Step | None:
        """Each broken constraint gets a slack, at the price `penalty`."""
        count, broken = len(self._linear), np.flatnonzero(constraints < 0)
        size, totals = (
            count + len(broken),
            slice(len(constraints), len(constraints) + len(self._room)),
        )
        slacks = np.arange(count, size)
        hessian = np.zeros((size, size))
        hessian[:count, :count] = self._hessian
        hessian[slacks, slacks] = 0.01 * penalty
        rows = np.zeros((len(self._rows), size))
        rows[:, :count] = self._rows
        rows[broken, slacks] = 1.0
        asked = np.minimum(-constraints, self._most_gain)
        lower = np.concatenate(
            [
                np.maximum(self._lowest, -radius),
                np.zeros(len(broken)),
                asked,
                self._freedom.total_floors,
                np.maximum(self._unit_floors, math.expm1(-radius)),
                self._guard_floors,
            ]
        )
        upper = np.full(len(lower), _UNBOUNDED)
        upper[:count] = np.minimum(self._highest, radius)
        upper[size:][totals] = self._room
        linear = np.concatenate([self._linear, np.full(len(broken), penalty)])
        answer, _, status, info = daqp.solve(
            hessian, linear, rows, upper, lower, primal_tol=1e-10, eq_reduction=-1
        )
        if status < 1:
            return None
        move, by_row = answer[:count], info["lam"][size:]
        duals = Duals(
            np.maximum(-by_row[: totals.start], 0.0),
            by_row[totals] / self._total_scales,
            info["lam"][:count] != 0,
        )
        shortfalls = np.zeros(len(constraints))
        shortfalls[broken] = np.maximum(answer[count:], 0.0) * -constraints[broken] / asked[broken]
        return Step(
            move, duals, shortfalls, float((self._linear + 0.5 * move @ self._hessian) @ move)
        )
