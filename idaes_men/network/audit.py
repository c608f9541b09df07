"""Whether a design is sound: every unit re-rated, every balance closed, every cost redone."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from idaes_men.case import Case
from idaes_men.case.validation import printable
from idaes_men.network.changes import list_changes
from idaes_men.network.costs import total_costs
from idaes_men.network.design import INLET, Connection, Design
from idaes_men.network.limits import about, flow_limits, target_limits
from idaes_men.network.piping import Port, ends_of, route_ends, route_flows, sides_of
from idaes_men.network.solutes import target_shares
from idaes_men.network.structure import (
    BALANCE_TOLERANCE,
    piping_faults,
    reference_faults,
    solute_faults,
    unit_fault,
)
from idaes_men.network.unit_audit import RATING_TOLERANCE, close, unit_faults

__all__ = ["BALANCE_TOLERANCE", "RATING_TOLERANCE", "check_design", "structure_faults"]


def check_design(case: Case, design: Design) -> list[str]:
    """Every fault in a design, in plain words. An empty list means that it is sound."""
    case.require_equipment()
    if faults := [*reference_faults(case, design), *solute_faults(case, design)]:
        return list(map(printable, faults))
    for unit in design.units:
        faults += unit_faults(case, unit)
    faults += piping_faults(case, design, route_flows(case, design))
    views = {solute: design.for_solute(solute) for solute in case.by_solute}
    for solute, view in case.by_solute.items():
        faults += _balance_faults(view, views[solute], solute)
        faults += (str(x) for x in target_limits(view, views[solute], solute) if x.is_missed)
    faults += (str(limit) for limit in flow_limits(case, design) if limit.is_missed)
    faults += _control_faults(case, design, views)
    faults += (*_rule_faults(case, design), *_reuse_faults(design), *_cost_faults(case, design))
    if case.retrofit is not None and not any(unit_fault(case, unit) for unit in design.units):
        faults += _retrofit_faults(case, design)
    return list(map(printable, faults))


def structure_faults(case: Case, design: Design) -> list[str]:
    """Only the faults that leave a design unusable as a starting point.

    These are unknown names, forbidden pairs, sizes and flows that are missing or not above zero,
    and piping that does not balance or that recycles. Compositions and costs are not judged.
    """
    case.require_equipment()
    faults = [*reference_faults(case, design), *solute_faults(case, design)]
    if not faults:
        faults += (f"{u.id}: {fault}" for u in design.units if (fault := unit_fault(case, u)))
        faults += (*_reuse_faults(design), *piping_faults(case, design, route_flows(case, design)))
    return list(map(printable, faults))


def _balance_faults(case: Case, design: Design, solute: str) -> Iterator[str]:
    """One solute's balances at every mixer and round every loop."""
    ends, units = route_ends(case, design), {unit.id: unit for unit in design.units}
    feeds: dict[Port, list[Connection]] = defaultdict(list)
    for pipe in design.connections:
        feeds[pipe.to, pipe.side].append(pipe)

    def composition(pipe: Connection) -> float:
        if pipe.from_ == INLET:
            return ends[pipe.stream, pipe.side][0]
        return ends_of(units[pipe.from_], pipe.side)[1]

    # A solute that is absent from a stream in truth is there at the level of round-off.
    scale = 1e-3 * max(stream.supply for stream in case.rich)
    for unit in design.units:
        for side, name, _ in sides_of(unit):
            pipes, (stated, _) = feeds[unit.id, side], ends_of(unit, side)
            flow = sum(pipe.flow for pipe in pipes)
            mixed = sum(pipe.flow * composition(pipe) for pipe in pipes) / flow if flow else stated
            if not close(mixed, stated, BALANCE_TOLERANCE, scale):
                yield (
                    f"{about(name, solute)}: its feeds mix to {mixed:.8g} at {unit.id}, "
                    f"not {stated:.8g}"
                )
    for name, state in design.lean.items():
        if state.flow <= 0:
            continue
        inlet, outlet = ends[name, "lean"]
        for key, right in (("inlet", inlet), ("outlet", outlet)):
            stated = getattr(state, key)
            if stated is not None and not close(stated, right, RATING_TOLERANCE, scale):
                yield f"{about(name, solute)}: its {key} should be {right:.8g}, not {stated:.8g}"
        if name in case.looped and not close(
            back := ends[name, "rich"][1], inlet, RATING_TOLERANCE, scale
        ):
            yield f"{about(name, solute)}: its loop returns {back:.8g}, not {inlet:.8g}"


