"""Changes that give a random linear case curves, loops, heat, mixing, solutes or existing units."""

import copy
import math

from idaes_men import case_from_dict
from idaes_men.case.tables import Units

FORMS = ("power", "exponential", "polynomial", "table")
ALL_CURVES = (*FORMS, "fit", "callable")


def _spread(rng, low, high):
    return low * (high / low) ** rng.random()


def _richest(data):
    return max(stream["supply"] for stream in data["rich"])


def _absorbents(data):
    return [agent for agent in data["lean"] if "regenerates" not in agent]


def add_mixing(data, rng):
    """Two rich streams, or two agents, become compatible."""
    data["design"]["allow_splits"] = True
    side = "rich" if len(data["rich"]) > 1 and rng.random() < 0.75 else "lean"
    if side == "rich":
        first, second = rng.sample(data["rich"], 2)
    else:
        first = rng.choice(data["lean"])
        second = copy.deepcopy(first) | {"name": f"{first['name']}b"}
        second["supply"] *= _spread(rng, 0.2, 1)
        second["annual_cost"] = 1.5 * first.get("annual_cost", 1.0)
        data["lean"].append(second)
    kept = [rule for rule in data["match"] if rule[side] != second["name"]]
    twins = [copy.deepcopy(rule) for rule in kept if rule[side] == first["name"]]
    data["match"] = kept + [rule | {side: second["name"], "required": False} for rule in twins]
    data["mixing"] = [{"streams": [first["name"], second["name"]]}]


def _add_loop(data, rng, name):
    """A copy of an agent that has no supply, and costs little to circulate."""
    model = rng.choice(_absorbents(data))
    loop = {key: value for key, value in model.items() if key not in ("supply", "max_flow")}
    loop = copy.deepcopy(loop) | {"name": name}
    total_flow = sum(stream["flow"] for stream in data["rich"])
    loop["annual_cost"] = _spread(rng, 5e2, 2e4) / (total_flow * model["equilibrium"]["slope"])
    loop["equilibrium"]["intercept"] = 0
    if rng.random() < 0.4:
        loop |= {"makeup_fraction": 0.01, "makeup_price": loop["annual_cost"] / 3e5}
    data["lean"].append(loop)
    return loop, total_flow * model["equilibrium"]["slope"]


def add_regeneration(data, rng):
    for number in range(1, rng.choice([1, 1, 1, 2]) + 1):
        loop, flow = _add_loop(data, rng, f"L{number}")
        deepest = min(stream["target"] for stream in data["rich"]) / loop["equilibrium"]["slope"]
        for letter in "ab"[: rng.choice([1, 1, 2])]:
            slope = _spread(rng, 0.2, 2)
            data["lean"].append(
                {
                    "name": f"H{number}{letter}",
                    "regenerates": loop["name"],
                    "supply": rng.choice([0, 0.05]) * deepest / slope,
                    "min_approach": rng.choice([0, 0.02]) * deepest / slope,
                    "annual_cost": _spread(rng, 2e3, 1e5) / (flow * slope),
                    "equilibrium": {"slope": slope, "intercept": 0},
                    "equipment": rng.choice(list(data["equipment"])),
                    "density": 900.0,
                }
            )


def add_separators(data, rng):
    """A flash or column on a looped agent, on a rich stream, or on both."""
    unit = Units(**data["units"]).flow_unit
    data["solute_molar_mass"] = 78.0
    served = []
    place = rng.choice(["loop", "loop", "rich", "both"])
    if place != "rich":
        loops = [agent for agent in data["lean"] if "supply" not in agent]
        if loops and rng.random() < 0.5:
            served.append((loops[0], sum(stream["flow"] for stream in data["rich"])))
        else:
            served.append(_add_loop(data, rng, "Heated"))
    if place != "loop":
        stream = rng.choice(data["rich"])
        served.append((stream, stream["flow"]))
    data["separator"] = []
    for number, (stream, flow) in enumerate(served, start=1):
        stream |= {"molar_mass": 60.0} | ({"mass_density": 900.0} if unit.basis == "volume" else {})
        kmol = {"mass": 1 / 60, "molar": 1.0, "volume": 15.0}[unit.basis] * unit.base_amount
        gigajoules = flow * kmol / unit.seconds * 3e4 * 0.0036 * 8760
        entry = {
            "name": f"D{number}",
            "stream": stream["name"],
            "type": "flash",
            "volatility": _spread(rng, 8, 200),
            "latent_heat": 3e4,
            "sensible_heat": rng.choice([0, 1e3]),
            "heating_price": _spread(rng, 5e3, 2e5) / gigajoules,
            "cooling_price": 500 / gigajoules,
            "cost": [{"factor": _spread(rng, 5e3, 3e4) / flow**0.6, "boilup": 0.6}],
        }
        if rng.random() < 0.6:
            entry |= {"type": "distillation", "purity": rng.choice([0.5, 0.9, 0.99])}
            entry["efficiency"] = rng.choice([1, 0.7])
            entry["cost"].append({"factor": _spread(rng, 300, 3e3), "stages": 1})
        data["separator"].append(entry)


