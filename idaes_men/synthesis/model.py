"""One structure as a small smooth problem in its route flows and unit extents.

Every composition follows from those, so none is a variable and every point is a real network.
The variables are each route's flow over its scale, then each unit's ln(extent).
"""

from dataclasses import dataclass

import numpy as np

from idaes_men.physics.economics import total_annual_cost
from idaes_men.synthesis.balance import Flows, Sensitivity, SoluteBalance, SolutePrices, State
from idaes_men.synthesis.graph import Graph
from idaes_men.synthesis.layout import BOUNDARY
from idaes_men.synthesis.problem import TIE_BREAK
from idaes_men.synthesis.response import CAPITAL, UTILITIES, Array, UnitResponse

NO_STEADY_STATE = (np.linalg.LinAlgError, ArithmeticError)
"""What evaluating a network raises when its compositions cannot be found."""


@dataclass(slots=True)
class Point:
    """The network at given flows and extents. `cost` is `tac` with the search's own charges."""

    route_flows: Array
    extents: Array
    flows: Flows
    states: list[State]
    constraints: Array
    shortfalls: Array
    tac: float
    cost: float
    violation: float


@dataclass(slots=True)
class Slopes:
    """First derivatives by the variables. `inputs` is of each unit's ln g, ln l and ln extent."""

    scales: Array
    inputs: Array
    solutes: list[Sensitivity]
    cost: Array
    constraints: Array


@dataclass(slots=True)
class Prices:
    """The Lagrangian's derivatives: by solute, by unit response, and by each unit's ln flows."""

    solutes: list[SolutePrices]
    response: Array
    log_flows: Array


