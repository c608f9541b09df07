"""Agent flows and sizes that do given duties exactly, for many units at once."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from idaes_men.physics import curved, transfer
from idaes_men.physics.algebra import Scalar
from idaes_men.physics.equilibrium import Equilibrium
from idaes_men.synthesis.problem import Match
from idaes_men.synthesis.response import Array

_IDEAL_STAGES = (1, 2, 3, 4, 5, 6, 8, 11, 16)
_TIMES_LEAST_FLOW = (1.02, 1.07, 1.16, 1.3, 1.55, 2.0, 3.0)
_LOG_ABSORPTIONS = 0.1 * np.sinh(np.linspace(-5.3, 5.7, 1500))
# More than the table's error, so that a flow read from it is always enough.
_SPARE_FLOW = 2e-4
_SHARES = np.linspace(0.0, 1.0, 33)


@dataclass(frozen=True)
class Duties(ABC):
    """What units must do. The numbers are floats, or arrays of one length.

    `match` stands for all of them in its equipment and its limits on size.
    """

    match: Match
    equilibrium: Equilibrium
    min_approach: Scalar
    rich_flow: Scalar
    rich_in: Scalar
    rich_out: Scalar
    lean_in: Scalar

    @property
    def load(self) -> Scalar:
        return self.rich_flow * (self.rich_in - self.rich_out)

    def lean_out(self, flow: Scalar) -> Scalar:
        return self.lean_in + self.load / flow

    @property
    @abstractmethod
    def least_flow(self) -> Scalar:
        """The agent that would somewhere come to the minimum approach."""

    @abstractmethod
    def extent_at(self, flow: Scalar) -> Scalar:
        """Not rounded."""

    @abstractmethod
    def exact_flow(self, stages: float, ample_flow: float) -> float:
        """For one unit, which can do its duty with `ample_flow`."""

    @abstractmethod
    def _whole_options(self, levels: Array) -> tuple[Array, Array]: ...

    def options(self, levels: Array) -> tuple[Array, Array]:
        """Agent flows and extents, with a row for each option and a column for each duty."""
        if self.match.whole:
            return self._whole_options(levels)
        flows = self._flows(levels)
        return flows, self.extent_at(flows)

    def _flows(self, levels: Array) -> Array:
        flows = [times * self.least_flow for times in _TIMES_LEAST_FLOW]
        # An outlet just on one of the agent's levels wastes none of its span.
        above = np.searchsorted(levels, self.lean_out(self.least_flow))
        for below in (1, 2) if len(levels) > 1 else ():
            rise = levels[np.maximum(above - below, 0)] - self.lean_in
            flows.append(np.where(rise > 0, (1 + 1e-9) * self.load / rise, np.nan))
        return np.array(flows)

    def allows(self, flow: Scalar, extent: Scalar) -> Scalar:
        """Whether a unit keeps its approach, its limits on size and its hydraulic limits."""
        match = self.match
        allowed = (flow >= self.least_flow) & (match.min_extent <= extent)
        allowed = allowed & (extent <= match.max_extent)
        for margin in match.installation.equipment.operating_margins(self.rich_flow, flow).values():
            allowed = allowed & (margin >= 0)
        return allowed


class StraightDuties(Duties):
    """The line's slope and intercept may be arrays too."""

    @cached_property
    def least_flow(self) -> Scalar:
        return self.load / (self.equilibrium.lean(self.rich_in) - self.min_approach - self.lean_in)

    @cached_property
    def _removal(self) -> Scalar:
        return (self.rich_in - self.rich_out) / (self.rich_in - self.equilibrium.rich(self.lean_in))

    def _absorption(self, flow: Scalar) -> Scalar:
        return transfer.absorption_factor(self.rich_flow, flow, self.equilibrium.gradient(0.0))

    def extent_at(self, flow: Scalar) -> Scalar:
        inlet_force = self.rich_in - self.equilibrium.rich(self.lean_out(flow))
        outlet_force = self.rich_out - self.equilibrium.rich(self.lean_in)
        return self.match.installation.equipment.required_extent(
            self.rich_in - self.rich_out, inlet_force, outlet_force, self._absorption(flow)
        )

    def _whole_options(self, levels: Array) -> tuple[Array, Array]:
        counts = sorted({1, *(math.ceil(n / self.match.efficiency) for n in _IDEAL_STAGES)})
        flows = np.array([self._tabled_flow(count) for count in counts])
        return flows, np.broadcast_to(np.array(counts, dtype=float)[:, None], flows.shape)

    def _tabled_flow(self, stages: float) -> Scalar:
        """Slightly more agent than these stages need; NaN if no sensible flow will do."""
        table = _removal_table(stages * self.match.efficiency)
        log_absorption = np.interp(_odds(self._removal), *table, left=np.nan, right=np.nan)
        return np.exp(log_absorption + _SPARE_FLOW) / self._absorption(1.0)

    def exact_flow(self, stages: float, ample_flow: float) -> float:
        flow = self._tabled_flow(stages)
        for width in (20 * _SPARE_FLOW, 1e-6):
            flows = flow * (1 + width * (_SHARES - 0.5))
            removals = self.match.installation.equipment.removal(stages, self._absorption(flows))
            flow = np.interp(self._removal, removals, flows)
        return min(float(flow), ample_flow)


