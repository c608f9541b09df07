"""One random case taken to a verdict: a design that is confirmed, or a proof that stands."""

import tempfile
import time
from dataclasses import dataclass, field
from importlib import import_module
from itertools import chain, repeat
from random import Random
from unittest import mock

from idaes_men import InfeasibleError, NoDesignError, check_design, synthesize
from idaes_men.assembly import confirm_design

from support import reference_checker
from support.random_cases import random_case
from support.random_features import ALL_CURVES, FORMS

EFFORT = 0.01
PATIENT_LIMIT = 30.0
"""Seconds for a search at the default effort, where the brief one has found nothing."""
_FEATURES = {
    "curved": True,
    "regeneration": True,
    "separators": True,
    "mixing": True,
    "solutes": 2,
    "existing": True,
}
_REFERENCE_FORMS = {"linear", "power", "exponential", "polynomial"}


def features_of(seed):
    rng = Random(f"robustness {seed}")
    features = {name: value for name, value in _FEATURES.items() if rng.random() < 0.2}
    if "curved" in features:
        features["curved"] = rng.choice([FORMS, ALL_CURVES, ALL_CURVES[-2:]])
    rarer = {"hydraulics": 0.15} | ({} if "solutes" in features else {"laws": 0.1, "amine": 0.05})
    return (
        {"wide": True} | features | {k: True for k, share in rarer.items() if rng.random() < share}
    )


def case_of(seed):
    return random_case(seed, **features_of(seed))


def forms_of(case):
    entries = (entry for view in case.by_solute.values() for entry in (*view.lean, *view.match))
    return {entry.equilibrium.form for entry in entries if entry.equilibrium}


@dataclass
class Trial:
    """`facts` say what became of a case, and `faults` what was wrong, by kind."""

    facts: list = field(default_factory=list)
    faults: dict = field(default_factory=dict)


def run_trial(case, time_limit, *, confirm=True):
    trial = Trial()
    try:
        design = _timed_search(case, time_limit, trial)
        if design is None:
            trial.facts.append("needed the default effort")
            design = first_design(case, time_limit=PATIENT_LIMIT)
    except InfeasibleError as proof:
        trial.facts.append("proven infeasible")
        if found := design_despite_proof(case, time_limit):
            trial.faults["false proof"] = f"a design costs {found.tac:.6g}, yet: {proof}"
    except NoDesignError as error:
        trial.faults["neither design nor proof"] = str(error)
    else:
        _judge(case, design, trial, confirm)
    return trial


def _timed_search(case, time_limit, trial):
    began = time.monotonic()
    try:
        return synthesize(case, time_limit=time_limit, effort=EFFORT, workers=1)
    except NoDesignError:
        return None
    finally:
        seconds = time.monotonic() - began
        if seconds > 0.95 * time_limit:
            trial.facts.append("ran to its time limit")
        if seconds > 1.1 * time_limit:
            trial.faults["over its limit by more than 10%"] = f"{seconds:.2f} s"


def first_design(case, time_limit):
    """What Ctrl-C returns as soon as a search at the default effort has any design."""
    interrupt_once = mock.Mock(side_effect=chain([KeyboardInterrupt], repeat(None)))
    return synthesize(case, time_limit=time_limit, workers=1, on_progress=interrupt_once)


def design_despite_proof(case, time_limit):
    """A sound design from a search that does not ask for proofs, or None."""
    with mock.patch.object(import_module("idaes_men.synthesis.search"), "require_feasible"):
        try:
            design = synthesize(case, time_limit=time_limit, effort=EFFORT, workers=1)
        except NoDesignError:
            return None
    return None if check_design(case, design) else design


def _judge(case, design, trial, confirm):
    trial.facts.append("designed")
    if faults := check_design(case, design):
        trial.faults["unsound"] = "; ".join(faults)
    if reference_checker.FOLDER and _reference_supports(case, design):
        with tempfile.TemporaryDirectory() as folder:
            faults = reference_checker.reference_faults(_without_makeup(case), design, folder)
        if faults:
            trial.faults["refused by the independent checker"] = "; ".join(faults)
        else:
            trial.facts.append("passed by the independent checker")
    if confirm:
        try:
            confirm_design(case, design)
            trial.facts.append("confirmed by its flowsheet")
        except NoDesignError as error:
            trial.faults["not confirmed"] = str(error)


def _reference_supports(case, design):
    if case.solutes or case.separator or case.mixing or forms_of(case) - _REFERENCE_FORMS:
        return False
    if any(table.superficial_velocity for table in case.equipment.values()):
        return False
    # On a curve it steps only whole ideal stages.
    pairs = ((case.all_pairs[unit.rich, unit.lean], unit) for unit in design.exchangers)
    return all(
        float(unit.stages * pair.equipment.efficiency).is_integer()
        for pair, unit in pairs
        if pair.equipment.staged and not pair.equilibrium.is_linear
    )


def _without_makeup(case):
    """The independent checker knows no make-up, so that goes into each agent's annual cost."""
    unset = dict.fromkeys(("price", "makeup_fraction", "makeup_price"))
    agents = [
        a.model_copy(update=unset | {"annual_cost": case.annual_flow_cost(a)}) for a in case.lean
    ]
    return case.model_copy(update={"lean": agents})