def bend(data, rng, forms):
    """Each line becomes a curve that has about the same reach and saturation."""
    level = _richest(data)
    agents = {agent["name"]: agent for agent in data["lean"]}
    deepest = min(stream["target"] for stream in data["rich"])
    shapes = {name: (rng.choice(forms), _spread(rng, 0.6, 2.2)) for name in agents}
    for group in data.get("mixing", []):
        if group["streams"][0] in agents:
            shapes[group["streams"][1]] = shapes[group["streams"][0]]
    for entry in (*data["lean"], *data["match"]):
        if "equilibrium" in entry:
            agent = agents[entry.get("lean") or entry["name"]]
            top = level
            if "regenerates" in agent:
                top /= agents[agent["regenerates"]]["_slope"]
            entry["_slope"] = slope = entry["equilibrium"]["slope"]
            form, power = shapes[agent["name"]]
            entry["equilibrium"] = _curve(form, power, top / slope, top, deepest / level)
    for entry in (*data["lean"], *data["match"]):
        entry.pop("_slope", None)


class _Bow:
    """A function that equals its copies, as those of streams that mix must."""

    def __init__(self, power, x_top, y_top):
        self.power, self.x_top, self.y_top = power, x_top, y_top

    def __eq__(self, other):
        return isinstance(other, _Bow) and vars(self) == vars(other)

    def __hash__(self):
        return hash(self.power)

    def __call__(self, x):
        share = x / self.x_top
        return share * (0.5 + 0.5 * share) ** (self.power - 1) * self.y_top


def _curve(form, power, x_top, y_top, depth):
    """Through (x_top, y_top), and near the origin."""
    if form == "power":
        return {"form": form, "coefficient": y_top / x_top**power, "exponent": power}
    if form == "exponential":
        start = depth / 10
        return {"form": form, "coefficient": start * y_top, "rate": -math.log(start) / x_top}
    if form == "polynomial":
        bow = min(power - 1, 0.8) / 2
        terms = [0, 1 - bow - 0.1, bow, 0.1]
        return {"form": form, "coefficients": [a * y_top / x_top**n for n, a in enumerate(terms)]}
    if form == "callable":
        return {"form": form, "function": _Bow(power, x_top, y_top), "high": 20 * x_top}
    if form == "fit":
        points = [(0.05, 1.02), (0.1, 0.97), (0.3, 1.01), (0.6, 0.98), (1, 1), (2, 1.03)]
        x = [share * x_top for share, _ in points]
        y = [share**power * scatter * y_top for share, scatter in points]
        return {"form": form, "shape": "power", "x": x, "y": y}
    shares = [0, 0.01, 0.05, 0.15, 0.3, 0.5, 0.75, 1, 2, 5, 20]
    return {
        "form": form,
        "x": [share * x_top for share in shares],
        "y": [share * (0.5 + 0.5 * share) ** (power - 1) * y_top for share in shares],
    }


def add_hydraulics(data, rng):
    """Columns of a stated diameter take it from their flows instead, and some get a shell."""
    unit = Units(**data["units"]).flow_unit
    volume = sum(stream["flow"] for stream in data["rich"]) / 1000 / unit.seconds
    for kind in data["equipment"].values():
        if "diameter" in kind:
            kind["superficial_velocity"] = volume / kind.pop("diameter") ** 2
            if rng.random() < 0.5:
                data["units"]["pressure"] = "bar"
                kind |= {"design_pressure": 5, "design_stress": 130, "metal_density": 7800}
                kind["cost"].append({"factor": _spread(rng, 20, 200), "shell_mass": 0.66})


def _add_conditions(data):
    data["units"] |= {"temperature": "K", "pressure": "bar"}
    for stream in (*data["rich"], *data["lean"]):
        stream.setdefault("molar_mass", 60.0)
        if Units(**data["units"]).flow_unit.basis == "volume":
            stream.setdefault("mass_density", 900.0)


def add_laws(data, rng):
    """Each agent's own line becomes Henry's or Raoult's law, of about the same slope."""
    _add_conditions(data)
    mixed = {name for group in data.get("mixing", []) for name in group["streams"]}
    for agent in data["lean"]:
        if "slope" not in agent["equilibrium"] or agent["name"] in mixed:
            continue
        slope, gas = agent["equilibrium"]["slope"], data["equipment"][agent["equipment"]].get("gas")
        form, key = rng.choice([("henry", "constant"), ("raoult", "vapor_pressure")])
        law = {"form": form, key: 1.0, "temperature": 300, "pressure": 1, "gas": gas or "rich"}
        agent["equilibrium"] = law = law | ({"unit": "bar"} if form == "henry" else {})
        pairs = case_from_dict(data | {"match": []}).all_pairs.values()
        found = next(pair.equilibrium.slope for pair in pairs if pair.lean.name == agent["name"])
        law[key] = found / slope if gas == "lean" else slope / found


