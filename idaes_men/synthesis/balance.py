"""One solute's compositions throughout a network, and their first and second derivatives.

Given flows and sizes, a unit's fall in y depends on five inputs: ln g, ln l, ln extent, and its
two inlets. On straight lines it is linear in the inlets, and one solve gives every composition.
Otherwise that solve is the step of a Newton iteration. Its matrix also gives the gradients, and
its adjoint the Hessian of the Lagrangian.
"""

from dataclasses import dataclass

import numpy as np

from idaes_men.synthesis.graph import Graph
from idaes_men.synthesis.limits import CompositionLimits
from idaes_men.synthesis.nonlinear import NonlinearUnits
from idaes_men.synthesis.response import FIRST_REMOVAL, Array

# x rises by the fall times g / l, whose logarithm has this gradient in the five inputs.
_RATIO = np.array([1.0, -1.0, 0.0, 0.0, 0.0])[:, None]
_NEWTON_STEPS = 40


@dataclass(frozen=True, slots=True)
class Flows:
    """What every solute shares at one point."""

    nodes: Array
    mixing: Array
    ratios: Array
    response: Array


@dataclass(slots=True)
class State:
    """`gradient` is each unit's fall by its five inputs; `transfer` is outlets by inlets."""

    inlets: Array
    outlets: Array
    falls: Array
    gradient: Array
    transfer: Array
    inverse: Array
    scaled_limits: Array
    limit_matrix: Array


@dataclass(slots=True)
class Sensitivity:
    """Derivatives by the problem's variables."""

    inlets: Array
    outlets: Array
    constraints: Array


@dataclass(slots=True)
class SolutePrices:
    """The Lagrangian by solute at each node's two ends, each unit's fall and its agent's gain."""

    entering: Array
    leaving: Array
    fall: Array
    gain: Array


