"""Newton's method for one structure: sequential quadratic programming in a trust region.

Broken constraints get a slack with a price, so an infeasible structure still converges, to its
least violation, with multipliers that show what it lacks.
"""

import time
from dataclasses import dataclass

import numpy as np

from idaes_men.synthesis.model import NO_STEADY_STATE, NetworkModel, Point
from idaes_men.synthesis.response import Array
from idaes_men.synthesis.subproblem import Duals, Freedom, Mask, Step, Subproblem

_FIRST_PENALTY, _LAST_PENALTY = 10.0, 1e4
# A unit is idle if it does this little, or that little while it shrinks as fast as it may.
_IDLE_ACTIVITY, _FADING_ACTIVITY, _FADING = 2e-3, 0.04, 0.62
_HOPELESS_COST = 1.3
"""A point that costs this many times the cutoff, and has to spend more, is given up."""


@dataclass(frozen=True)
class Accuracy:
    """When to stop: the relative gain still on offer, and the violation that counts as none.

    A violation up to `curable` also does, if the next step would cure it at next to no cost.
    If the iterations run out, up to `curing_steps` more seek only to meet the limits.
    """

    gain: float
    violation: float
    iterations: int
    curable: float = 0.0
    least_radius: float = 1e-7
    drops_idle: bool = False
    curing_steps: int = 0


SEARCHING = Accuracy(5e-5, 5e-5, iterations=40, curable=0.01, least_radius=3e-4, drops_idle=True)
EXACT = Accuracy(1e-9, 3e-9, iterations=60, curing_steps=5)
AS_IT_STANDS = Accuracy(0.0, 5e-8, iterations=0)


@dataclass(slots=True)
class Optimum:
    """`value` estimates the least cost of this structure, with a penalty if it is infeasible."""

    point: Point
    multipliers: Array
    value: float
    violation: float
    feasible: bool
    flow_prices: Array
    idle: tuple[int, ...] = ()


