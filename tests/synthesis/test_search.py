"""What `synthesize` finds, and the rules that it keeps."""

import math
import warnings
from collections import Counter

import pytest
from scipy.optimize import minimize_scalar

from idaes_men import (
    InfeasibleError,
    InputError,
    InputWarning,
    NoDesignError,
    case_from_dict,
    check_design,
    load_case,
    synthesize,
)
from idaes_men.synthesis import Hyperstructure, StageWise
from idaes_men.synthesis.search import search

from support.random_cases import random_case
from support.reference_checker import needs_reference, reference_faults
from support.searches import chain_designs, changed, designs_by_workers, first_design

NO_LIMIT = 3600


@pytest.fixture(scope="module")
def copper():
    return load_case("copper")


@pytest.fixture(scope="module")
def copper_outcome(copper):
    return search(copper, workers=1, time_limit=NO_LIMIT)


def pairs_of(design):
    return Counter((unit.rich, unit.lean) for unit in design.exchangers)


def one_column(equipment, agent=(), target=0.001, **tables):
    return case_from_dict(
        {
            "format": 1,
            "units": {"flow": "kg/s", "composition": "mass fraction"},
            "rich": [{"name": "R", "flow": 1.0, "supply": 0.02, "target": target}],
            "lean": [
                {"name": "S", "supply": 0, "equilibrium": {"slope": 1.0}, "equipment": "column"}
                | dict(agent)
            ],
            "equipment": {"column": equipment},
            **tables,
        }
    )


TRAYS = {"type": "tray", "cost": [{"factor": 1000, "stages": 1}]}


def test_one_absorber_matches_a_scan_of_the_textbook_equations():
    def cost(oil):
        top, bottom = 0.0001 - 0.1 * 0.0008, 0.001 - 0.1 * (0.0008 + 0.2 * 0.0009 / oil)
        height = 0.6 * 0.0009 * math.log(bottom / top) / (bottom - top)
        capital = 2300 * height**0.85 * 1.73**0.95 + 800 * math.pi / 4 * 1.73**2 * height
        return 0.05 * 8000 * 3600 * oil + 0.2 * capital

    best = minimize_scalar(cost, bounds=(0.02, 0.04), method="bounded", options={"xatol": 1e-9})
    design = synthesize(load_case("benzene_absorber"), workers=1, time_limit=NO_LIMIT)
    assert design.tac == pytest.approx(best.fun, rel=1e-7)
    assert design.lean["S1"].flow == pytest.approx(best.x, rel=1e-3)


def test_whole_trays_match_an_enumeration_with_kremser():
    def agent_flow(trays):
        def miss(a):
            return abs((a - 1) / (a ** (trays + 1) - 1) - 0.05)

        return minimize_scalar(miss, bounds=(1.0001, 30), options={"xatol": 1e-12}).x

    best = min(1000 * trays + 5000 * agent_flow(trays) for trays in range(1, 15))
    case = one_column(TRAYS, {"annual_cost": 5000}, design={"max_units": 1})
    assert synthesize(case, workers=1, time_limit=NO_LIMIT).tac == pytest.approx(best, rel=1e-6)


def test_copper_beats_the_published_cost_and_ends_by_itself(copper, copper_outcome):
    design = copper_outcome.design
    assert copper_outcome.ending == "settled"
    assert check_design(copper, design) == []
    assert 27_881 < design.lower_bound < design.tac < 49_000
    assert copper_outcome.supertarget.tac > 27_881


def test_alternatives_are_sound_dearer_and_different():
    case = load_case("coke_oven_gas")
    outcome = search(case, workers=1, effort=0.01, time_limit=NO_LIMIT, alternatives=3)
    ranked = [outcome.design, *outcome.alternatives]
    assert len(ranked) > 1
    assert [design.tac for design in ranked] == sorted(design.tac for design in ranked)
    assert len({frozenset(pairs_of(design).items()) for design in ranked}) == len(ranked)
    assert not any(check_design(case, design) for design in ranked)


def test_a_seed_gives_the_same_design_with_any_number_of_workers():
    alone, shared = designs_by_workers("copper", time_limit=NO_LIMIT)
    assert alone == shared


@needs_reference
def test_the_reference_checker_passes_copper(copper, copper_outcome, tmp_path):
    assert reference_faults(copper, copper_outcome.design, tmp_path) == []


