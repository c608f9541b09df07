"""Agent flows and sizes that do given duties exactly, for many units at once."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from idaes_men.physics import transfer
from idaes_men.physics.equilibrium import LinearEquilibrium
from idaes_men.synthesis.problem import Match
from idaes_men.synthesis.response import Array

_LOG_ABSORPTIONS = 0.1 * np.sinh(np.linspace(-5.3, 5.7, 1500))
# More than the table's error, so that a flow read from it is always enough.
_SPARE_FLOW = 2e-4
_AROUND = np.linspace(-1.0, 1.0, 33)


@dataclass(frozen=True)
class Duties:
    """What units must do. The numbers are floats or arrays that broadcast together.

    `match` stands for all of them in its equipment and its limits on size.
    """

    match: Match
    line: LinearEquilibrium
    min_approach: Array
    rich_flow: Array
    rich_in: Array
    rich_out: Array
    lean_in: Array

    @property
    def load(self) -> Array:
        return self.rich_flow * (self.rich_in - self.rich_out)

    @property
    def least_flow(self) -> Array:
        """The agent that would leave at the minimum approach."""
        return self.load / (self.line.lean(self.rich_in) - self.min_approach - self.lean_in)

    @property
    def _removal(self) -> Array:
        return (self.rich_in - self.rich_out) / (self.rich_in - self.line.rich(self.lean_in))

    def extent_at(self, flow: Array) -> Array:
        inlet_force = self.rich_in - self.line.rich(self.lean_in + self.load / flow)
        outlet_force = self.rich_out - self.line.rich(self.lean_in)
        absorption = transfer.absorption_factor(self.rich_flow, flow, self.line.slope)
        return self.match.installation.equipment.required_extent(
            self.rich_in - self.rich_out, inlet_force, outlet_force, absorption
        )

    def ample_flow(self, stages: float) -> Array:
        """Slightly more agent than these stages need; NaN if no sensible flow will do."""
        table = _removal_table(stages * self.match.efficiency)
        log_absorption = np.interp(_odds(self._removal), *table, left=np.nan, right=np.nan)
        return np.exp(log_absorption + _SPARE_FLOW) * self.line.slope * self.rich_flow

    def exact_flow(self, stages: float) -> float:
        """For one unit."""
        flow = self.ample_flow(stages)
        for width in (10 * _SPARE_FLOW, 1e-6):
            flows = flow * (1 + width * _AROUND)
            absorption = transfer.absorption_factor(self.rich_flow, flows, self.line.slope)
            removals = self.match.installation.equipment.removal(stages, absorption)
            flow = np.interp(self._removal, removals, flows)
        return float(flow)

    def allows(self, flow: Array, extent: Array) -> Array:
        """Whether a unit keeps its approach, its limits on size and its hydraulic limits."""
        match = self.match
        allowed = (flow >= self.least_flow) & (match.min_extent <= extent)
        allowed = allowed & (extent <= match.max_extent)
        for margin in match.installation.equipment.operating_margins(self.rich_flow, flow).values():
            allowed = allowed & (margin >= 0)
        return allowed


def _odds(removal: Array) -> Array:
    return np.log(removal / (1 - removal))


@lru_cache(maxsize=256)
def _removal_table(ideal_stages: float) -> tuple[Array, Array]:
    """The log odds of removal against ln A, which is close to straight."""
    removals = transfer.staged_removal(ideal_stages, np.exp(_LOG_ABSORPTIONS))
    resolved = removals < 1 - 1e-9
    return _odds(removals[resolved]), _LOG_ABSORPTIONS[resolved]
