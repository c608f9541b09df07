"""Searches of large networks."""

import math
from dataclasses import replace
from random import Random

import pytest

from idaes_men import case_from_dict, check_design, load_case, synthesize
from idaes_men.synthesis import grid_chain, parts_plan, refine
from idaes_men.synthesis.conversion import to_design
from idaes_men.synthesis.grid import grid_layouts
from idaes_men.synthesis.layout import Layout
from idaes_men.synthesis.parts import Sweep
from idaes_men.synthesis.translation import problem_of

from support.searches import changed, designs_by_workers, first_design

BEST_KNOWN = 1_212_784
"""From a separate annealing search of 15 minutes."""
BRIEF = {"effort": 0.01, "time_limit": 3600}


@pytest.fixture(scope="module")
def site():
    return load_case("site_10x5")


@pytest.fixture(scope="module")
def design(site):
    return synthesize(site, workers=1, **BRIEF)


def test_a_brief_search_beats_the_best_known_cost(site, design):
    assert check_design(site, design) == []
    assert design.lower_bound < design.tac < BEST_KNOWN


def test_a_seed_gives_the_same_design_with_any_number_of_workers():
    alone, shared = designs_by_workers("site_10x5", **BRIEF)
    assert alone == shared


def test_a_start_is_never_made_worse(site, design):
    assert first_design(site, start=design).tac <= design.tac * (1 + 1e-9)


def test_a_network_too_large_to_solve_together_is_still_improved(site, monkeypatch):
    for module in (grid_chain, parts_plan):
        monkeypatch.setattr(module, "MOST_UNITS_SOLVED_TOGETHER", 5)
    costs = []
    found = synthesize(site, workers=1, on_progress=costs.append, **BRIEF)
    assert check_design(site, found) == []
    from_grid = costs[1]
    assert found.tac < 0.99 * from_grid


def test_without_the_grid_a_crude_start_is_mended_part_by_part(site, monkeypatch):
    monkeypatch.setattr(grid_chain, "grid_layouts", lambda *_: ())
    found = synthesize(site, workers=1, **BRIEF)
    assert check_design(site, found) == []
    assert found.tac < 1.15 * BEST_KNOWN


def test_a_site_keeps_its_limit_on_units(site):
    case = changed(site, design={"max_units": 14})
    assert check_design(case, synthesize(case, workers=1, **BRIEF)) == []


def test_a_trace_of_a_second_solute_leaves_the_cost_of_a_site_alone(site):
    """It needs no removal, and no agent objects to it."""
    data = site.model_dump(exclude_unset=True, exclude_none=True)
    for stream in (*data["rich"], *data["lean"]):
        is_rich = "flow" in stream
        stream["supply"] = {"main": stream["supply"], "trace": 1e-6 * is_rich}
        stream["target"] = {"main": stream["target"], "trace": 1e-6 if is_rich else 0.1}
    for agent in data["lean"]:
        agent["equilibrium"] = {"main": agent["equilibrium"], "trace": {"slope": 0.5}}
    case = case_from_dict(data)
    found = synthesize(case, workers=1, **BRIEF)
    assert check_design(case, found) == []
    assert found.tac < 1.02 * BEST_KNOWN


def with_a_loop(site):
    """Its dearest agent may also be regenerated, which can only help."""
    data = site.model_dump(exclude_unset=True, exclude_none=True)
    looped = {**data["lean"][-1], "name": "looped"}
    del looped["supply"], looped["annual_cost"]
    steam = {"name": "steam", "regenerates": "looped", "supply": 0, "target": 0.02}
    steam |= {"annual_cost": 1e5, "equilibrium": {"slope": 0.8}, "equipment": "trays"}
    return case_from_dict({**data, "lean": [*data["lean"], looped, steam]})


def with_old_columns(site, **keys):
    """They cost nothing, so they can only help."""
    data = site.model_dump(exclude_unset=True, exclude_none=True)
    columns = [{"name": f"C{n}", "rich": f"R{n}", "lean": "S4", "stages": 4} for n in (1, 2)]
    return case_from_dict({**data, "existing": [column | keys for column in columns]})


def grid_designs(case, seed=0):
    problem = problem_of(case)
    chain = grid_chain.GridChain(problem, Layout(), seed, 0, 0.0, 0.0)
    return [to_design(case, problem, own.layout) for own in chain.run(math.inf) if own.feasible]


@pytest.mark.parametrize("extended", [with_a_loop, with_old_columns])
def test_the_grid_starts_a_site_with_more_options_as_well_as_a_plain_one(site, extended):
    case = extended(site)
    found = grid_designs(case)[-1]
    assert check_design(case, found) == []
    assert found.tac < 1.03 * BEST_KNOWN


def test_the_grid_start_keeps_locked_columns_in_service(site):
    case = with_old_columns(site, locked=True)
    designs = grid_designs(case)
    assert designs
    assert all(check_design(case, found) == [] for found in designs)


def test_a_solve_that_runs_out_of_iterations_still_meets_its_limits(site, monkeypatch):
    monkeypatch.setattr(refine, "EXACT", replace(refine.EXACT, iterations=3))
    case = with_a_loop(site)
    assert check_design(case, grid_designs(case)[-1]) == []


def test_only_a_plant_that_serves_every_stream_is_worth_repiping(site):
    assert not problem_of(with_old_columns(site)).has_whole_plant
    assert problem_of(load_case("refinery_retrofit")).has_whole_plant


@pytest.mark.parametrize("seed", range(5))
def test_a_sweep_reaches_every_unit_and_leaves_the_busy_ones(site, seed):
    problem = problem_of(site)
    layout = next(grid_layouts(problem, seed, math.inf))
    sweep, seen = Sweep(problem, Random(seed)), set()
    while (units := sweep.next_units(layout, 5, busy=set())) and sweep.count == 1:
        seen |= units
    assert seen == set(layout.matches)
    assert units.isdisjoint(sweep.next_units(layout, 5, busy=units))
