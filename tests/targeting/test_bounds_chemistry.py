"""No sound design beats the bound or a target, with any feature, even in a case cut to fit it."""

import pytest

from idaes_men import case_from_dict, load_case, target
from idaes_men.network import check_design
from idaes_men.network.piping import route_ends
from idaes_men.reporting.targets import render_design_review
from idaes_men.targeting import pinch_design, require_feasible, review_design
from idaes_men.targeting.bounds import lower_bound

from support.random_cases import random_case_data
from support.searches import chain_designs, first_design
from support.small_cases import shipped_data

pytestmark = pytest.mark.filterwarnings("ignore::idaes_men.errors.InputWarning")

FEATURES = {
    "curved": {"curved": True},
    "loops": {"regeneration": True},
    "heat": {"separators": True},
    "mixing": {"mixing": True},
    "solutes": {"solutes": 2},
    "retrofit": {"existing": True},
    "curved loops": {"curved": True, "regeneration": True},
    "mixed solutes": {"solutes": 3, "mixing": True, "existing": True},
}


def sound_design(case):
    designs = (design for _, design in reversed(chain_designs(case, 12)))
    return next((design for design in designs if not check_design(case, design)), None)


def cut_to_fit(data, case, design):
    """The same case with no flow and no target to spare."""
    for stream in data["rich"]:
        outlets = {}
        for solute, view in case.by_solute.items():
            supply = next(s.supply for s in view.rich if s.name == stream["name"])
            outlet = route_ends(view, design.for_solute(solute))[stream["name"], "rich"][1]
            outlets[solute] = outlet if solute else min(outlet, supply)
        stream["target"] = outlets.get("", outlets)
    for agent in data["lean"]:
        agent["max_flow"] = design.lean[agent["name"]].flow if agent["name"] in design.lean else 0
    return case_from_dict(data)


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(FEATURES)))
def test_no_design_is_refused_or_beats_the_bound(feature, seed):
    data = random_case_data(seed, max_rich=2, max_lean=2, rules=False, **FEATURES[feature])
    case = case_from_dict(data)
    design = sound_design(case)
    assert design is not None
    fitted = cut_to_fit(data, case, design)
    require_feasible(fitted)
    assert lower_bound(fitted, known_cost=2 * design.tac + 1) <= design.tac
    assert target(fitted, time_limit=0).operating_cost <= design.operating_cost * (1 + 1e-3)


@pytest.mark.parametrize(
    ("name", "least", "known"), [("h2s_amine", 0, 241_585), ("refinery_mea", 374_398, 430_731)]
)
def test_curves_get_a_bound_on_capital(name, least, known):
    assert least + 0.4 * (known - least) < lower_bound(load_case(name), known_cost=1e6) < known


def test_a_pinch_design_on_a_curve():
    case = load_case("h2s_amine")
    design = pinch_design(case)
    assert not check_design(case, design)
    assert design.tac < 1.05 * 241_585
    assert all(0.5 < unit.force_use < 1.5 for unit in review_design(case, design).units)


def test_a_plant_that_is_owned_costs_only_its_agents():
    data = shipped_data("copper")
    design = pinch_design(case_from_dict(data))
    data["existing"] = [
        {"name": unit.id, "rich": unit.rich, "lean": unit.lean}
        | ({"stages": unit.stages} if unit.stages else {"height": unit.height})
        for unit in design.exchangers
    ]
    case = case_from_dict(data)
    require_feasible(case)
    assert 27_880 < lower_bound(case) <= design.operating_cost
    assert any("existing units" in note for note in target(case).notes)


def test_a_small_owned_unit_leaves_most_of_the_capital_bound():
    data = shipped_data("benzene_absorber")
    new = lower_bound(case_from_dict(data))
    (unit,) = pinch_design(case_from_dict(data)).exchangers
    data["existing"] = [{"name": "C", "rich": unit.rich, "lean": unit.lean, "height": 1.0}]
    assert 28_174 + 0.5 * (new - 28_174) < lower_bound(case_from_dict(data)) < new


@pytest.mark.parametrize("name", ["phenol_regeneration", "coke_oven_gas_co2"])
def test_a_review_says_what_it_leaves_out(name):
    case = load_case(name)
    design = first_design(case)
    review = review_design(case, design)
    assert 0 < review.operating_cost_target <= design.operating_cost
    assert all(unit.approach > 0 and unit.penalty is None for unit in review.units)
    assert "left out" in review.notes[0]
    assert render_design_review(case, design) is not None
