"""A case as the search sees it: numbered streams and matches, with scales and working limits.

Everything that removes solute is a match between a rich side and a lean side. A looped agent is
two streams, lean and spent, each of which feeds the other. A separator's lean side is its boil-up.
Compositions are tuples, with a place for each solute.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from idaes_men.physics.algebra import Scalar
from idaes_men.physics.equilibrium import Equilibrium
from idaes_men.physics.separators import Separator
from idaes_men.synthesis.superstructures import Superstructure

MAX_IDEAL_STAGES = 1000.0
MIN_EXTENT = 1e-3
TIE_BREAK = 1e-6
"""The share of the cost scale charged on flows and sizes, so that free ones stay sensible."""
_MOST_RICH_STREAMS_IF_SMALL = 5


@dataclass(frozen=True)
class Outside:
    """The rest of a network, as one part of it sees an agent.

    `flow` joins the part's own at the outlet, at `composition`. The part pays `price` for each
    flow unit, and that rises by `price_slope` for each one that it takes beyond `own_flow`.
    """

    flow: float
    composition: tuple[float, ...]
    price: float = 0.0
    price_slope: float = 0.0
    own_flow: float = 0.0


@dataclass(frozen=True)
class Stream:
    """`flow` is a rich stream's own, a lean one's most, and a spent one's typical flow.

    A target of infinity is no limit. `floor` is what the rich side can never get below. In a
    loop, `supply` is only a first guess and `partner` is the loop's other stream.
    """

    name: str
    kind: Literal["rich", "agent", "spent", "boilup"]
    supply: tuple[float, ...]
    target: tuple[float, ...]
    floor: tuple[float, ...]
    flow: float
    annual_cost: float = 0.0
    tie_break: float = 0.0
    partner: int | None = None
    compatible: tuple[int, ...] = ()
    outside: Outside | None = None

    @property
    def is_rich(self) -> bool:
        return self.kind in ("rich", "spent")

    @property
    def misses_target(self) -> bool:
        """Whether, left without units, it would break a limit."""
        inlet = self.outside.composition if self.outside else self.supply
        limited = self.kind == "rich" or self.outside is not None
        return limited and any(c > t * (1 + 1e-9) for c, t in zip(inlet, self.target, strict=True))


@dataclass(frozen=True)
class Contact:
    """One solute in one match. `top` is the greatest x that can face the rich supply.

    Where `separator` rates it, the equilibrium serves only for first guesses.
    """

    equilibrium: Equilibrium
    min_approach: float
    rich_supply: float
    rich_target: float
    lean_supply: float
    lean_target: float
    top: float
    separator: Separator | None = None

    def lowest_rich(self, lean_composition: float) -> float:
        return float(self.equilibrium.rich(lean_composition + self.min_approach))

    def highest_lean(self, rich_composition: float) -> float:
        """Close enough for first guesses."""
        if self.equilibrium.is_linear:
            return float(self.equilibrium.lean(rich_composition)) - self.min_approach
        return float(np.interp(rich_composition, *self._samples))

    @cached_property
    def _samples(self) -> tuple[Scalar, Scalar]:
        lean = self.lean_supply + (self.top - self.lean_supply) * np.linspace(0, 1, 24) ** 2
        return self.equilibrium.rich(lean + self.min_approach), lean

    @cached_property
    def reach(self) -> float:
        """The rich composition that the cleanest agent can approach but not pass."""
        return self.lowest_rich(self.lean_supply)

    @cached_property
    def treats(self) -> bool:
        return self.reach < self.rich_supply and self.top > self.lean_supply

    @property
    def needed_fall(self) -> float:
        return max(self.rich_supply - self.rich_target, 0.0)

    @property
    def chord(self) -> float:
        """The mean slope of the equilibrium over the range in use."""
        return (self.rich_supply - self.reach) / (self.top - self.lean_supply)

    def least_flow(self, load: float, rich_inlet: float) -> float:
        """The fresh agent that takes `load` from a rich stream that enters at `rich_inlet`."""
        rise = min(self.lean_target, self.highest_lean(rich_inlet)) - self.lean_supply
        return load / (rise if rise > 0 else 1e-3 * (self.top - self.lean_supply))


@dataclass(frozen=True)
class Installation:
    """An exchanger or a separator, and what installing it costs.

    The search varies one number for each unit. For a new unit that is its extent; for an owned
    one that is enlarged it is the extent added; for one that is kept it has no effect.
    """

    equipment: Any
    is_separator: bool = False
    owned_size: Scalar | None = None
    enlarged: bool = False
    charge: Scalar = 0.0

    def extent(self, varied: Scalar, rich_flow: Scalar, lean_flow: Scalar) -> Scalar:
        if self.owned_size is None:
            return varied
        owned = self.equipment.extent(self.owned_size, rich_flow, lean_flow)
        return owned + varied * self.enlarged

    def investment(self, varied: Scalar, rich_flow: Scalar, lean_flow: Scalar) -> Scalar:
        flows = (rich_flow, lean_flow)
        cost = self.equipment.capital_cost(self.extent(varied, *flows), *flows)
        if self.owned_size is not None:
            cost = cost - self.equipment.capital_cost(self.extent(0.0, *flows), *flows)
        return cost + self.charge


@dataclass(frozen=True)
class Match:
    """One way for a rich side to meet a lean side. A pair has several if it can reuse units."""

    rich: int
    lean: int
    contacts: tuple[Contact, ...]
    installation: Installation
    whole: bool
    efficiency: float
    first_extent: float
    min_extent: float
    max_extent: float
    rich_flow: float
    min_rich_flow: float
    min_lean_flow: float
    required: bool = False
    existing: str | None = None
    is_change: bool = True

    @property
    def pair(self) -> tuple[int, int]:
        return self.rich, self.lean

    @cached_property
    def key(self) -> int:
        """The solute that asks most of this match."""

        def demand(solute: int) -> tuple[bool, float]:
            contact = self.contacts[solute]
            return contact.treats, contact.needed_fall / (contact.rich_supply or 1.0)

        return max(range(len(self.contacts)), key=demand)

    @property
    def contact(self) -> Contact:
        return self.contacts[self.key]


@dataclass(frozen=True)
class SpendingLimit:
    """investment + operating_weight x operating cost may not pass `limit`."""

    limit: float
    operating_weight: float = 0.0


@dataclass(frozen=True)
class Rules:
    allow_splits: bool
    max_units: float = math.inf
    max_new_units: float = math.inf
    max_changes: float = math.inf
    must_keep: frozenset[str] = frozenset()
    spending: tuple[SpendingLimit, ...] = ()
    superstructure: Superstructure | None = None


@dataclass(frozen=True)
class Problem:
    """`rich` lists the rich streams to treat; `outside_cost` is the rest of the network's."""

    streams: tuple[Stream, ...]
    matches: dict[int, Match]
    rich: tuple[int, ...]
    rules: Rules
    recovery_factor: float
    ceiling: float
    cost_scale: float
    existing: tuple[str, ...] = ()
    outside_cost: float = 0.0

    @property
    def solute_count(self) -> int:
        return len(self.streams[0].supply)

    @property
    def is_large(self) -> bool:
        return len(self.rich) > _MOST_RICH_STREAMS_IF_SMALL

    @cached_property
    def by_pair(self) -> dict[tuple[int, int], list[int]]:
        """The matches of each (rich side, lean side), the new unit first."""
        found: dict[tuple[int, int], list[int]] = {}
        for index, match in self.matches.items():
            found.setdefault(match.pair, []).append(index)
        return found

    @cached_property
    def by_rich(self) -> dict[int, list[int]]:
        """For each rich side, a match for each lean side that it can meet."""
        found: dict[int, list[int]] = {rich: [] for rich in self.rich}
        for (rich, _), indices in self.by_pair.items():
            found.setdefault(rich, []).append(indices[0])
        return found

    @cached_property
    def required(self) -> list[int]:
        """A match for each pair that every network must hold."""
        return [own[0] for own in self.by_pair.values() if self.matches[own[0]].required]

    @cached_property
    def loops(self) -> list[tuple[int, int]]:
        """Each looped agent's (lean, spent) streams."""
        spent = (item for item in enumerate(self.streams) if item[1].kind == "spent")
        return [(stream.partner, number) for number, stream in spent if stream.partner is not None]

    @cached_property
    def has_mixing(self) -> bool:
        return any(stream.compatible for stream in self.streams)

    @cached_property
    def has_whole_plant(self) -> bool:
        """Whether each rich stream that needs treating can pass an existing unit as it stands."""
        served = {match.rich for match in self.matches.values() if not match.is_change}
        needy = (rich for rich in self.rich if self.streams[rich].misses_target)
        return all(not served.isdisjoint(self.group(rich)) for rich in needy)

    def owned_as(self, index: int) -> list[int]:
        """The matches of one owned unit on one pair: as it is, then enlarged if it may be."""
        match = self.matches[index]
        return [i for i in self.by_pair[match.pair] if self.matches[i].existing == match.existing]

    def without_changes(self) -> "Problem":
        """The existing units as they stand, so that only piping and flows are left to choose."""
        kept = {index: match for index, match in self.matches.items() if not match.is_change}
        return replace(self, matches=kept)

    def group(self, stream: int) -> tuple[int, ...]:
        """A stream, and those that it may mix with."""
        return (stream, *self.streams[stream].compatible)