def test_fractional_stages_beat_the_published_cost(copper):
    case = changed(copper, design={"whole_stages": False})
    _, design = chain_designs(case, 150)[-1]
    assert design.tac < 46_000
    assert any(unit.stages and unit.stages % 1 for unit in design.exchangers)


@pytest.mark.parametrize(
    "rules",
    [
        {"design": {"allow_splits": False}},
        {"design": {"max_units": 2}},
        {"rule": {"rich": "R1", "lean": "S1", "forbidden": True}},
        {"rule": {"rich": "R2", "lean": "S1", "forbidden": True}},
        {"required": True},
    ],
    ids=str,
)
def test_a_rule_is_kept_and_costs_more(copper, copper_outcome, rules):
    matches = [rule.model_dump(exclude_unset=True) for rule in copper.match]
    matches[0]["required"] = rules.get("required", False)
    matches += [rules["rule"]] if "rule" in rules else []
    case = changed(copper, match=matches, design=rules.get("design", {}))
    designs = [design for _, design in chain_designs(case, 80)]
    assert designs
    assert not any(check_design(case, design) for design in designs)
    assert designs[-1].tac >= copper_outcome.design.tac * (1 - 1e-6)
    assert check_design(case, copper_outcome.design) or "design" in rules


def test_a_tray_that_would_do_too_much_is_bypassed():
    cost = [{"factor": 1000, "stages": 1}, {"factor": 50_000, "rich_flow": 1}]
    case = one_column({"type": "tray", "cost": cost}, {"annual_cost": 100}, target=0.018)
    design = synthesize(case, workers=1, time_limit=NO_LIMIT)
    (unit,) = design.exchangers
    bypass = [pipe for pipe in design.connections if (pipe.from_, pipe.to) == ("inlet", "outlet")]
    assert unit.stages == round(unit.stages)
    assert [pipe.flow for pipe in bypass] == [pytest.approx(1 - unit.rich_flow)]
    assert unit.load == pytest.approx(0.002)


def test_a_stream_that_meets_its_target_gets_no_unit():
    design = synthesize(one_column(TRAYS, {"annual_cost": 1}, target=0.02), workers=1)
    assert (design.exchangers, design.tac) == ((), 0)


def test_free_agent_and_free_equipment_stay_finite():
    case = one_column({"type": "packed", "htu": 0.5, "cost": []})
    design = synthesize(case, workers=1, time_limit=NO_LIMIT)
    assert design.tac == 0
    assert design.lean["S"].flow < 10
    assert design.exchangers[0].height < 20


def test_an_agent_with_exactly_the_capacity_needed_serves():
    case = one_column(TRAYS, {"target": 0.0095, "max_flow": 2.0})
    assert first_design(case).lean["S"].flow == pytest.approx(2.0)


@pytest.mark.parametrize(("saving", "is_kept"), [(0.5e-4, False), (3e-4, True)])
def test_a_branch_stays_only_if_it_saves_a_ten_thousandth(saving, is_kept):
    """A little free agent, in a free unit of its own, displaces the same flow of a dear one."""
    agent = {"supply": 0, "target": 0.01, "equilibrium": {"slope": 0.1}, "equipment": "column"}
    lean = [
        {"name": "dear", "annual_cost": 1e5, **agent},
        {"name": "free", "max_flow": 1.9 * saving, **agent},
    ]
    case = one_column({"type": "packed", "htu": 0.5, "cost": []}, lean=lean)
    design = synthesize(case, workers=1, time_limit=NO_LIMIT)
    assert (design.lean["free"].flow > 0) == is_kept
    assert design.tac == pytest.approx(1.9e5 * (1 - saving * is_kept), rel=1e-6)


@pytest.mark.parametrize(("stages", "published"), [(2, 52_300), (3, 49_000)])
def test_a_stage_wise_search_stays_in_its_superstructure(copper, stages, published):
    designs = [design for _, design in chain_designs(copper, 200, superstructure=StageWise(stages))]
    for design in designs:
        assert check_design(copper, design) == []
        assert ("inlet", "outlet") not in {(pipe.from_, pipe.to) for pipe in design.connections}
        assert max(pairs_of(design).values()) <= stages
    assert designs[-1].tac < 1.01 * published


def test_a_hyperstructure_limits_repeated_matches():
    designs = chain_designs(load_case("coke_oven_gas"), 120, superstructure=Hyperstructure(1))
    assert {max(pairs_of(design).values()) for _, design in designs} == {1}


