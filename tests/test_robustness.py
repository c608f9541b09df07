"""A quick sample of benchmarks/robustness.py and benchmarks/invariance.py, and what they found."""

import math
import time

import highspy
import pytest

from idaes_men import InfeasibleError, case_from_dict, check_design, load_case, synthesize
from idaes_men.synthesis.ordering import in_canonical_order
from idaes_men.targeting import require_feasible, supertarget
from idaes_men.targeting.cutoff import finished_by

from support.random_cases import random_case
from support.restating import in_other_units, reordered, restated
from support.searches import first_design
from support.trials import case_of, features_of, run_trial

pytestmark = pytest.mark.filterwarnings("ignore::idaes_men.InputWarning")
NO_LIMIT = 3600


def brief_search(case):
    return synthesize(case, effort=0.003, workers=1, time_limit=NO_LIMIT)


@pytest.mark.parametrize("seed", [0, 1, 9])
def test_a_random_case_gives_a_confirmed_design(seed):
    trial = run_trial(case_of(seed), NO_LIMIT)
    assert not trial.faults
    assert "confirmed by its flowsheet" in trial.facts


@pytest.mark.parametrize(
    ("seed", "features", "reason"),
    [
        (113, {"regeneration": True, "existing": True}, "C1 is locked.* no driving force"),
        (29, {"regeneration": True, "existing": True}, "max_units is 3.* a regenerator"),
        (410, {"regeneration": True, "existing": True}, "max_units is 3.* required matches"),
        (685, features_of(685), "max_units is 1.* locked units"),
        (1597, {"solutes": 2}, "max_units is 2"),
    ],
)
def test_a_case_that_had_no_answer_is_proven_infeasible(seed, features, reason):
    with pytest.raises(InfeasibleError, match=reason):
        require_feasible(random_case(seed, **features | {"wide": True}))


def test_a_proof_survives_a_search_that_ignores_it():
    trial = run_trial(random_case(113, wide=True, regeneration=True, existing=True), NO_LIMIT)
    assert (trial.facts, trial.faults) == (["proven infeasible"], {})


def test_a_false_proof_is_caught(monkeypatch):
    def refuse(*_):
        raise InfeasibleError("untrue")

    monkeypatch.setattr("idaes_men.targeting.feasibility.locked_unit_reasons", refuse)
    assert "false proof" in run_trial(case_of(0), NO_LIMIT).faults


def locked_column(splits=True, **unit):
    """At A = 1, N stages leave 1 / (N + 1) of the force of 0.01 at each end; 0.0015 must stay."""
    return case_from_dict(
        {
            "format": 1,
            "units": {"flow": "kg/s", "composition": "mass fraction"},
            "design": {"allow_splits": splits},
            "rich": [{"name": "R", "flow": 1, "supply": 0.01, "target": 0.005}],
            "lean": [
                {
                    "name": "S",
                    "supply": 0,
                    "min_approach": 0.0015,
                    "equilibrium": {"slope": 1},
                    "equipment": "trays",
                }
            ],
            "equipment": {"trays": {"type": "tray", "cost": [{"factor": 1, "stages": 1}]}},
            "existing": [{"name": "C", "rich": "R", "lean": "S", "locked": True, **unit}],
        }
    )


def test_a_locked_column_is_refused_from_the_first_stage_too_many():
    require_feasible(locked_column(stages=5))
    with pytest.raises(InfeasibleError, match="closer to equilibrium"):
        require_feasible(locked_column(stages=6))


def test_a_narrow_locked_column_is_refused_only_without_splits():
    require_feasible(locked_column(stages=2, max_rich_flow=0.9))
    with pytest.raises(InfeasibleError, match="max_rich_flow"):
        require_feasible(locked_column(splits=False, stages=2, max_rich_flow=0.9))


@pytest.mark.parametrize("seed", [1, 3, 4, 5, 27])
def test_no_proof_rules_out_the_units_of_a_sound_design(seed):
    case = case_of(seed)
    rules = case.design.model_copy(update={"max_units": len(first_design(case).units)})
    require_feasible(case.model_copy(update={"design": rules}))


@pytest.mark.parametrize("seed", range(25))
def test_the_search_sees_one_case_whatever_the_order_or_units(seed):
    def order_of(case):
        ordered = in_canonical_order(case)
        named = (*ordered.rich, *ordered.lean, *ordered.separator, *ordered.existing)
        rules = [(rule.rich, rule.lean) for rule in ordered.match]
        return [entry.name for entry in named], rules, ordered.solutes, ordered.mixing

    case = case_of(seed)
    assert order_of(reordered(case, seed)) == order_of(case) == order_of(in_other_units(case, seed))


def test_ordering_leaves_the_approach_with_the_solute_that_had_it():
    data = locked_column(stages=2).model_dump(exclude_none=True, exclude_unset=True)
    data["rich"][0].update({"supply": {"A": 0.01, "B": 0.02}, "target": {"A": 0.005, "B": 0.01}})
    data["lean"][0].update({"equilibrium": {"A": {"slope": 1}, "B": {"slope": 1}}})
    views = in_canonical_order(case_from_dict(data)).by_solute
    approaches = [(solute, view.lean[0].min_approach) for solute, view in views.items()]
    assert approaches == [("B", 0), ("A", 0.0015)]


def test_restating_converts_by_the_usual_factors():
    case = load_case("copper")
    other = restated(case, "t/h", "ppmw")
    assert other.rich[0].load == pytest.approx(case.rich[0].load * 3.6e6)
    assert other.annual_flow_cost(other.lean[0]) == pytest.approx(
        case.annual_flow_cost(case.lean[0]) / 3.6
    )


def test_order_and_units_leave_the_cost_alone():
    case = load_case("copper")
    shuffled = reordered(case, 0)
    cost, design = brief_search(case).tac, brief_search(shuffled)
    assert design.tac == pytest.approx(cost, rel=1e-9)
    assert brief_search(in_other_units(case, 0)).tac == pytest.approx(cost, rel=5e-3)
    assert not check_design(shuffled, design)
    reported = list(dict.fromkeys(unit.rich for unit in design.exchangers))
    assert reported == [stream.name for stream in shuffled.rich]


def test_a_sweep_is_dropped_once_its_deadline_has_passed():
    case = load_case("benzene_absorber")
    assert finished_by(-math.inf, lambda: supertarget(case)) is None
    assert finished_by(math.inf, lambda: supertarget(case)) == supertarget(case) is not None


def test_each_programme_of_a_sweep_is_given_only_the_time_left(monkeypatch):
    limits = []

    class Watched(highspy.Highs):
        def run(self):
            limits.append(self.getOptions().time_limit)
            return super().run()

    monkeypatch.setattr(highspy, "Highs", Watched)
    assert finished_by(time.monotonic() + 3600, lambda: supertarget(load_case("copper")))
    assert 0 < max(limits) <= 3600
