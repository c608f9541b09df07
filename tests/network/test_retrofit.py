from dataclasses import replace

import pytest

from idaes_men import Design, InputError, case_from_dict, check_design, load_case, load_design
from idaes_men.network import list_changes
from idaes_men.network.audit import structure_faults
from idaes_men.network.simulation import Unit, simulate

from support.chemistry_networks import series
from support.reference_checker import needs_reference, reference_faults
from support.retrofits import UNITS, retrofit, retrofit_data, retrofit_design


def test_the_changes_and_what_they_earn(tmp_path):
    case, design = retrofit()
    assert [(c.action, c.investment, c.description) for c in design.changes.units] == [
        ("keep", 0, "Keep C1 on R1-S1 as it is."),
        ("enlarge", 2200, "Enlarge C2 on R2-S1 from 3 trays to 5 trays."),
        ("repipe", 300, "Re-pipe C3 from R2-S1 to R1-S2."),
        ("idle", 0, "Idle C4, now on R1-S1."),
        ("add", 3500, "Add E4 on R2-S2: tray column, 3 trays."),
    ]
    changes = design.changes
    assert [(f.before, f.after) for f in changes.flows.values()] == [(7, 2), (0, 2)]
    assert (changes.investment, changes.saving, changes.payback) == (6000, 8000, 0.75)
    assert (changes.count, changes.npv, design.tac) == (3, 8000 / 0.25 - 6000, 7500)
    design.save(tmp_path / "design.json")
    assert load_design(tmp_path / "design.json").changes == changes == list_changes(case, design)
    assert check_design(case, design) == []


@pytest.mark.parametrize("rate", [0.1, 0, None])
def test_net_present_value_is_the_sum_of_discounted_savings(rate):
    _, design = retrofit(discount_rate=rate, life=5)
    worth = sum(8000 / (1 + (rate or 0)) ** year for year in range(1, 6))
    assert design.changes.npv == pytest.approx(worth - 6000)


def test_without_todays_flows_the_saving_is_unknown():
    changes = retrofit(current_flows={})[1].changes
    assert (changes.saving, changes.payback, changes.npv, changes.flows["S1"].before) == (None,) * 4


def test_a_unit_both_repiped_and_enlarged_is_one_change():
    case = case_from_dict(retrofit_data())
    changes = retrofit_design(case, [Unit("E1", "R1", "S2", 4, "C3")]).changes
    assert (changes.count, changes.investment) == (1, 2000 + 200 + 300)
    assert changes.units[2].action == "repipe and enlarge"


def test_only_new_pipes_between_areas_are_charged():
    case, design = retrofit(area_pipe_charge=40)
    assert [unit.capital_cost for unit in design.exchangers] == [0, 2200, 300, 3540]
    assert check_design(case, retrofit()[1])[0] == "E4: capital_cost should be 3540, not 3500"


@pytest.mark.parametrize(
    ("cap", "enough", "short"),
    [("max_investment", 6000, 5999), ("max_payback", 0.75, 0.74), ("max_changes", 3, 2),
     ("max_new_units", 1, 0)],
)  # fmt: skip
def test_caps(cap, enough, short):
    assert check_design(*retrofit(**{cap: enough})) == []
    [fault] = check_design(*retrofit(**{cap: short}))
    assert f"above {cap}" in fault


def test_an_investment_that_saves_nothing_is_never_paid_back():
    case, design = retrofit(current_flows={"S1": 1}, max_payback=100)
    assert (design.changes.saving, design.changes.payback) == (-4000, None)
    assert check_design(case, design) == [
        "the investment is never paid back, and max_payback is 100"
    ]


@pytest.mark.parametrize(
    ("place", "keys", "fault", "usable"),
    [
        (1, {"locked": True}, "E2: C2 is locked: it has stages = 3, not 5", True),
        (2, {"locked": True}, "E3: C3 cannot serve R1-S2: it is locked", False),
        (3, {"locked": True}, "C4 is locked, so it must stay in service", True),
        (0, {"stages": 3}, "E1: C1 cannot be made smaller: it has stages = 3, not 2", True),
        (0, {"max_lean_flow": 0.5}, "E1: its flows break the limit on max_lean_flow", True),
        (0, {"name": "V1"}, "E1: the case has no existing unit C1", False),
    ],
)
def test_locks_and_limits_of_existing_units(place, keys, fault, usable):
    data, (_, design) = retrofit_data(), retrofit()
    data["existing"][place].update(keys)
    case = case_from_dict(data)
    [found] = check_design(case, design)
    assert found.startswith(fault)
    assert structure_faults(case, design) == ([] if usable else [found])


def test_a_unit_serves_once():
    case = case_from_dict(retrofit_data())
    design = retrofit_design(case, [*UNITS[:2], replace(UNITS[2], existing="C1")])
    assert check_design(case, design) == ["C1: this existing unit is used 2 times"]


def test_a_misstated_summary_is_a_fault():
    case, design = retrofit()
    data = design.to_dict()
    data["changes"]["saving"] = 9000.0
    del data["changes"]["units"][1]
    assert check_design(case, Design.model_validate(data)) == [
        "changes.saving should be 8000, not 9000",
        "changes.units does not list what the design does with each unit",
    ]
    assert check_design(case, design.model_copy(update={"changes": None})) == []


def test_a_new_plant_has_no_changes():
    with pytest.raises(InputError, match="no existing units"):
        list_changes(load_case("copper"), retrofit()[1])


@needs_reference
def test_the_reference_checker_costs_reused_packing_alike(tmp_path):
    assert reference_faults(*retrofit(), tmp_path) == []
    case, units, pipes = load_case("refinery_retrofit"), [], []
    for stream, owned, more in zip(case.rich, case.existing, (0, 1, 0, 2, 0), strict=True):
        flows = stream.flow, 0.8 * stream.flow * stream.supply
        extent = case.pairs[stream.name, "MEA"].equipment.extent(owned.height + more, *flows)
        units.append(Unit(owned.name, stream.name, "MEA", extent, owned.name))
        pipes += series(stream.name, "rich", flows[0], owned.name)
        pipes += series("MEA", "lean", flows[1], owned.name)
    design = simulate(case, units, pipes)
    assert [unit.height for unit in design.exchangers[::2]] == [4.1, 4.5, 3.8]
    assert [change.action for change in design.changes.units[:2]] == ["keep", "enlarge"]
    assert check_design(case, design) == reference_faults(case, design, tmp_path) == []
