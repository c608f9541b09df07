"""Cutting a part out of a large network to improve it alone, and putting it back.

A part holds a few rich streams, and every unit that shares an agent's route with theirs. Such a
unit of another rich stream becomes a *segment*: a rich stream of its own, from that unit's inlet
to its outlet. Parts then share only the agents' limits. Each gets what it uses now and a share of
what is spare, so that a feasible part leaves the whole feasible. With `trading`, a part may also
buy and sell scarce agent at its marginal price, and the whole must be solved again.
"""

import math
from dataclasses import dataclass, replace
from random import Random

import numpy as np

from idaes_men.synthesis.layout import Layout, Path, replaced
from idaes_men.synthesis.problem import Match, Outside, Problem, Stream
from idaes_men.synthesis.response import Array
from idaes_men.synthesis.rules import conform, may_branch
from idaes_men.synthesis.solution import Solution

_DOUBLING_SHARE = 0.5
"""An agent's price is taken to double when a part buys this share of what the others use."""


@dataclass(frozen=True)
class Part:
    """`segments` gives the (stream, unit) that each stands for; `origins` each match's own."""

    problem: Problem
    layout: Layout
    segments: dict[int, tuple[int, int]]
    origins: dict[int, int]


def is_divisible(problem: Problem) -> bool:
    """Loops, mixing and owned units tie every stream to the others."""
    return may_branch(problem) and not (problem.loops or problem.has_mixing or problem.existing)


def _units_of_streams(problem: Problem, layout: Layout) -> dict[int, set[int]]:
    """For each rich stream, its units and all that are linked to them by an agent's routes."""
    linked = {unit: frozenset([unit]) for unit in layout.matches}
    for stream, path in layout.routes:
        if not problem.streams[stream].is_rich:
            together = frozenset().union(*(linked[unit] for unit in path))
            linked |= dict.fromkeys(together, together)
    needs: dict[int, set[int]] = {}
    for unit, match in layout.matches.items():
        needs.setdefault(problem.matches[match].rich, set()).update(linked[unit])
    return needs


def partition(problem: Problem, layout: Layout, size: int) -> list[set[int]]:
    """Groups of about `size` units, which together hold every unit once."""
    groups: list[set[int]] = []
    taken: set[int] = set()
    for wanted in _units_of_streams(problem, layout).values():
        if free := wanted - taken:
            if not groups or len(groups[-1]) + len(free) > size:
                groups.append(set())
            groups[-1] |= free
            taken |= free
    return groups


class Sweep:
    """Chooses parts at random, so that each rich stream is whole in one before any is again."""

    def __init__(self, problem: Problem, rng: Random) -> None:
        self._problem, self._rng = problem, rng
        self._due: list[int] = []
        self.count = 0

    def next_units(self, layout: Layout, size: int, busy: set[int]) -> set[int]:
        """About `size` units that are not `busy`, or none if no stream that is due is free."""
        needs = _units_of_streams(self._problem, layout)
        shuffled = self._rng.sample(list(needs), len(needs))
        self._due = [stream for stream in self._due if stream in needs]
        if not self._due:
            self._due, self.count = shuffled, self.count + 1
        free = [stream for stream in self._due if busy.isdisjoint(needs[stream])]
        if not free:
            return set()
        free += [stream for stream in shuffled if busy.isdisjoint(needs[stream])]
        units = set(needs[free[0]])
        # A stream that is whole in a part can change most, so a part grows to complete streams.
        for stream in sorted(free, key=lambda stream: units.isdisjoint(needs[stream])):
            if len(units | needs[stream]) <= size:
                units |= needs[stream]
        self._due = [stream for stream in self._due if needs[stream] - units]
        return units


def cut(problem: Problem, whole: Solution, units: set[int], share: float, trading: bool) -> Part:
    """The part with these units, and with a `share` of each agent that is spare or bypassed."""
    layout = Layout(
        {unit: whole.layout.matches[unit] for unit in sorted(units)},
        {unit: whole.layout.extents[unit] for unit in sorted(units)},
        {
            (stream, path): flow if path else share * flow
            for (stream, path), flow in whole.layout.routes.items()
            if not problem.streams[stream].is_rich and (not path or path[0] in units)
        },
    )
    streams, total = list(problem.streams), _agent_use(problem, whole, whole.layout)
    for number, own in enumerate(_agent_use(problem, whole, layout)):
        if streams[number].kind == "agent":
            agent = _share(streams[number], own, total[number], share, whole.feasible)
            price = whole.flow_prices.get(number, 0.0) if trading else 0.0
            streams[number] = _traded(agent, own[0], total[number][0], price)
    spare_units = problem.rules.max_units - len(whole.layout.matches)
    extra = spare_units if math.isinf(spare_units) else round(share * spare_units + 0.3)
    shared = replace(
        problem,
        streams=tuple(streams),
        rules=replace(problem.rules, max_units=len(units) + extra),
        outside_cost=whole.tac * (1 - len(units) / len(whole.layout.matches)),
    )
    return _with_rich_sides(shared, problem, whole, layout)


def _agent_use(problem: Problem, whole: Solution, layout: Layout) -> Array:
    """A row for each agent: its flow in a layout, then each solute that it leaves with."""
    use = np.zeros((len(problem.streams), 1 + problem.solute_count))
    for (stream, path), flow in layout.routes.items():
        supply = problem.streams[stream].supply
        outlet = [outlets[stream, path[-1]] for outlets in whole.outlets] if path else supply
        use[stream] += flow * np.array([1.0, *outlet])
    return use


