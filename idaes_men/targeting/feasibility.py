"""Proofs, in plain words, that no network can meet a case. Nothing is refused without one."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from idaes_men.case import Case, Pair
from idaes_men.case.tables import RichStream
from idaes_men.errors import InfeasibleError
from idaes_men.targeting.joint import proofs
from idaes_men.targeting.joint.search import WORK, least_cost
from idaes_men.targeting.locked import is_too_large, locked_unit_reasons
from idaes_men.targeting.problem import (
    MAX_LISTED,
    ROUND_OFF,
    Key,
    Problem,
    goes_back,
    joint_features,
    listed,
    load_text,
    rich_spans,
    usable_pairs,
)
from idaes_men.targeting.shortfall import Cut, find_shortfall
from idaes_men.targeting.unit_limit import unit_limit_reasons
from idaes_men.targeting.unit_sets import unit_set_reasons

_PROOF_WORK = WORK / 5


def require_feasible(case: Case) -> None:
    """Raise `InfeasibleError` if the agents or the design rules provably rule out every network."""
    require_enough_agent(case)
    if joint_features(case) or case.mixing:
        _refuse(_joint_shortfall_reasons(case))
        _refuse(proofs.rule_reasons(case))
    else:
        _require_workable_rules(case)
    _refuse(locked_unit_reasons(case))
    _refuse(unit_set_reasons(case))


def _require_workable_rules(case: Case) -> None:
    """For one solute, with fresh agents that do not mix."""
    _refuse(_required_match_reasons(case))
    usable = usable_pairs(case)
    pairs = {key: pair for key, pair in usable.items() if not _one_stage_is_too_much(case, pair)}
    if len(pairs) < len(usable):
        lost = listed([f"{rich}-{lean}" for rich, lean in usable if (rich, lean) not in pairs])
        preface = (
            f"One whole stage of {lost} would come closer to equilibrium than min_approach allows. "
            "Lower min_approach, or set whole_stages = false. Without that match:"
        )
        if reasons := _agent_reasons(case, pairs):
            _refuse([preface, *reasons])
    _refuse(unit_limit_reasons(Problem(case, pairs, rich_spans(case), merged=False)))


def require_enough_agent(case: Case) -> None:
    """The part of `require_feasible` that holds whatever the equipment and the design rules."""
    if not joint_features(case):
        _refuse(_agent_reasons(case, usable_pairs(case)))
    elif case.looped or case.separator or case.mixing or goes_back(case):
        _refuse(proofs.depth_reasons(case))
    else:
        _refuse(
            f"{solute}: {reason}"
            for solute, view in case.by_solute.items()
            for reason in _agent_reasons(view, usable_pairs(view))
        )


def _joint_shortfall_reasons(case: Case) -> Iterator[str]:
    limited = any(agent.max_flow is not None or agent.target is not None for agent in case.lean)
    if joint_features(case) and limited:
        outcome = least_cost(case, proving=True, work=_PROOF_WORK)
        if outcome.bound == math.inf and outcome.solution:
            yield proofs.shortfall_reason(outcome.model, outcome.solution)


def _refuse(reasons: Iterable[str]) -> None:
    lines = list(reasons)
    if len(lines) > MAX_LISTED:
        lines[MAX_LISTED:] = [f"There are {len(lines) - MAX_LISTED} more reasons like these."]
    if lines:
        raise InfeasibleError("\n".join(lines))


def _agent_reasons(case: Case, pairs: dict[Key, Pair]) -> list[str]:
    by_stream: dict[str, list[Pair]] = defaultdict(list)
    for (rich, _), pair in pairs.items():
        by_stream[rich].append(pair)
    reasons = [
        reason
        for stream in case.rich
        if stream.load > 0 and (reason := _depth_reason(case, stream, by_stream[stream.name]))
    ]
    if not reasons and (cut := find_shortfall(Problem(case, pairs, rich_spans(case)))):
        reasons.append(_shortfall_reason(case, cut))
    return reasons


def _depth_reason(case: Case, stream: RichStream, pairs: Sequence[Pair]) -> str | None:
    name, target = stream.name, stream.target
    deepest = min(pairs, key=lambda pair: pair.reach, default=None)
    floor = min(deepest.reach, stream.supply) if deepest else stream.supply
    noise = ROUND_OFF * (target + 1e-3 * stream.supply)
    stranded = (
        f"Nothing can take its load of {load_text(case, stream.flow * (floor - target))} "
        f"between {target:.6g} and {floor:.6g}."
    )
    if deepest is None:
        return (
            f"{name} has no agent: each is forbidden to it, has a max_flow of 0 or has its target "
            f"at its supply. {stranded} Allow a match, or add an agent."
        )
    if floor > target + noise:
        shown = f"{floor:.6g}" if f"{floor:.6g}" != f"{target:.6g}" else f"{floor:.12g}"
        approach = ", a smaller min_approach" if deepest.min_approach else ""
        return (
            f"{name} cannot get below {shown} with these agents; its target is {target:.6g}. "
            f"{stranded} {deepest.lean.name} reaches deepest. It needs a cleaner agent{approach} "
            "or a higher target."
        )
    reaching = [pair for pair in pairs if pair.reach <= target + noise]
    if all(pair.equilibrium.rich(pair.lean.supply) >= target - noise for pair in reaching):
        return (
            f"{name} reaches its target of {target:.6g} only in an exchanger of infinite size: "
            f"that is its equilibrium with fresh {deepest.lean.name}. "
            "It needs a cleaner agent or a higher target."
        )
    return None


def _shortfall_reason(case: Case, cut: Cut) -> str:
    limits = {agent.name: agent.max_flow for agent in case.lean}
    agents = listed([f"{n} (max_flow {limits[n]:.6g} {case.units.flow})" for n in cut.capacities])
    ranges = listed([f"{s.name} between {s.low:.6g} and {s.high:.6g}" for s in cut.ranges])
    remedy = "Raise a max_flow, add an agent, or ease a target."
    if not cut.is_short:
        return (
            f"{agents} can take the load of {load_text(case, cut.load)} from {ranges} only by "
            f"reaching equilibrium, in an exchanger of infinite size. {remedy}"
        )
    verb = "runs" if len(cut.capacities) == 1 else "run"
    return (
        f"{agents} {verb} out. {ranges} must lose {load_text(case, cut.load)}, and the agents that "
        f"reach there can take only {cut.load - cut.shortfall:.6g}. Nothing can take the other "
        f"{load_text(case, cut.shortfall)}. {remedy}"
    )


def _required_match_reasons(case: Case) -> Iterator[str]:
    usable = usable_pairs(case)
    for (rich, lean), pair in case.pairs.items():
        if not pair.required:
            continue
        match = f"The required match {rich}-{lean}"
        if (rich, lean) not in usable:
            yield (
                f"{match} can transfer nothing: {lean} has a max_flow of 0, or its target is at "
                "its supply. Give it room, or drop the requirement."
            )
        elif pair.reach >= pair.rich.supply or pair.rich.supply == 0:
            yield (
                f"{match} has no driving force: {rich} enters at {pair.rich.supply:.6g}, and fresh "
                f"{lean} takes solute only above {max(pair.reach, 0):.6g}. Drop the requirement."
            )
        elif _one_stage_is_too_much(case, pair):
            yield (
                f"{match} has too little driving force: one whole stage would come closer to "
                "equilibrium than min_approach allows. Lower min_approach, set whole_stages = "
                "false, or drop the requirement."
            )


def _one_stage_is_too_much(case: Case, pair: Pair) -> bool:
    equipment = pair.equipment
    if not (equipment and equipment.staged and case.design.whole_stages and pair.treats):
        return False
    return is_too_large(pair, 1.0, 1e-9 * pair.rich.supply)