def add_amine(data, rng):
    """One more agent, a clean amine solution, unless flows are by volume."""
    if Units(**data["units"]).flow_unit.basis == "volume":
        return
    _add_conditions(data)
    curve = {"form": "amine", "amine": rng.choice(["MEA", "DEA"]), "strength": 0.2}
    total_flow = sum(stream["flow"] for stream in data["rich"])
    data["equipment"]["contactor"] = {"type": "tray", "cost": [{"factor": 4e3, "stages": 1}]}
    data["lean"].append(
        {
            "name": "Amine",
            "supply": 0.0,
            "annual_cost": _spread(rng, 5e4, 5e6) / total_flow,
            "equilibrium": curve | {"temperature": 313, "pressure": 2},
            "equipment": "contactor",
        }
    )


def add_existing(data, rng):
    case = case_from_dict(data)
    data["existing"] = []
    pairs = list(case.all_pairs.items())
    for number, ((rich, lean), pair) in enumerate(rng.sample(pairs, min(len(pairs), 3)), start=1):
        flow = getattr(pair.rich, "flow", case.rich[0].flow)
        sizes = pair.equipment.sizes(rng.randint(1, 8), flow, 1.5 * flow)
        name = pair.equipment.size_name
        unit = {"name": f"C{number}", "rich": rich, "lean": lean, name: float(sizes[name])}
        if pair.equipment.type == "mixer_settler":
            unit["stage_volume"] = sizes["volume"] / sizes["stages"] * _spread(rng, 0.7, 3)
        if rng.random() < 0.2:
            unit["locked"] = True
        if rng.random() < 0.2:
            unit[rng.choice(["max_rich_flow", "max_lean_flow"])] = flow * _spread(rng, 0.7, 3)
        data["existing"].append(unit)
    data["retrofit"] = {
        "enlarge_charge": rng.choice([0, 2e3]),
        "repipe_charge": rng.choice([0, 5e3]),
    }


def add_solutes(data, rng, count):
    """The first solute keeps its data. Others are scarcer, and some have no target."""
    names = "ABCDEFGH"[:count]
    scales = {name: _spread(rng, 0.1, 1) for name in names} | {"A": 1.0}
    affinity = {}
    for agent in data["lean"]:
        affinity[agent["name"]] = {name: _spread(rng, 0.5, 1.5) for name in names} | {"A": 1.0}
    for group in data.get("mixing", []):
        affinity[group["streams"][1]] = affinity.get(group["streams"][0])
    for stream in data["rich"]:
        supply, target = stream["supply"], stream["target"]
        stream["supply"] = {name: supply * scales[name] for name in names}
        stream["target"] = {"A": target}
        for name in names[1:]:
            if rng.random() < 0.75:
                limit = min(target * _spread(rng, 0.7, 3), 0.9 * supply)
                stream["target"][name] = limit * scales[name]
    for agent in data["lean"]:
        for key in ("supply", "min_approach"):
            if key in agent:
                agent[key] = {name: agent[key] * scales[name] for name in names}
        if "target" in agent:
            agent["target"] = {"A": agent["target"]}
    for entry in (*data["lean"], *data["match"]):
        if "equilibrium" in entry:
            factors = affinity[entry.get("lean") or entry["name"]]
            entry["equilibrium"] = {
                name: stretched(entry["equilibrium"], scales[name], scales[name] * factors[name])
                for name in names
            }
    for entry in data.get("separator", []):
        volatility = entry["volatility"]
        entry["volatility"] = {name: volatility * _spread(rng, 0.5, 2) for name in names}
    if "solute_molar_mass" in data:
        data["solute_molar_mass"] = dict.fromkeys(names, data["solute_molar_mass"])


def stretched(curve, x_scale, y_scale):
    """The same shape on stretched axes."""
    match curve.get("form", "linear"):
        case "linear":
            slope = curve["slope"] * y_scale / x_scale
            return {"slope": slope, "intercept": curve.get("intercept", 0) * y_scale}
        case "power":
            coefficient = curve["coefficient"] * y_scale / x_scale ** curve["exponent"]
            return curve | {"coefficient": coefficient}
        case "exponential":
            coefficient = curve["coefficient"] * y_scale
            return curve | {"coefficient": coefficient, "rate": curve["rate"] / x_scale}
        case "polynomial":
            terms = enumerate(curve["coefficients"])
            return curve | {"coefficients": [a * y_scale / x_scale**n for n, a in terms]}
        case "callable":
            bow = curve["function"]
            function = _Bow(bow.power, bow.x_top * x_scale, bow.y_top * y_scale)
            ends = {key: curve[key] * x_scale for key in ("low", "high") if key in curve}
            return curve | ends | {"function": function}
        case "henry" | "raoult" | "amine":
            return curve
    return curve | {"x": [x * x_scale for x in curve["x"]], "y": [y * y_scale for y in curve["y"]]}