class NetworkModel:
    """Constraints are ordered: each solute's limits, hydraulic margins, then spending limits."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self.problem = graph, graph.problem
        self.balances = [SoluteBalance(graph, s) for s in range(self.problem.solute_count)]
        slopes = np.array([balance.slopes for balance in self.balances])
        self.any_nonlinear = any(balance.nonlinear for balance in self.balances)
        self.respond = UnitResponse(graph.matches, slopes, self.any_nonlinear)
        self._rows: list[slice] = []
        self.target_rows: dict[tuple[int, int], int] = {}
        start = 0
        for solute, balance in enumerate(self.balances):
            self._rows.append(slice(start, start + len(balance.limits.bounds)))
            for stream, row in balance.limits.target_rows.items():
                self.target_rows[stream, solute] = start + row
            start = self._rows[-1].stop
        self._margin_rows = slice(start, start + len(self.respond.margin_units))
        self._describe_costs()

    def _describe_costs(self) -> None:
        graph, problem = self.graph, self.problem
        by_stream = graph.passes[graph.boundary]
        self._agent_costs = np.array([stream.annual_cost for stream in graph.streams]) @ by_stream
        charges = [s.tie_break + (s.outside.price if s.outside else 0.0) for s in graph.streams]
        self._route_charges = np.array(charges) @ by_stream
        self._extent_charge = 0.1 * TIE_BREAK * problem.cost_scale
        self._traded = [
            (stream.outside, routes)
            for stream, routes in zip(graph.streams, by_stream, strict=True)
            if stream.outside and stream.outside.price_slope
        ]
        # Each spending limit as its bound, then its weights on investment and on operating cost.
        rows = [(cap.limit, 1.0, cap.operating_weight) for cap in problem.rules.spending]
        self._spending = np.array(rows).reshape(-1, 3)
        self._spending /= np.maximum(self._spending[:, :1], 1e-2 * problem.cost_scale)

    def evaluate(
        self, route_flows: Array, extents: Array, guesses: list[Array] | None = None
    ) -> Point:
        count = self.graph.count
        nodes, mixing = self.graph.mix(route_flows)
        response = self.respond(np.concatenate([nodes[: 2 * count], extents]).reshape(3, -1))
        flows = Flows(nodes, mixing, nodes[:count] / nodes[count : 2 * count], response)
        states, rows = [], []
        for solute, balance in enumerate(self.balances):
            states.append(balance.solve(flows, guesses[solute] if guesses else None))
            rows.append(np.arcsinh(states[-1].scaled_limits) - balance.limits.bounds)
        capital, utilities = response[CAPITAL : UTILITIES + 1, 0].sum(axis=1).tolist()
        operating = float(self._agent_costs @ route_flows) + utilities
        if self.respond.margin_units.size:
            rows.append(response[self.respond.margin_outputs, 0, self.respond.margin_units])
        if self._spending.size:
            rows.append(self._spending @ [1.0, -capital, -operating])
        constraints = np.concatenate(rows)
        tac = total_annual_cost(operating, capital, self.problem.recovery_factor)
        cost = tac + self._route_charges @ route_flows + self._extent_charge * extents.sum()
        for outside, routes in self._traded:
            cost += 0.5 * outside.price_slope * (routes @ route_flows - outside.own_flow) ** 2
        shortfalls = np.maximum(-constraints, 0.0)
        totals = tac, float(cost), float(shortfalls.sum())
        return Point(route_flows, extents, flows, states, constraints, shortfalls, *totals)

    def differentiate(self, point: Point) -> Slopes:
        graph, count, route_count = self.graph, self.graph.count, len(self.graph.routes)
        shares = graph.passes / point.flows.nodes[:, None]
        # A route is measured against the smallest flow that it joins.
        scales = 1 / shares.max(axis=0)
        shares *= scales
        inputs = np.zeros((count, 3, route_count + count))
        inputs[:, 0, :route_count] = shares[:count]
        inputs[:, 1, :route_count] = shares[count : 2 * count]
        inputs[:, 2, route_count:] = graph.identity[:count, :count]
        solutes = [
            balance.differentiate(point.flows, state, inputs, shares)
            for balance, state in zip(self.balances, point.states, strict=True)
        ]
        rows = [sensitivity.constraints for sensitivity in solutes]
        gradients = point.flows.response[:, 1:4].transpose(0, 2, 1)
        costs = gradients[CAPITAL : UTILITIES + 1].reshape(2, -1) @ inputs.reshape(3 * count, -1)
        costs[1, :route_count] += self._agent_costs * scales
        if (units := self.respond.margin_units).size:
            margins = gradients[self.respond.margin_outputs, units]
            rows.append((margins[:, None, :] @ inputs[units])[:, 0])
        if self._spending.size:
            rows.append(-self._spending[:, 1:] @ costs)
        cost = total_annual_cost(costs[1], costs[0], self.problem.recovery_factor)
        cost[:route_count] += self._route_charges * scales
        cost[route_count:] += self._extent_charge * point.extents
        for outside, routes in self._traded:
            excess = routes @ point.route_flows - outside.own_flow
            cost[:route_count] += outside.price_slope * excess * routes * scales
        return Slopes(scales, inputs, solutes, cost, np.concatenate(rows))

    def pinch_guards(self, point: Point, slopes: Slopes) -> tuple[Array, Array]:
        """Rows that keep a step short of a pinch on a curve, and the least that each may be."""
        rows, floors = [np.zeros((0, len(slopes.cost)))], [np.zeros(0)]
        for balance, state, own in zip(self.balances, point.states, slopes.solutes, strict=True):
            if balance.nonlinear is not None and balance.nonlinear.curved.size:
                more_rows, more_floors = balance.pinch_guards(state, own)
                rows.append(more_rows)
                floors.append(more_floors)
        return np.concatenate(rows), np.concatenate(floors)

    def prices(self, point: Point, multipliers: Array) -> Prices:
        """For the Lagrangian, cost - multipliers . constraints."""
        response = point.flows.response
        capital, operating = multipliers[self._margin_rows.stop :] @ self._spending[:, 1:]
        weighted = (self.problem.recovery_factor + capital) * response[CAPITAL]
        weighted += (1 + operating) * response[UTILITIES]
        if (units := self.respond.margin_units).size:
            weights = np.zeros((len(response), 1, self.graph.count))
            weights[self.respond.margin_outputs, 0, units] = multipliers[self._margin_rows]
            weighted -= (weights * response).sum(axis=0)
        solutes, log_flows = [], weighted[1:3]
        for balance, state, rows in zip(self.balances, point.states, self._rows, strict=True):
            solutes.append(balance.prices(point.flows, state, multipliers[rows]))
            log_flows = log_flows + balance.by_log_flows(state, solutes[-1])
        return Prices(solutes, weighted, log_flows)

    def hessian(self, point: Point, slopes: Slopes, multipliers: Array) -> Array:
        """Of the Lagrangian."""
        count, inputs, scales = self.graph.count, slopes.inputs, slopes.scales
        prices = self.prices(point, multipliers)
        local = prices.response[4:].copy()
        # Units are differentiated in ln(flow), but the variables are the flows themselves.
        local[0] -= prices.log_flows[0]
        local[4] -= prices.log_flows[1]
        local[8] += self._extent_charge * point.extents
        flat = inputs.reshape(3 * count, -1)
        half = 0.5 * flat.T @ (local.T.reshape(count, 3, 3) @ inputs).reshape(flat.shape)
        for solute, balance in enumerate(self.balances):
            own = point.states[solute], slopes.solutes[solute], prices.solutes[solute]
            rows = multipliers[self._rows[solute]]
            half += balance.half_hessian(point.flows, *own, rows, inputs, scales)
        for outside, routes in self._traded:
            row = routes * scales
            half[: len(row), : len(row)] += 0.5 * outside.price_slope * np.outer(row, row)
        return half + half.T

    def activity(self, point: Point) -> Array:
        """Each unit's load as a share of what its rich side has left to give, at its largest."""
        graph, shares = self.graph, []
        for solute, state in enumerate(point.states):
            left = []
            for match, inlet in zip(graph.matches, state.inlets.tolist(), strict=False):
                stream = self.problem.streams[match.rich]
                room = inlet - stream.floor[solute]
                flow = point.flows.nodes[graph.nodes[match.rich, BOUNDARY]]
                left.append(flow * min(room, match.contacts[solute].needed_fall or room))
            shares.append(point.flows.nodes[: graph.count] * state.falls / np.maximum(left, 1e-300))
        return np.max(shares, axis=0)
