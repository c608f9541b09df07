"""Proofs that a locked unit, which stays in service as it is, can do no work."""

from collections.abc import Iterator

from idaes_men.case import Case, Pair
from idaes_men.case.retrofit import Existing
from idaes_men.targeting.problem import goes_back

_MARGIN = 1e-4
"""Wider than the tolerances of `check`, so that no design that passes it is ruled out."""


def locked_unit_reasons(case: Case) -> Iterator[str]:
    views = () if goes_back(case) else case.by_solute.values()
    for unit in case.existing:
        if unit.locked and (found := [o for view in views if (o := _obstacle(view, unit))]):
            yield (
                f"{unit.name} is locked, so it stays in service on {unit.rich}-{unit.lean}, but "
                f"{found[0]}. Unlock it, or remove the entry."
            )


def _obstacle(view: Case, unit: Existing) -> str | None:
    pair, reuse = view.all_pairs[unit.rich, unit.lean], view.reuse(unit.name, unit.rich, unit.lean)
    if reuse is None or view.compatible(unit.lean):
        return None
    if pair.lean.max_flow == 0 or getattr(pair.rich, "max_flow", None) == 0:
        return "a max_flow is 0"
    if unit.rich in view.looped:
        return None
    if pair.reach >= pair.richest:
        return (
            f"it has no driving force: {unit.rich} is never above {pair.richest:.6g}, and "
            f"{unit.lean} takes solute only above {pair.reach:.6g}"
        )
    whole_flow = not (view.design.allow_splits or view.compatible(unit.rich))
    if whole_flow and pair.rich.flow > (unit.max_rich_flow or pair.rich.flow) * (1 + _MARGIN):
        return f"{unit.rich} is above its max_rich_flow, and allow_splits is false"
    extent = reuse.equipment.extent(reuse.size, 1.0, 1.0)
    is_fixed = extent == reuse.equipment.extent(reuse.size, 2.0, 3.0)
    if is_fixed and is_too_large(pair, extent, _MARGIN * pair.reach):
        return "at any flows it would come closer to equilibrium than min_approach allows"
    return None


def is_too_large(pair: Pair, extent: float, margin: float) -> bool:
    """On a straight line, the tighter end of a unit is widest at A = 1 with both feeds fresh."""
    if not (pair.min_approach and pair.equilibrium.is_linear):
        return False
    force = pair.richest - pair.equilibrium.rich(pair.lean.cleanest)
    outlet = pair.richest - force * pair.sized_by.removal(extent, 1.0)
    return bool(outlet < pair.reach - abs(margin))