class CurvedDuties(Duties):
    """All on the curve of `match`."""

    @cached_property
    def least_flow(self) -> Scalar:
        highest = self.equilibrium.lean(self.rich_in) - self.min_approach
        widest = np.minimum(highest, self.match.contacts[0].top) - self.lean_in
        rises = np.multiply.outer(_SHARES[1:] ** 2, widest)
        needed = self.equilibrium.rich(self.lean_in + self.min_approach + rises) - self.rich_out
        needed[-1] = self.rich_in - self.rich_out
        # A little over, for a tangent that falls between the samples.
        return 1.005 * self.rich_flow * (needed / rises).max(axis=0)

    def extent_at(self, flow: Scalar) -> Scalar:
        # The physics is slow on curves, and does no work for a unit with no fall.
        wanted = flow >= self.least_flow
        ends = self.rich_in, np.where(wanted, self.rich_out, self.rich_in), self.lean_in
        equipment = self.match.installation.equipment
        extent = curved.required_extent(equipment, self.equilibrium, *ends, self.lean_out(flow))
        return np.where(wanted, extent, np.nan)

    def _whole_options(self, levels: Array) -> tuple[Array, Array]:
        flows = self._flows(levels)
        stages = np.ceil(self.extent_at(flows))
        # With more stages than at the least flow, the exact flow would break the approach.
        return flows, np.where(stages < self.extent_at(self.least_flow), stages, np.nan)

    def exact_flow(self, stages: float, ample_flow: float) -> float:
        low, high = float(self.least_flow), ample_flow
        for _ in range(5):
            flows = low + (high - low) * _SHARES
            extents = self.extent_at(flows)
            short = min(int(np.count_nonzero(extents > stages)), len(flows) - 1)
            if not short:
                return math.nan
            low, high = flows[short - 1 : short + 1]
        return float(np.interp(-stages, -extents, flows))


def duties_of(match: Match, rich_in: Scalar, rich_out: Scalar, lean_in: Scalar) -> Duties:
    """Of units that take the match's whole rich stream."""
    contact = match.contacts[0]
    kind = StraightDuties if contact.equilibrium.is_linear else CurvedDuties
    ends = rich_in, rich_out, lean_in
    return kind(match, contact.equilibrium, contact.min_approach, match.rich_flow, *ends)


def _odds(removal: Scalar) -> Scalar:
    return np.log(removal / (1 - removal))


@lru_cache(maxsize=256)
def _removal_table(ideal_stages: float) -> tuple[Array, Array]:
    """The log odds of removal against ln A, which is close to straight."""
    removals = transfer.staged_removal(ideal_stages, np.exp(_LOG_ABSORPTIONS))
    resolved = removals < 1 - 1e-9
    return _odds(removals[resolved]), _LOG_ABSORPTIONS[resolved]