def _share(agent: Stream, own: Array, total: Array, share: float, sound: bool) -> Stream:
    spare, others = agent.flow - total[0], total[0] - own[0]
    limit = float(own[0] + (share * spare if spare > 1e-6 * agent.flow else 0.0))
    if not sound or others <= 1e-9 * total[0]:
        return replace(agent, flow=limit)
    slack = np.nan_to_num(np.array(agent.target) * total[0] - total[1:], posinf=0.0).clip(0.0)
    outlet = (total[1:] - own[1:] + slack * (1 - share)) / others
    return replace(agent, flow=limit, outside=Outside(float(others), tuple(outlet.tolist())))


def _traded(agent: Stream, own_flow: float, total_flow: float, price: float) -> Stream:
    if price <= 0 or agent.outside is None:
        return agent
    slope = price / (_DOUBLING_SHARE * agent.outside.flow)
    outside = replace(agent.outside, price=price, price_slope=slope, own_flow=float(own_flow))
    return replace(agent, flow=float(total_flow), outside=outside)


def _with_rich_sides(shared: Problem, problem: Problem, whole: Solution, layout: Layout) -> Part:
    """Complete a part that has its agents' routes with its whole rich streams and its segments."""
    streams, riches = list(shared.streams), []
    matches: dict[int, Match] = {}
    origins: dict[int, int] = {}
    segments: dict[int, tuple[int, int]] = {}
    for rich in sorted({problem.matches[index].rich for index in layout.matches.values()}):
        options = [i for i in problem.by_rich[rich] if streams[problem.matches[i].lean].flow > 0]
        units = whole.layout.units_on(rich)
        if all(unit in layout.matches for unit in units):
            riches.append(rich)
            layout.routes |= {(rich, path): flow for path, flow in whole.layout.paths(rich).items()}
            matches |= {index: problem.matches[index] for index in options}
            continue
        for unit in (unit for unit in units if unit in layout.matches):
            number, own, segment = (
                len(streams),
                layout.matches[unit],
                _segment(problem, whole, unit),
            )
            streams.append(segment)
            riches.append(number)
            segments[number] = (rich, unit)
            layout.routes[number, (unit,)] = segment.flow
            for index in options:
                match = _on_segment(problem.matches[index], number, segment, index == own)
                if index == own or any(contact.treats for contact in match.contacts):
                    new = len(problem.matches) + len(origins)
                    origins[new], matches[new] = index, match
                    layout.matches[unit] = new if index == own else layout.matches[unit]
    part = replace(shared, streams=tuple(streams), matches=matches, rich=tuple(riches))
    conform(part, layout)
    return Part(part, layout, segments, origins)


def _segment(problem: Problem, whole: Solution, unit: int) -> Stream:
    rich = problem.matches[whole.layout.matches[unit]].rich
    stream = problem.streams[rich]
    outlets = (outlets[rich, unit] for outlets in whole.outlets)
    return replace(
        stream,
        flow=whole.layout.flow_through(rich, unit),
        supply=tuple(inlets[rich, unit] for inlets in whole.inlets),
        target=tuple(
            t if math.isinf(t) else c for c, t in zip(outlets, stream.target, strict=True)
        ),
    )


def _on_segment(match: Match, number: int, segment: Stream, is_present: bool) -> Match:
    contacts = tuple(
        replace(contact, rich_supply=supply, rich_target=target)
        for contact, supply, target in zip(
            match.contacts, segment.supply, segment.target, strict=True
        )
    )
    required = match.required and is_present
    return replace(match, rich=number, contacts=contacts, rich_flow=segment.flow, required=required)


def put_back(problem: Problem, whole: Layout, part: Part, new: Layout) -> Layout | None:
    """The whole with a part's place taken by a new layout of it, unless that place has gone."""
    old = {unit: part.origins.get(match, match) for unit, match in part.layout.matches.items()}
    if not old.items() <= whole.matches.items():
        return None
    layout = whole.copy()
    ids = {
        unit: layout.add_unit(part.origins.get(match, match), new.extents[unit])
        for unit, match in new.matches.items()
    }
    for (stream, path), flow in whole.routes.items():
        if problem.streams[stream].is_rich:
            continue
        if not path:
            layout.routes[stream, path] = max(flow - part.layout.routes.get((stream, ()), 0), 0)
        elif old.keys() >= set(path):
            del layout.routes[stream, path]
    for stream in sorted({stream for stream, _ in new.routes}):
        paths = {tuple(ids[unit] for unit in path): f for path, f in new.paths(stream).items()}
        if stream in part.segments:
            _splice(layout, *part.segments[stream], paths)
            continue
        if problem.streams[stream].is_rich:
            if not old.keys() >= set(layout.units_on(stream)):
                return None
            layout.take_paths(stream)
        for path, flow in paths.items():
            layout.add_flow(stream, path, flow)
    for unit in old:
        layout.remove_unit(problem, unit)
    layout.drop_empty_routes()
    return layout


def _splice(layout: Layout, stream: int, unit: int, inner: dict[Path, float]) -> None:
    total = sum(inner.values())
    for path, flow in layout.take_paths(stream).items():
        for piece, share in inner.items() if unit in path else [((), total)]:
            layout.add_flow(stream, replaced(path, unit, piece), flow * share / total)
