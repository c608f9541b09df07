import json
import sys

import pyomo.environ as pyo
import pytest
import scip_baseline
from entries import SHIPPED, chosen_entries
from measure import checked, measure_search
from processes import watch
from runs import Store
from scip_model import prepare_for_scip, superstructure

from idaes_men import load_case, synthesize
from idaes_men.synthesis import StageWise


def test_every_listed_case_can_be_read(tmp_path):
    cases = {each.name: load_case(each.file) for each in chosen_entries([*SHIPPED], tmp_path)}
    assert cases["copper"].design.whole_stages
    assert not cases["copper_fractional"].design.whole_stages


def test_a_real_search_is_traced_and_checked_and_a_false_cost_is_not_counted(tmp_path):
    store, (entry,) = Store(tmp_path, 1, None), chosen_entries(["benzene_absorber"], tmp_path)
    run = measure_search(store, entry, 0)
    assert run.tac == pytest.approx(41_361, rel=1e-3)
    assert run.trace[-1][1] == pytest.approx(run.tac, rel=1e-3)
    assert run.search_seconds is not None
    assert run.megabytes > 20
    design = store.path(entry, 0, "design.json")
    design.write_text(json.dumps(json.loads(design.read_text()) | {"tac": 1.1 * run.tac}))
    assert list(checked(entry, design)) == ["fault"]


def test_a_process_that_overruns_is_killed(tmp_path):
    sleeper = [sys.executable, "-c", "import time; time.sleep(600)"]
    assert watch(sleeper, tmp_path / "log", 0.1).exit_code is None


def test_the_baseline_says_why_the_block_refuses_a_case(tmp_path):
    scip_baseline.solve(load_case("refinery_retrofit"), 1, tmp_path / "record", tmp_path / "design")
    record = json.loads((tmp_path / "record").read_text())
    assert record["status"] == "refused"
    assert "existing units" in record["fault"]


@pytest.mark.parametrize("name", ["copper", "dephenolisation"])
def test_the_model_for_scip_cuts_off_no_good_design(name):
    case = load_case(name)
    design = synthesize(case, superstructure=StageWise(2), effort=0.02, workers=1)
    model = superstructure(case, 2)
    model.fs.network.load_design(design)
    prepare_for_scip(model)
    assert pyo.value(model.cost) == pytest.approx(design.tac)
    rows = model.component_data_objects(pyo.Constraint, active=True)
    assert [row.name for row in rows if row.slack() < -1e-5] == []
    for variable in model.component_data_objects(pyo.Var):
        assert variable.lb is None or variable.value >= variable.lb - 1e-7
        assert variable.ub is None or variable.value <= variable.ub + 1e-7
