"""One case said another way: in other units, or with its entries in another order."""

import random

from idaes_men import case_from_dict
from idaes_men.case.units import COMPOSITION_UNITS, FLOW_UNITS

from support.random_features import stretched

_FLOWS = ("flow", "max_flow", "max_rich_flow", "max_lean_flow")
_FLOW_EXPONENTS = ("rich_flow", "lean_flow", "flow", "boilup")


def _tables(case):
    return _listed(case.model_dump(exclude_none=True, exclude_unset=True))


def _listed(node):
    if isinstance(node, dict):
        return {key: _listed(value) for key, value in node.items()}
    return [_listed(value) for value in node] if isinstance(node, list | tuple) else node


def in_other_units(case, seed):
    """With another flow unit and another composition unit on the same basis, drawn by `seed`."""
    rng, flow, old = random.Random(seed), case.units.flow_unit, case.units.composition_unit
    flows = [name for name, unit in FLOW_UNITS.items() if unit.basis == flow.basis and unit != flow]
    compositions = [
        name
        for name, unit in COMPOSITION_UNITS[flow.basis].items()
        if (unit.solute_basis, unit.is_fraction) == (old.solute_basis, old.is_fraction)
        and unit.scale != old.scale
    ]
    return restated(case, rng.choice(flows), rng.choice(compositions))


def restated(case, flow_unit, composition_unit):
    """The same plant and prices, with every number in these units."""
    old, new = case.units.flow_unit, FLOW_UNITS[flow_unit]
    amount = old.base_amount / new.base_amount
    flow = amount * new.seconds / old.seconds
    level = case.units.composition_unit.scale / COMPOSITION_UNITS[new.basis][composition_unit].scale
    factors = {
        **dict.fromkeys((*_FLOWS, "current_flows", "kya", "mass_coefficient", "vapor_flux"), flow),
        **dict.fromkeys(("supply", "target", "min_approach"), level),
        **dict.fromkeys(("price", "makeup_price"), 1 / amount),
        "annual_cost": 1 / flow,
        "density": amount,
    }
    data = _tables(case)
    data["units"] |= {"flow": flow_unit, "composition": composition_unit}
    entries = [*data.get("equipment", {}).values(), data.get("retrofit", {})]
    for kind in ("rich", "lean", "match", "separator", "existing"):
        entries += data.get(kind, [])
    for entry in entries:
        for key in factors.keys() & entry.keys():
            entry[key] = _times(entry[key], factors[key])
        for term in entry.get("cost", []):
            term["factor"] /= flow ** sum(term.get(key, 0) for key in _FLOW_EXPONENTS)
        if curves := entry.get("equilibrium"):
            entry["equilibrium"] = (
                {name: stretched(curve, level, level) for name, curve in curves.items()}
                if case.solutes
                else stretched(curves, level, level)
            )
    return case_from_dict(data)


def _times(value, factor):
    if isinstance(value, dict):
        return {name: own * factor for name, own in value.items()}
    return value * factor


def reordered(case, seed):
    """With every list and every table by solute shuffled.

    The existing units of one rich stream keep their order, since it says how they are piped.
    """
    rng, data = random.Random(seed), _tables(case)

    def shuffled(items):
        items = list(items)
        mixed = rng.sample(items, len(items))
        return mixed if mixed != items else items[::-1]

    for kind in ("rich", "lean", "match", "separator", "mixing"):
        data[kind] = shuffled(data.get(kind, []))
    for group in data["mixing"]:
        group["streams"] = shuffled(group["streams"])
    for stream in data["rich"] if case.solutes else ():
        stream["supply"] = dict(shuffled(stream["supply"].items()))
    owned = data.get("existing", [])
    queues = {u["rich"]: iter([own for own in owned if own["rich"] == u["rich"]]) for u in owned}
    data["existing"] = [next(queues[unit["rich"]]) for unit in shuffled(owned)]
    return case_from_dict(data)