def test_a_start_is_never_made_worse(copper, copper_outcome):
    best = copper_outcome.design
    assert first_design(copper).tac > 1.01 * best.tac
    assert first_design(copper, start=best).tac <= best.tac * (1 + 1e-9)


def test_a_start_that_misses_the_targets_is_repaired(copper, copper_outcome):
    rich = [stream.model_copy(update={"target": 0.9 * stream.target}) for stream in copper.rich]
    case = changed(copper, rich=rich)
    assert check_design(case, copper_outcome.design)
    assert check_design(case, first_design(case, start=copper_outcome.design)) == []


def test_a_start_from_another_case_is_refused(copper_outcome):
    with pytest.raises(InputError, match=r"start: .*S2"):
        synthesize(load_case("benzene_absorber"), start=copper_outcome.design)


def test_a_large_site_gets_a_sound_first_design():
    case = load_case("site_30x10")
    assert check_design(case, first_design(case)) == []


@pytest.mark.parametrize("seed", range(40))
def test_a_random_case_gives_a_sound_design_or_a_reason(seed, tmp_path):
    case = random_case(seed)
    try:
        design = first_design(case)
    except InfeasibleError:
        assert chain_designs(case, 25) == []
        return
    assert check_design(case, design) == []
    assert design.lower_bound <= design.tac


@needs_reference
@pytest.mark.parametrize("seed", range(100, 112))
def test_the_search_agrees_with_the_simulator_and_the_reference_checker(seed, tmp_path):
    case = random_case(seed)
    found = chain_designs(case, 30)
    for solution, design in found:
        assert design.tac == pytest.approx(solution.tac, rel=1e-9)
        assert check_design(case, design) == []
    if found:
        assert reference_faults(case, found[-1][1], tmp_path) == []


def test_giving_up_is_not_called_infeasible():
    """One ideal stage leaves at equilibrium, which no bypass can square with this approach."""
    case = one_column(TRAYS, {"annual_cost": 1, "min_approach": 0.012}, target=0.015)
    with pytest.raises((NoDesignError, InfeasibleError), match="min_approach"):
        synthesize(case, workers=1, time_limit=NO_LIMIT)


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("time_limit", 0),
        ("time_limit", math.nan),
        ("seed", -1),
        ("workers", 0),
        ("superstructure", 2),
    ],
)
def test_a_bad_option_is_named(copper, option, value):
    with pytest.raises(InputError, match=f"{option}: is .*Give"):
        synthesize(copper, **{option: value})


def test_a_solute_that_is_easily_removed_does_not_control_the_design():
    alone, both = (
        synthesize(load_case(name), workers=1, effort=0.003, time_limit=NO_LIMIT)
        for name in ("coke_oven_gas", "coke_oven_gas_co2")
    )
    assert both.tac == pytest.approx(alone.tac, rel=0.1)
    assert both.controlling == {"R1": "H2S", "R2": "H2S"}


@pytest.mark.parametrize("name", ["copper", "dephenolisation"])
def test_a_plant_that_owns_its_best_design_needs_no_investment(name):
    case = load_case(name)
    design = chain_designs(case, 120)[-1][1]
    existing = [
        {"name": unit.id, "rich": unit.rich, "lean": unit.lean}
        | ({"stages": unit.stages} if unit.stages else {"height": unit.height})
        for unit in design.exchangers
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        plant = changed(case, existing=existing)
    retrofit = synthesize(plant, workers=1, effort=0.01, time_limit=NO_LIMIT)
    assert retrofit.tac <= design.operating_cost * (1 + 1e-6)


def test_notice_of_the_end_comes_after_the_first_design():
    events = []
    search(
        load_case("benzene_absorber"),
        workers=1,
        time_limit=NO_LIMIT,
        on_progress=events.append,
        on_closing=lambda: events.append("closing"),
    )
    assert events[0] != "closing" == events[-1]


def test_no_cost_is_shown_that_fractional_stages_gave(copper, copper_outcome):
    shown = []
    synthesize(copper, workers=1, effort=0.05, time_limit=NO_LIMIT, on_progress=shown.append)
    assert shown == sorted(shown, reverse=True)
    assert shown[-1] >= copper_outcome.design.lower_bound


def test_an_agent_held_to_its_pinch_minimum_still_gives_a_design():
    case = load_case("so2")
    design = synthesize(case, workers=1, effort=0.005, time_limit=NO_LIMIT)
    assert check_design(case, design) == []
    assert design.tac < 860_000