class Solver:
    """One run of the method, with each extent held between `lower` and `upper`."""

    def __init__(
        self, model: NetworkModel, flows: Array, extents: Array, lower: Array, upper: Array
    ) -> None:
        self.model, self._freedom = model, Freedom(model, lower, upper)
        self.point = model.evaluate(flows, np.clip(extents, lower, upper))
        self._reference = max(self.point.cost, 1e-3 * model.problem.cost_scale)
        self._weights = np.zeros(len(self.point.constraints))
        # At first, every total and every extent is taken to be at its limit if it is there.
        totals = np.full(len(self._freedom.exact_total), 1e-300)
        self._duals = Duals(self._weights, totals, self._freedom.variables >= len(flows))
        self._penalty, self._radius = _FIRST_PENALTY, 0.7
        self._before_raising: Point | None = None
        self._is_curable = False

    def run(
        self,
        multipliers: Array,
        accuracy: Accuracy,
        cutoff: float,
        deadline: float,
        may_idle: Mask | None = None,
    ) -> Optimum:
        """Stops early once the optimum is clearly above `cutoff`, or a unit has gone idle."""
        first = np.minimum(multipliers / self._reference, _FIRST_PENALTY)
        self._duals = Duals(first, self._duals.totals, self._duals.held_bounds)
        idle_before = np.zeros(self.model.graph.count, dtype=bool)
        steps = accuracy.iterations + accuracy.curing_steps
        for iteration in range(steps if self._freedom.variables.size else 0):
            if iteration >= accuracy.iterations:
                if self.point.violation <= 10 * accuracy.violation:
                    break
                # Each step along a flat valley breaks the limits anew, by its length squared.
                self._radius = min(self._radius, 30 * self.point.violation)
            extents = self.point.extents
            if time.monotonic() > deadline or not self._iterate(accuracy, cutoff, iteration):
                break
            if may_idle is not None and iteration:
                fades = self.point.extents < _FADING * extents
                least = np.where(fades, _FADING_ACTIVITY, _IDLE_ACTIVITY)
                idle = (self.model.activity(self.point) < least) & may_idle
                if (idle & idle_before).any():
                    return self._result(accuracy, np.flatnonzero(idle & idle_before).tolist())
                idle_before = idle
        return self._result(accuracy, [])

    def _result(self, accuracy: Accuracy, idle: list[int]) -> Optimum:
        point, violation = self.point, self.point.violation
        feasible = self._is_curable or violation <= 10 * accuracy.violation
        charge = max(self._charge(point.shortfalls), 0.0 if feasible else self._penalty * violation)
        value = point.cost + self._reference * charge
        multipliers = self._duals.constraints * self._reference
        flow_prices = np.zeros(len(self._freedom.streams))
        flow_prices[self._freedom.streams] = self._duals.totals * self._reference
        if not feasible and self._before_raising is not None:
            # Chasing the impossible inflates every size, which would be a poor start for the next.
            point = self._before_raising
            multipliers *= _FIRST_PENALTY / self._penalty
        return Optimum(point, multipliers, value, violation, feasible, flow_prices, tuple(idle))

    def _charge(self, shortfalls: Array) -> float:
        """Each limit is worth about its own multiplier, until it is missed by far."""
        return float((self._weights + 0.01 * shortfalls) @ shortfalls)

    def _merit(self, point: Point) -> float:
        return point.cost / self._reference + self._charge(point.shortfalls)

    def _iterate(self, accuracy: Accuracy, cutoff: float, iteration: int) -> bool:
        """Take one step. False means that there is no point in another."""
        point = self.point
        model = Subproblem(self.model, self._freedom, point, self._duals, self._reference)
        while self._radius > accuracy.least_radius:
            step = model.solve(point.constraints, self._radius, self._penalty)
            if step is None:
                self._radius *= 0.25
                continue
            self._adopt(step.duals)
            charge, remaining = self._charge(point.shortfalls), step.shortfalls.sum()
            merit, length = self._merit(point), np.abs(step.move).max()
            gain = charge - self._charge(step.shortfalls) - step.change
            if iteration and self._is_hopeless(step, merit, gain, cutoff):
                return False
            if gain < accuracy.gain * merit:
                is_near = point.violation < accuracy.curable and remaining < 1e-9
                self._is_curable = is_near and charge < accuracy.gain
                if self._is_curable or point.violation <= accuracy.violation:
                    return False
            if remaining > 0.9 * point.violation > accuracy.violation and gain < 2e-3 * merit:
                return self._raise_penalty(cutoff)
            if self._try(model, step.move, merit - 0.02 * gain):
                if length > 0.8 * self._radius or self._radius < 0.1:
                    self._radius = min(1.5 * self._radius, 0.9)
                return True
            self._radius = 0.35 * min(length, self._radius)
        return False

    def _is_hopeless(self, step: Step, merit: float, gain: float, cutoff: float) -> bool:
        if step.change > 0 and self.point.cost > _HOPELESS_COST * cutoff:
            return True
        if np.abs(step.move).max() > 0.6 * self._radius:
            # The trust region hides some of the gain.
            return (merit - 4 * gain) * self._reference > 1.03 * cutoff
        return (merit - 2 * gain) * self._reference > cutoff

    def _adopt(self, duals: Duals) -> None:
        self._duals, largest = duals, duals.constraints.max(initial=0.0)
        own = np.minimum(1.3 * duals.constraints, max(largest, self._penalty))
        least = max(0.01 * min(largest, 1.0), 3e-4)
        self._weights = np.maximum(np.maximum(own, least), 0.5 * self._weights)

    def _raise_penalty(self, cutoff: float) -> bool:
        """Stuck short of feasibility: either the price of violation is too low, or it is real."""
        if self._merit(self.point) * self._reference > cutoff or self._penalty >= _LAST_PENALTY:
            return False
        self._before_raising = self._before_raising or self.point
        self._penalty *= 32
        self._radius = max(self._radius, 0.5)
        return True

    def _try(self, model: Subproblem, move: Array, needed: float) -> bool:
        try:
            trial = self._moved(model, move)
            if not self._merit(trial) <= needed and 0 < trial.violation < self.point.violation + 4:
                # A good step along a curved constraint can look bad; correct it to second order.
                bent = trial.constraints - model.jacobian @ move
                if (corrected := model.solve(bent, self._radius, self._penalty)) is not None:
                    trial = self._moved(model, corrected.move)
        except NO_STEADY_STATE:
            return False
        if self._merit(trial) <= needed:
            self.point = trial
            return True
        return False

    def _moved(self, model: Subproblem, move: Array) -> Point:
        point, routes, scales = self.point, len(self.point.route_flows), model.slopes.scales
        change = np.zeros(routes + len(point.extents))
        change[self._freedom.variables] = move
        flows = point.route_flows + change[:routes] * scales
        flows[flows < 1e-9 * scales] = 0.0
        extents = np.clip(point.extents * np.exp(change[routes:]), *self._freedom.extent_range)
        guesses = None
        if self.model.any_nonlinear:
            solutes = zip(point.states, model.slopes.solutes, strict=True)
            guesses = [state.inlets + slopes.inlets @ change for state, slopes in solutes]
        return self.model.evaluate(flows, extents, guesses)
