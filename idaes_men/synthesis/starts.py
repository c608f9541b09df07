"""First layouts, built from the case and its targets."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from random import Random
from typing import TYPE_CHECKING

from idaes_men.synthesis.editor import allowed
from idaes_men.synthesis.layout import Layout
from idaes_men.synthesis.problem import Match, Problem
from idaes_men.synthesis.rules import conform, is_needed

if TYPE_CHECKING:
    from idaes_men.targeting.transport import Allocation

_MOST_FIRST_MATCHES = 2


def simple_layout(problem: Problem, rng: Random | None = None) -> Layout:
    """Each rich stream meets its required agents and one that reaches its target, all fresh.

    Without `rng` that agent is the one least likely to run out; with it, any that reaches, and
    perhaps another agent ahead of it.
    """
    flows: dict[int, float] = {}
    spare_units = problem.rules.max_units - len(problem.required) - len(problem.rich)
    for rich in problem.rich:
        options = problem.by_rich[rich]
        chosen = {index for index in options if problem.matches[index].required}
        for solute in range(problem.solute_count):
            deep = [index for index in options if _reaches(problem.matches[index], solute)]
            if deep and chosen.isdisjoint(deep):
                safest = min(deep, key=lambda index: _scarcity(problem, problem.matches[index]))
                chosen.add(rng.choice(deep) if rng else safest)
        if rng and chosen and spare_units > 0 and rng.random() < 0.6:
            chosen.add(rng.choice(options))
            spare_units -= 1
        flows |= {i: 1.4 * _flow_for_all(problem.matches[i]) / len(chosen) for i in sorted(chosen)}
    return _in_order_of_reach(problem, flows, rng)


def allocated_layout(problem: Problem, allocation: "Allocation") -> Layout:
    """The matches that carry most load at the minimum operating cost, sharing its agent flows."""
    names = [stream.name for stream in problem.streams]
    loads = {
        index: allocation.loads.get((names[match.rich], names[match.lean]), 0.0)
        for index, match in problem.matches.items()
    }
    chosen = set(problem.required)
    for rich in problem.rich:
        # Equally cheap allocations abound, and most spread each load thinly over many agents.
        loaded = sorted((i for i in problem.by_rich[rich] if loads[i] > 0), key=lambda i: -loads[i])
        # Without the smaller matches, only an agent that cannot run out is sure to finish the job.
        deep = [i for i in problem.by_rich[rich] if _reaches(problem.matches[i], 0)]
        deep.sort(key=lambda index: _scarcity(problem, problem.matches[index]))
        chosen.update(loaded[:_MOST_FIRST_MATCHES], deep[:1])
    agent_loads: dict[int, float] = defaultdict(float)
    for index in sorted(chosen):
        agent_loads[problem.matches[index].lean] += loads[index]
    flows = {}
    for index in sorted(chosen):
        lean = problem.matches[index].lean
        share = loads[index] / (agent_loads[lean] or 1.0)
        flow = 1.1 * share * allocation.lean_flows.get(names[lean], 0.0)
        flows[index] = flow or 0.2 * _flow_for_all(problem.matches[index])
    return _in_order_of_reach(problem, flows, None)


def standing_layout(problem: Problem, rng: Random | None = None) -> Layout:
    """Every existing unit at its size and on its own streams, each with fresh agent.

    A rich stream meets its units in the file's order or, with `rng`, the deepest agent last.
    """
    kept = [index for index, match in problem.matches.items() if not match.is_change]
    riches = [problem.matches[index].rich for index in kept]
    flows = {
        index: 2 * _flow_for_all(problem.matches[index]) / riches.count(rich)
        for index, rich in zip(kept, riches, strict=True)
    }
    if rng is not None:
        return _in_order_of_reach(problem, {i: flows[i] for i in rng.sample(kept, len(kept))}, rng)
    places = {name: place for place, name in enumerate(problem.existing)}
    kept.sort(key=lambda index: -places[problem.matches[index].existing or ""])
    return _in_series(problem, {index: flows[index] for index in kept}, None)


def enlarged_layout(problem: Problem) -> Layout:
    """The standing layout with every unit enlarged that may be."""
    layout = standing_layout(problem)
    for unit, index in layout.matches.items():
        match = problem.matches[enlarged := problem.owned_as(index)[-1]]
        layout.matches[unit], layout.extents[unit] = enlarged, allowed(match, match.first_extent)
    return layout


def _reaches(match: Match, solute: int) -> bool:
    contact = match.contacts[solute]
    return contact.treats and contact.needed_fall > 0 and contact.reach <= contact.rich_target


def _flow_for_all(match: Match) -> float:
    """The least agent that takes all that it can of the rich side's load."""
    flows = [
        contact.least_flow(
            match.rich_flow * min(contact.needed_fall, contact.rich_supply - contact.reach),
            contact.rich_supply,
        )
        for contact in match.contacts
        if contact.treats
    ]
    return max(*flows, 30 * match.min_lean_flow)


