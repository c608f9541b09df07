"""A proof that `max_units` is too small, by ruling out every set of matches that it allows.

It counts what the programme in `unit_limit` cannot: regenerators, separators, shared units,
locked units, and one set of matches for every solute.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import TypeAlias

from idaes_men.case import Case
from idaes_men.case.tables import LeanStream
from idaes_men.targeting.problem import ROUND_OFF, Problem, goes_back, listed, rich_spans
from idaes_men.targeting.shortfall import find_shortfall

_MAX_SETS = 5000
_MAX_BALANCES = 60
"""Past these the proof is given up, so that it never takes more than a moment."""

Group: TypeAlias = frozenset[str]
Place: TypeAlias = tuple[Group, Group | None]
"""Where a unit can stand: between two groups of compatible streams, or as a group's separator."""


def unit_set_reasons(case: Case) -> Iterator[str]:
    limit = case.design.max_units
    if limit is None or goes_back(case):
        return
    choice = _Choice(case)
    kept = choice.kept_units()
    free = [place for place in choice.places if place not in kept]
    spare = limit - kept.total()
    if spare >= 0:
        if spare >= len(free) or math.comb(len(free), spare) > _MAX_SETS:
            return
        sets = ({*kept, *added} for added in combinations(free, spare))
        for tried, places in enumerate(filter(choice.reaches_targets, sets)):
            if tried == _MAX_BALANCES or choice.has_agent_enough(places):
                return
    counted = {
        "the required matches": any(pair.required for pair in case.all_pairs.values()),
        "the locked units": any(unit.locked for unit in case.existing),
        "a regenerator for each loop in use": case.looped,
    }
    also = listed([name for name, applies in counted.items() if applies])
    yield (
        f"max_units is {limit}, but more units are needed: with any {limit}"
        f"{also and f', counting {also}'}, some stream has no agent that reaches its target, or "
        "the agents run out. Raise max_units."
    )


class _Choice:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.groups = {
            stream.name: frozenset((stream.name, *case.compatible(stream.name)))
            for stream in (*case.rich, *case.lean)
        }
        self.loops = {self.groups[name] for name in case.looped}
        heated: list[Place] = [(self.groups[table.stream], None) for table in case.separator]
        # The agents that cannot run out come first, to end the trial of a feasible case early.
        keys = sorted(case.all_pairs, key=lambda key: case.all_pairs[key].lean.max_flow is not None)
        self.places = list(dict.fromkeys([*heated, *(self._place(*key) for key in keys)]))
        self.needs = [need for view in case.by_solute.values() for need in self._needs(view)]

    def _place(self, rich: str, lean: str) -> Place:
        return self.groups[rich], self.groups[lean]

    def kept_units(self) -> Counter[Place]:
        """The units that the rules put in every network. A locked one may be a required one."""
        locked = Counter(self._place(u.rich, u.lean) for u in self.case.existing if u.locked)
        required = {self._place(*key) for key, pair in self.case.all_pairs.items() if pair.required}
        return locked | Counter(required)

    def _needs(self, view: Case) -> Iterator[set[Place]]:
        """For each stream that must be treated, the places that could take it to its target."""
        reaches: dict[Group, list[tuple[Place, float]]] = defaultdict(list)
        for (rich, lean), pair in view.pairs.items():
            reaches[self.groups[rich]].append((self._place(rich, lean), pair.reach))
        supplies = {stream.name: stream.supply for stream in view.rich}
        for stream in view.rich:
            group = self.groups[stream.name]
            deepest = stream.target + ROUND_OFF * (stream.target + 1e-3 * stream.supply)
            if min(supplies[name] for name in group) > deepest:
                yield {(group, None), *(p for p, reach in reaches[group] if reach <= deepest)}

    def _working(self, places: set[Place]) -> set[Place]:
        """Less the absorbers of any loop that has no regenerator."""
        unclosed = self.loops - {rich for rich, _ in places}
        return {place for place in places if place[1] not in unclosed}

    def reaches_targets(self, places: set[Place]) -> bool:
        working = self._working(places)
        if not all(need & working for need in self.needs):
            return False
        return working == places or working.issuperset(self.kept_units())

    def has_agent_enough(self, places: set[Place]) -> bool:
        """For the streams that meet only fresh agents. A loop or a separator may take any load."""
        working = self._working(places)
        aided = {rich for rich, lean in working if lean is None or lean in self.loops}
        for view in self.case.by_solute.values():
            plain = {
                stream.name
                for stream in view.rich
                if self.groups[stream.name] not in aided and not view.compatible(stream.name)
            }
            pairs = {
                key: pair
                for key, pair in view.pairs.items()
                if key[0] in plain and self._place(*key) in working
            }
            usable = all(p.lean.max_flow != 0 and _has_room(p.lean) for p in pairs.values())
            spans = tuple(span for span in rich_spans(view) if span.name in plain)
            if usable and spans and find_shortfall(Problem(view, pairs, spans)):
                return False
        return True


def _has_room(agent: LeanStream) -> bool:
    return agent.target is None or agent.target > agent.supply
