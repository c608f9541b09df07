"""Seeded random cases, from ppm to percent scale, with every equipment type and rule."""

import random

from idaes_men import case_from_dict

from support import random_features

UNITS = [
    ("kg/s", "mass fraction", 1.0),
    ("t/h", "wt%", 100.0),
    ("kg/h", "ppmw", 1e6),
    ("kmol/h", "mole fraction", 1.0),
    ("m3/h", "mg/L", 1e6),
]


def random_case(seed, **options):
    return case_from_dict(random_case_data(seed, **options))


def random_case_data(
    seed,
    max_rich=3,
    max_lean=3,
    rules=True,
    *,
    wide=False,
    curved=False,
    regeneration=False,
    separators=False,
    mixing=False,
    solutes=1,
    existing=False,
    laws=False,
    amine=False,
    hydraulics=False,
):
    """The case as its TOML file would parse. About one in five is infeasible.

    `wide` spreads supplies from 1e-9 to 0.3 and flows from 1e-4 to 1e4. `curved` is True, or the
    forms to draw from. Each option changes the seed's plain case, and they all combine, except
    that `laws` and `amine` are for one solute.
    """
    data = _linear_case_data(seed, max_rich, max_lean, rules, wide)
    rng = random.Random(f"features {seed}")
    if mixing:
        random_features.add_mixing(data, rng)
    if regeneration:
        random_features.add_regeneration(data, rng)
    if separators:
        random_features.add_separators(data, rng)
    if curved:
        random_features.bend(data, rng, random_features.FORMS if curved is True else curved)
    if hydraulics:
        random_features.add_hydraulics(data, rng)
    if laws:
        random_features.add_laws(data, rng)
    if amine:
        random_features.add_amine(data, rng)
    if existing:
        random_features.add_existing(data, rng)
    if solutes > 1:
        random_features.add_solutes(data, rng, solutes)
    return data


def _linear_case_data(seed, max_rich, max_lean, rules, wide):
    rng = random.Random(seed)

    def spread(low, high):
        return low * (high / low) ** rng.random()

    flow_unit, composition_unit, full_scale = rng.choice(UNITS)
    level = (spread(3e-9, 0.15) if wide else spread(2e-6, 0.05)) * full_scale
    size = spread(5e-4, 3e3) if wide else spread(1e-2, 1e3)
    rich = []
    for number in range(1, rng.randint(1, max_rich) + 1):
        supply = level * spread(0.3, 2)
        rich.append(
            {
                "name": f"R{number}",
                "flow": size * spread(0.2, 3),
                "supply": supply,
                "target": supply * spread(0.01, 0.6),
                "density": 1000.0,
            }
        )
    deepest = min(stream["target"] for stream in rich)
    total_flow = sum(stream["flow"] for stream in rich)
    lean, equipment, matches = [], {}, []
    count = rng.randint(1, max_lean)
    for number in range(1, count + 1):
        last = number == count
        slope = spread(0.2, 5)
        reach = deepest * spread(0.05, 1.15) if last else level * spread(0.005, 0.5)
        intercept = rng.choice([0, 0, 0, 0.2, -0.2]) * reach
        approach = rng.choice([0, 0.01, 0.1]) * min(reach, deepest) / slope
        agent = {
            "name": f"S{number}",
            "supply": (reach - intercept) / slope - approach,
            "min_approach": approach,
            "equilibrium": {"slope": slope, "intercept": intercept},
            "equipment": f"kind{number}",
            "density": 850.0,
        }
        if rng.random() < 0.7:
            agent["target"] = agent["supply"] + level * spread(0.15, 1.5) / slope
            agent["target"] = min(agent["target"], full_scale)
        if last or rng.random() < 0.4:
            agent["annual_cost"] = spread(5e3, 5e5) / (total_flow * slope)
            if rng.random() < 0.2:
                agent["max_flow"] = total_flow * slope * spread(0.6, 4)
        else:
            agent["max_flow"] = total_flow * slope * spread(0.2, 2)
        lean.append(agent)
        equipment[agent["equipment"]] = _equipment(rng, spread, size, flow_unit)
        for stream in rich:
            match = {}
            if rng.random() < 0.15:
                match["equilibrium"] = {"slope": slope * spread(0.6, 1.4), "intercept": intercept}
            if rules and rng.random() < 0.12:
                match[rng.choice(["forbidden", "required"])] = True
            if match:
                matches.append({"rich": stream["name"], "lean": agent["name"], **match})
    design = {"whole_stages": rng.random() < 0.8}
    if rules:
        design["allow_splits"] = rng.random() < 0.8
        if rng.random() < 0.15:
            design["max_units"] = len(rich) + rng.randint(0, 2)
    return {
        "format": 1,
        "name": f"Random case {seed}",
        "units": {"flow": flow_unit, "composition": composition_unit},
        "economics": {"capital_recovery_factor": rng.choice([0.2, 1.0])},
        "design": design,
        "rich": rich,
        "lean": lean,
        "match": matches,
        "equipment": equipment,
    }


def _equipment(rng, spread, size, flow_unit):
    seconds = 1 if flow_unit.endswith("/s") else 3600
    shell = {
        "mass_coefficient": size * spread(0.005, 0.05),
        "cost": [{"factor": spread(100, 1500), "shell_mass": 0.66}],
    }
    kind = rng.choice(
        [
            {"type": "tray", "cost": [{"factor": spread(1e3, 1e4), "stages": 1}]},
            {
                "type": "tray",
                "efficiency": spread(0.25, 0.9),
                "diameter": spread(0.5, 2),
                "spacing": 0.5,
                "inactive_height": 2,
                "cost": [
                    {"factor": spread(1e3, 1e4), "height": 0.9, "diameter": 0.6},
                    {"factor": 500, "stages": 1},
                ],
            },
            {"type": "tray", "gas": rng.choice(["rich", "lean"]), **shell},
            {"type": "packed", **shell},
            {
                "type": "packed",
                "htu": spread(0.3, 1.5),
                "diameter": spread(0.5, 2),
                "cost": [
                    {"factor": spread(1e3, 1e4), "height": 0.85, "diameter": 0.95},
                    {"factor": 800, "volume": 1},
                ],
            },
            {
                "type": "packed",
                "kya": size * spread(0.5, 5),
                "diameter": 1.0,
                "inactive_height": rng.choice([0, 1.5]),
                "cost": [{"factor": spread(1e3, 1e4), "height": 1}],
            },
            {
                "type": "mixer_settler",
                "efficiency": rng.choice([1, 0.8]),
                "residence_time": 600,
                "cost": [{"factor": spread(3e3, 2e4) * (seconds / size) ** 0.6, "volume": 0.6}],
            },
        ]
    )
    if rng.random() < 0.3:
        kind["cost"].append({"factor": spread(1e3, 2e4)})
    return kind
