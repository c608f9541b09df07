import os
import subprocess
import sys

import pyomo.environ as pyo
import pytest

from idaes_men import solvers

STOCK_UNIT = """
import pyomo.environ as pyo
before = pyo.SolverFactory.get_class("ipopt")
from idaes.core import FlowsheetBlock
from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
from idaes.models.unit_models import Flash
from idaes_men.solvers import use_pip_solver
assert pyo.SolverFactory.get_class("ipopt") is before
assert use_pip_solver() in ("ipopt", "pounce")
for older in (False, True):
    m = pyo.ConcreteModel()
    m.fs = FlowsheetBlock(dynamic=False)
    m.fs.btx = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal")
    m.fs.flash = flash = Flash(property_package=m.fs.btx)
    flash.inlet.flow_mol.fix(1)
    flash.inlet.temperature.fix(368)
    flash.inlet.pressure.fix(101325)
    flash.inlet.mole_frac_comp.fix(0.5)
    flash.heat_duty.fix(0)
    flash.deltaP.fix(0)
    flash.initialize() if older else flash.default_initializer().initialize(flash)
    vapor, liquid = flash.vap_outlet, flash.liq_outlet
    assert abs(pyo.value(vapor.flow_mol[0] + liquid.flow_mol[0]) - 1) < 1e-6
    assert pyo.value(vapor.mole_frac_comp[0, "benzene"]) > 0.6
"""


def test_one_call_initialises_stock_units_with_nothing_on_path(tmp_path):
    result = subprocess.run(
        [sys.executable, "-c", STOCK_UNIT],
        env={**os.environ, "PATH": str(tmp_path)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr


def test_the_temporary_stand_in_is_removed():
    before = pyo.SolverFactory.get_class("ipopt_v2")
    with solvers.pip_solver():
        assert pyo.SolverFactory("ipopt_v2").available()
    assert pyo.SolverFactory.get_class("ipopt_v2") is before


def test_a_failed_solve_is_silent_and_changes_nothing(capfd, caplog):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=3)
    model.impossible = pyo.Constraint(expr=model.x**2 == -1)
    assert not solvers.solve_square(model)
    assert (model.x.value, caplog.text, *capfd.readouterr()) == (3, "", "", "")


def test_scaling_by_values_resolves_a_trace():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1e-9, bounds=(0, 1))
    model.square = pyo.Constraint(expr=model.x**2 == 4e-18)
    with solvers.scaled_by(model, solvers.scaling_from_values(model)):
        assert solvers.solve_square(model)
    assert model.x.value == pytest.approx(2e-9, rel=1e-8, abs=0)
    assert model.component("scaling_factor") is None


def test_the_largest_term_is_the_largest_variable_times_slope():
    model = pyo.ConcreteModel()
    model.x, model.y, model.unset = pyo.Var(initialize=2), pyo.Var(initialize=3), pyo.Var()
    model.shared = pyo.Expression(expr=model.x * model.y)
    model.row = pyo.Constraint(expr=model.shared**2 + model.shared + 5 * model.y == 0)
    assert solvers.largest_term(model.row, [model.x]) == pytest.approx(78, rel=1e-3)
    assert solvers.largest_term(model.row, [model.x, model.y]) == pytest.approx(93, rel=1e-3)
    for undefined in (pyo.log(-model.x), (-model.x) ** 0.5, model.x + model.unset):
        model.row.set_value(undefined == 0)
        assert solvers.largest_term(model.row, [model.x, model.unset]) == 0