def _scarcity(problem: Problem, match: Match) -> tuple[float, bool, float]:
    agent, needed = problem.streams[match.lean], _flow_for_all(match)
    share = needed / agent.flow
    is_plain = agent.kind == "agent" and agent.partner is None
    return share if share > 0.01 else 0.0, not is_plain, needed * agent.annual_cost


def _in_order_of_reach(
    problem: Problem, agent_flows: Mapping[int, float], rng: Random | None
) -> Layout:
    """One unit for each match given, with each rich side meeting the deepest agent last."""
    order = sorted(agent_flows, key=lambda index: problem.matches[index].contact.reach)
    return _in_series(problem, {index: agent_flows[index] for index in order}, rng)


def _in_series(problem: Problem, agent_flows: Mapping[int, float], rng: Random | None) -> Layout:
    """One unit for each match given, which the rich sides meet from last to first."""
    layout = Layout()
    for index, flow in agent_flows.items():
        _lead_with(problem, layout, index, flow)
    _add_regenerators(problem, layout, rng)
    if not problem.rules.allow_splits:
        _put_agents_in_series(problem, layout)
    layout.fit_flows(problem)
    return layout


def _lead_with(problem: Problem, layout: Layout, index: int, agent_flow: float) -> None:
    """Put a unit at the head of its rich side, on a branch of fresh agent."""
    match = problem.matches[index]
    # Half a stage over, so that the stages are chosen by rounding and not taken as given.
    unit = layout.add_unit(index, min(allowed(match, match.first_extent) + 0.5, match.max_extent))
    if not layout.paths(match.rich):
        layout.add_flow(match.rich, (), match.rich_flow)
    layout.reroute(match.rich, lambda path: (unit, *path))
    layout.add_flow(match.lean, (unit,), max(agent_flow, 30 * match.min_lean_flow))


def _add_regenerators(problem: Problem, layout: Layout, rng: Random | None) -> None:
    for agent, spent in problem.loops:
        options = problem.by_rich.get(spent)
        if options and layout.units_on(agent) and not layout.units_on(spent):
            deepest = min(options, key=lambda index: problem.matches[index].contact.reach)
            match = problem.matches[index := rng.choice(options) if rng else deepest]
            scale = sum(layout.paths(agent).values()) / match.rich_flow
            _lead_with(problem, layout, index, 1.4 * scale * _flow_for_all(match))


def _put_agents_in_series(problem: Problem, layout: Layout) -> None:
    """Fresh agent goes first to the rich stream that must get cleanest."""

    def cleanliness(unit: int) -> float:
        contact = problem.matches[layout.matches[unit]].contact
        return contact.highest_lean(min(contact.rich_target, contact.rich_supply))

    for agent in sorted({problem.matches[index].lean for index in layout.matches.values()}):
        if problem.streams[agent].kind == "agent" and len(layout.paths(agent)) > 1:
            order = tuple(sorted(layout.units_on(agent), key=cleanliness))
            layout.add_flow(agent, order, sum(layout.take_paths(agent).values()))


def cut_to_rules(problem: Problem, layout: Layout, rng: Random) -> Layout | None:
    """A copy that obeys the case's rules, with units removed at random until it does."""
    layout = layout.copy()
    if conform(problem, trial := layout.copy()):
        return trial
    for index in _missing(problem, (problem.matches[index] for index in layout.matches.values())):
        _lead_with(problem, layout, index, 0.1 * _flow_for_all(problem.matches[index]))
    for agent, spent in problem.loops:
        absorbers = [index for (_, lean), (index, *_) in problem.by_pair.items() if lean == agent]
        if absorbers and layout.units_on(spent) and not layout.units_on(agent):
            index = rng.choice(absorbers)
            _lead_with(problem, layout, index, _flow_for_all(problem.matches[index]))
    _add_regenerators(problem, layout, rng)
    if not problem.rules.allow_splits:
        _put_agents_in_series(problem, layout)
    while not conform(problem, trial := layout.copy()):
        matches = {unit: problem.matches[index] for unit, index in layout.matches.items()}
        riches = [match.rich for match in matches.values()]
        spare = [
            (not match.is_change, riches.count(match.rich) == 1, rng.random(), unit)
            for unit, match in matches.items()
            if not is_needed(problem, layout, unit)
        ]
        if not spare:
            return None
        layout.remove_unit(problem, min(spare)[-1])
    return trial


def _missing(problem: Problem, present: Iterable[Match]) -> list[int]:
    """The matches that the rules ask for and a layout lacks."""
    matches = list(present)
    wanted = problem.rules.must_keep - {match.existing for match in matches}
    kept = [i for i, m in problem.matches.items() if m.existing in wanted and not m.is_change]
    pairs = {match.pair for match in (*matches, *(problem.matches[index] for index in kept))}
    return kept + [index for index in problem.required if problem.matches[index].pair not in pairs]