class SoluteBalance:
    def __init__(self, graph: Graph, solute: int) -> None:
        self.graph, self._removal = graph, FIRST_REMOVAL + solute
        self.limits = CompositionLimits(graph, solute)
        self.nonlinear = NonlinearUnits.among(graph.matches, solute)
        lines = [match.contacts[solute].equilibrium for match in graph.matches]
        self.slopes = np.array([line.gradient(0.0) if line.is_linear else 1.0 for line in lines])
        self._intercepts = np.array([line.rich(0.0) if line.is_linear else 0.0 for line in lines])
        self._supplies, self._outside = np.zeros((2, graph.size))
        for node, stream in enumerate(graph.streams, start=graph.boundary.start):
            self._supplies[node] = stream.supply[solute] if stream.partner is None else 0.0
            if stream.outside is not None:
                self._outside[node] = stream.outside.flow * stream.outside.composition[solute]
        self._first_guess = np.zeros(graph.size)
        for (number, _), node in graph.nodes.items():
            self._first_guess[node] = graph.problem.streams[number].supply[solute]

    def solve(self, flows: Flows, guess: Array | None) -> State:
        count, removal = self.graph.count, flows.response[self._removal]
        gradient = np.empty((5, count))
        gradient[3], gradient[4] = removal[0], -removal[0] * self.slopes
        offsets = -removal[0] * self._intercepts
        if self.nonlinear is None:
            inlets, *solved = self._solve_linear(flows, gradient, offsets)
        else:
            inlets, *solved = self._iterate(flows, gradient, offsets, guess)
        outlets, transfer, inverse = solved
        rich, lean = inlets[:count], inlets[count : 2 * count]
        own = removal[1:4] * (rich - self.slopes * lean - self._intercepts)
        if self.nonlinear is not None:
            own[:, self.nonlinear.columns] = gradient[:3, self.nonlinear.columns]
        gradient[:3] = own
        falls = gradient[3] * rich + gradient[4] * lean + offsets
        scaled, matrix = self.limits.at(np.concatenate([inlets, outlets]))
        return State(inlets, outlets, falls, gradient, transfer, inverse, scaled, matrix)

    def _solve_linear(self, flows: Flows, gradient: Array, offsets: Array) -> list[Array]:
        """With each fall taken as gradient[3] y + gradient[4] x + offset."""
        graph, count, ratios = self.graph, self.graph.count, flows.ratios
        by_rich, by_lean = gradient[3], gradient[4]
        transfer = graph.passed_on.copy()
        cells = [1 - by_rich, -by_lean, ratios * by_rich, 1 + ratios * by_lean]
        transfer.put(graph.unit_cells, np.concatenate(cells))
        constants = self._supplies.copy()
        constants[:count], constants[count : 2 * count] = -offsets, ratios * offsets
        inverse = np.linalg.inv(graph.identity - flows.mixing @ transfer)
        inlets = inverse @ (flows.mixing @ constants + self._outside / flows.nodes)
        return [inlets, transfer @ inlets + constants, transfer, inverse]

    def _iterate(
        self, flows: Flows, gradient: Array, offsets: Array, guess: Array | None
    ) -> list[Array]:
        units, count = self.nonlinear, self.graph.count
        assert units is not None
        nodes = np.concatenate([units.columns, count + units.columns])
        inlets = (self._first_guess if guess is None else guess)[nodes]
        # A guess is a prediction from the last point, so it gets better as the optimiser converges.
        tolerance = 1e-6 if guess is None else 2e-4
        for step in range(_NEWTON_STEPS):
            inlets = units.within_range(inlets)
            rich, lean = inlets.reshape(2, -1)
            falls, own = units.rate(flows.response, flows.ratios, rich, lean)
            gradient[:, units.columns] = own
            offsets[units.columns] = falls - own[3] * rich - own[4] * lean
            solved = self._solve_linear(flows, gradient, offsets)
            change = solved[0][nodes] - inlets
            # Newton's method squares the error, so little is left after this step.
            if (np.abs(change) <= tolerance * np.abs(inlets) + units.negligible).all():
                return solved
            inlets = inlets + change * (1.0 if step < 8 or step % 2 else 0.5)
        raise np.linalg.LinAlgError("the compositions did not converge")

    def differentiate(
        self, flows: Flows, state: State, inputs: Array, shares: Array
    ) -> Sensitivity:
        """`inputs` and `shares` are the slopes of units' first three inputs and ln(node flow)."""
        graph, count = self.graph, self.graph.count
        falls = (state.gradient[:3].T[:, None, :] @ inputs)[:, 0]
        direct = np.zeros((graph.size, inputs.shape[2]))
        direct[:count] = -falls
        gains = falls + state.falls[:, None] * (inputs[:, 0] - inputs[:, 1])
        direct[count : 2 * count] = flows.ratios[:, None] * gains
        mixed = flows.mixing @ direct
        sinks, routes = graph.sinks, graph.pipe_routes
        contrast = state.outlets[graph.sources] - state.inlets[sinks]
        mixed[sinks, routes] += contrast * shares[sinks, routes]
        inlets = state.inverse @ mixed
        outlets = state.transfer @ inlets + direct
        constraints = state.limit_matrix @ np.concatenate([inlets, outlets])
        constraints /= np.hypot(1.0, state.scaled_limits)[:, None]
        return Sensitivity(inlets, outlets, constraints)

    def pinch_guards(self, state: State, sensitivity: Sensitivity) -> tuple[Array, Array]:
        """For each unit on a curve, its rich end's driving force: its slopes, and its least change.

        An agent that runs short saturates, and the rich outlet then leaps. Until then the outlet
        gives no warning, but this driving force does.
        """
        assert self.nonlinear is not None
        rich = self.nonlinear.curved
        lean = rich + self.graph.count
        ends = np.array([state.inlets[lean], state.outlets[lean]]).T
        levels, slopes, _ = self.nonlinear.curves(ends)
        widest, narrowest = state.inlets[rich] - levels.T
        widest = np.where(widest > 1e-6 * np.abs(levels[:, 0]) + 1e-300, widest, np.inf)
        rows = sensitivity.inlets[rich] - slopes[:, 1:] * sensitivity.outlets[lean]
        left = (narrowest / widest).clip(0.0, 1.0)
        # The agent's rise goes with the inverse of its flow, so a straight line understates it.
        return rows / widest[:, None], -0.9 * left * np.maximum(1 - left, 0.3) - 3e-3

    def prices(self, flows: Flows, state: State, multipliers: Array) -> SolutePrices:
        """For the term -multipliers . constraints of the Lagrangian."""
        count, size = self.graph.count, self.graph.size
        direct = -(multipliers / np.hypot(1.0, state.scaled_limits)) @ state.limit_matrix
        by_inlet = (direct[:size] + direct[size:] @ state.transfer) @ state.inverse
        by_outlet = direct[size:] + by_inlet @ flows.mixing
        gain = by_outlet[count : 2 * count] * flows.ratios
        fall = gain - by_outlet[:count]
        return SolutePrices(by_inlet / flows.nodes, by_outlet / flows.nodes, fall, gain)

    @staticmethod
    def by_log_flows(state: State, prices: SolutePrices) -> Array:
        """The Lagrangian by each unit's ln g and ln l, with its inlets held."""
        return prices.fall * state.gradient[:2] + _RATIO[:2] * (prices.gain * state.falls)

    def half_hessian(
        self,
        flows: Flows,
        state: State,
        sensitivity: Sensitivity,
        prices: SolutePrices,
        multipliers: Array,
        inputs: Array,
        scales: Array,
    ) -> Array:
        """A matrix that, added to its transpose, is this solute's share of the Hessian."""
        graph, count = self.graph, self.graph.count
        local = 0.5 * prices.fall * self._fall_hessian(flows, state)
        local[:2] += _RATIO[:2, None] * (
            prices.gain * (state.gradient + 0.5 * _RATIO * state.falls)
        )
        inlets = sensitivity.inlets[: 2 * count].reshape(2, count, -1).transpose(1, 0, 2)
        five = np.concatenate([inputs, inlets], axis=1)
        flat = five.reshape(5 * count, -1)
        half = flat.T @ (local.transpose(2, 0, 1) @ five).reshape(flat.shape)
        contrast = sensitivity.outlets[graph.sources] - sensitivity.inlets[graph.sinks]
        weights = graph.route_pipes * prices.entering[graph.sinks] * scales[:, None]
        half[: len(scales)] += weights @ contrast
        scaled, rows = state.scaled_limits, sensitivity.constraints
        weights = 0.5 * multipliers / np.hypot(1.0, scaled)
        half += (rows.T * (weights * scaled)) @ rows
        if self.nonlinear is not None:
            slopes = np.concatenate([sensitivity.inlets, sensitivity.outlets])
            compositions = np.concatenate([state.inlets, state.outlets])
            for own, ends, shares, bend in self.limits.bends(compositions):
                lean = shares @ slopes[ends]
                half += (lean.T * (weights[own] * bend)) @ lean
        return half

    def _fall_hessian(self, flows: Flows, state: State) -> Array:
        count, removal = self.graph.count, flows.response[self._removal]
        rich, lean = state.inlets[:count], state.inlets[count : 2 * count]
        hessian = np.zeros((5, 5, count))
        forces = rich - self.slopes * lean - self._intercepts
        hessian[:3, :3] = (removal[4:] * forces).reshape(3, 3, count)
        hessian[3, :3] = hessian[:3, 3] = removal[1:4]
        hessian[4, :3] = hessian[:3, 4] = -self.slopes * removal[1:4]
        if (units := self.nonlinear) is not None:
            inlets = rich[units.columns], lean[units.columns]
            hessian[:, :, units.columns] = units.hessian(flows.response, flows.ratios, *inlets)
        return hessian