def _control_faults(case: Case, design: Design, views: dict[str, Design]) -> Iterator[str]:
    shares = target_shares(case, views) if design.controlling else {}
    for name, solute in (design.controlling or {}).items():
        own = shares.get(name, {})
        if solute not in own or not close(own[solute], max(own.values()), RATING_TOLERANCE):
            yield f"{name}: {solute} is not its controlling solute"


def _rule_faults(case: Case, design: Design) -> Iterator[str]:
    rules, count = case.design, len(design.units)
    if rules.max_units is not None and count > rules.max_units:
        kind = "exchangers and separators" if design.separators else "exchangers"
        yield f"{count} {kind} is more than max_units, {rules.max_units}"
    if not rules.allow_splits:
        branches = Counter((pipe.stream, pipe.side, pipe.from_) for pipe in design.connections)
        for (stream, _, node), count in branches.items():
            if count > 1:
                yield f"{stream}: splits after {node}, although allow_splits is false"
    through: dict[Port, set[str]] = defaultdict(set)
    for pipe in design.connections:
        through[pipe.to, pipe.side].add(pipe.stream)
    matched = {
        (rich, lean)
        for unit in design.exchangers
        for rich in through[unit.id, "rich"] or {unit.rich}
        for lean in through[unit.id, "lean"] or {unit.lean}
    }
    for (rich, lean), pair in case.all_pairs.items():
        if pair.required and (rich, lean) not in matched:
            yield f"the required match {rich}-{lean} is missing"
    in_service = {unit.existing for unit in design.exchangers}
    for owned in case.existing:
        if owned.locked and owned.name not in in_service:
            yield f"{owned.name} is locked, so it must stay in service"


def _reuse_faults(design: Design) -> Iterator[str]:
    uses = Counter(unit.existing for unit in design.exchangers if unit.existing is not None)
    yield from (
        f"{name}: this existing unit is used {n} times" for name, n in uses.items() if n > 1
    )


def _cost_faults(case: Case, design: Design) -> Iterator[str]:
    costs = total_costs(case, design)
    for key, right in costs.items():
        if not close(stated := getattr(design, key), right, RATING_TOLERANCE):
            yield f"{key} should be {right:.2f}, not {stated:.2f}"
    if (design.lower_bound or 0) > costs["tac"] * (1 + RATING_TOLERANCE):
        yield "lower_bound is above the design's own cost"


def _retrofit_faults(case: Case, design: Design) -> Iterator[str]:
    caps, changes = case.retrofit, list_changes(case, design)
    assert caps is not None
    slack, spent = 1 + BALANCE_TOLERANCE, changes.investment
    if caps.max_investment is not None and spent > caps.max_investment * slack:
        yield f"the investment of {spent:.2f} is above max_investment, {caps.max_investment:.2f}"
    if caps.max_payback is not None and spent > 0:
        if changes.payback is None:
            yield f"the investment is never paid back, and max_payback is {caps.max_payback:g}"
        elif changes.payback > caps.max_payback * slack:
            yield (
                f"the payback of {changes.payback:.6g} years is above max_payback, "
                f"{caps.max_payback:g}"
            )
    added = sum(change.action == "add" for change in changes.units)
    if caps.max_new_units is not None and added > caps.max_new_units:
        yield f"the number of new units, {added}, is above max_new_units, {caps.max_new_units}"
    if caps.max_changes is not None and changes.count > caps.max_changes:
        yield f"the number of changes, {changes.count}, is above max_changes, {caps.max_changes}"
    if design.changes is None:
        return
    for key in ("investment", "current_operating_cost", "saving", "payback", "npv"):
        right, stated = getattr(changes, key), getattr(design.changes, key)
        if stated is not None and (
            right is None or not close(right, stated, RATING_TOLERANCE, abs(design.tac))
        ):
            shown = "left out" if right is None else f"{right:.8g}"
            yield f"changes.{key} should be {shown}, not {stated:.8g}"
    actions = [
        Counter((change.action, change.existing, change.unit) for change in listed.units)
        for listed in (changes, design.changes)
    ]
    if actions[0] != actions[1]:
        yield "changes.units does not list what the design does with each unit"
