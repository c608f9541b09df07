"""The baseline: our stage-wise superstructure of one case, handed whole to SCIP.

python benchmarks/scip_baseline.py CASE SECONDS RECORD.json DESIGN.json

It has no start from the search and no setting for a particular case. The record is rewritten at
each step, so that it holds whatever was reached if the process has to be killed.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
import pyscipopt
from idaes.core.util.exceptions import ConfigurationError
from pyomo.contrib.solver.solvers.scip import base, scip_direct
from pyomo.core.expr import AbsExpression
from scip_model import prepare_for_scip, superstructure

from idaes_men import load_case
from idaes_men.case import Case
from idaes_men.errors import InputError, NoDesignError
from idaes_men.files import write_text
from idaes_men.network import Design

MOST_MATCHES = 200
"""A site gets fewer stages, down to two, so that SCIP can get past its first node."""
# With heuristics at "aggressive", the first five would spend the time at the root and find little.
OPTIONS = {
    "heuristics/alns/freq": -1,
    "heuristics/mpec/freq": -1,
    "heuristics/rens/freq": -1,
    "propagating/obbt/freq": -1,
    "separating/maxroundsroot": 10,
    "heuristics/subnlp/nodesfactor": 2,
    "heuristics/subnlp/successrateexp": 0,
    # With aggregation, SCIP 10's presolve can call a feasible network infeasible.
    "presolving/donotaggr": True,
}


def stage_count(case: Case) -> int:
    usual = max(len(case.rich), len(case.lean))
    return max(2, min(usual, MOST_MATCHES // len(case.all_pairs)))


class _Scip(scip_direct.ScipDirect):
    """Pyomo's interface has no hook for SCIP's emphasis settings or its events."""

    def __init__(self, record: "_Record") -> None:
        super().__init__()
        self.record = record
        # Tabulated equilibrium uses `abs`, which SCIP takes and Pyomo's table leaves out.
        base._operator_map.setdefault(AbsExpression, base._handle_abs)

    def _create_solver_model(self, model: Any, config: Any) -> Any:
        made = super()._create_solver_model(model, config)
        scip = self.scip = made[0]
        scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.AGGRESSIVE)
        scip.attachEventHandlerCallback(
            self.record.note_incumbent, [pyscipopt.SCIP_EVENTTYPE.BESTSOLFOUND]
        )
        self.record.start_solving()
        return made


class _Record:
    def __init__(self, path: Path) -> None:
        self.path, self.began = path, time.monotonic()
        self.fields: dict[str, Any] = {"trace": []}

    def update(self, **fields: Any) -> None:
        self.fields |= fields
        write_text(self.path, json.dumps(self.fields))

    def start_solving(self) -> None:
        self.update(status="solving", build_seconds=time.monotonic() - self.began)

    def note_incumbent(self, scip: Any, _event: Any) -> None:
        incumbent = scip.getSolvingTime(), scip.getSolObjVal(scip.getBestSol())
        self.update(trace=[*self.fields["trace"], incumbent])


def _design_in(solved: Any, untouched: Any) -> Design:
    """Read out by the block's own equations, which may move a flow a little to meet a target."""
    variables = (model.fs.component_data_objects(pyo.Var) for model in (solved, untouched))
    for own, twin in zip(*variables, strict=True):
        twin.set_value(own.value, skip_validation=True)
    return untouched.fs.network.to_design()


def solve(case: Case, seconds: float, record_path: Path, design_path: Path) -> None:
    record, stages = _Record(record_path), stage_count(case)
    record.update(status="building", stages=stages)
    try:
        model = superstructure(case, stages)
    except (ConfigurationError, InputError) as error:
        record.update(status="refused", fault=str(error))
        return
    prepare_for_scip(model)
    solver = _Scip(record)
    results = solver.solve(
        model,
        time_limit=seconds,
        threads=1,
        rel_gap=1e-4,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options=OPTIONS,
    )
    bound = results.objective_bound
    record.update(
        status=solver.scip.getStatus(),
        dual_bound=bound if bound is not None and abs(bound) < 1e19 else None,
    )
    if record.fields["trace"]:
        results.solution_loader.load_vars()
        try:
            _design_in(model, superstructure(case, stages)).save(design_path)
        except NoDesignError as error:
            record.update(fault=str(error))


if __name__ == "__main__":
    name, limit, record_file, design_file = sys.argv[1:]
    solve(load_case(name), float(limit), Path(record_file), Path(design_file))
