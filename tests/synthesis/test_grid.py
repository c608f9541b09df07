import math
import subprocess
import sys
import time

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from idaes_men import case_from_dict, load_case
from idaes_men.synthesis import StageWise
from idaes_men.synthesis.grid import grid_layouts
from idaes_men.synthesis.refine import Refiner
from idaes_men.synthesis.rules import conform
from idaes_men.synthesis.translation import problem_of

from support.random_cases import random_case


def layouts_of(problem, seed=0):
    return list(grid_layouts(problem, seed, math.inf))


def rated(problem, seed=0):
    """Each layout's cost, by the search's own model, which shares no sizing with the grid."""
    refiner, costs = Refiner(problem, math.inf), []
    for layout in layouts_of(problem, seed):
        solution = refiner.rate(layout)
        assert solution.feasible
        assert refiner.has_whole_stages(layout)
        assert conform(problem, layout.copy())
        for number in {stream for stream, _ in layout.routes}:
            assert sum(layout.paths(number).values()) <= problem.streams[number].flow * (1 + 1e-9)
        costs.append(solution.tac)
    return costs


def small_problem(rich, lean, *, flows=1.0, compositions=1.0, **rest):
    """Rich streams as (flow, supply, target); the agents have y = x and cheap trays."""
    data = {
        "format": 1,
        "name": "Small",
        "units": {"flow": "kg/s", "composition": "mass fraction"},
        "economics": {"capital_recovery_factor": 1.0},
        "rich": [
            {
                "name": f"R{number}",
                "flow": flow * flows,
                "supply": supply * compositions,
                "target": target * compositions,
            }
            for number, (flow, supply, target) in enumerate(rich, start=1)
        ],
        "lean": [
            {"name": f"S{number}", "equilibrium": {"slope": 1.0}, "equipment": "trays", **own}
            for number, own in enumerate(lean, start=1)
        ],
        "equipment": {"trays": {"type": "tray", "cost": [{"factor": 1000, "stages": 1}]}},
    }
    return problem_of(case_from_dict(data | rest))


def test_one_unit_gets_the_best_whole_number_of_stages():
    # Kremser: N stages remove 3/4 where A + ... + A^N = 3. So A = 3, 1.303, 1, 0.888 for N = 1 to
    # 4, and 1000 N + 5000 A is least at N = 3.
    problem = small_problem([(1.0, 0.04, 0.01)], [{"supply": 0.0, "annual_cost": 5000}])
    assert rated(problem)[-1] == pytest.approx(8000, rel=1e-4)


def test_agent_goes_in_series_where_there_is_too_little_to_share():
    # In parallel the two need over 0.9 + 0.625 of the agent.
    rich = [(1.0, 0.01, 0.001), (1.0, 0.08, 0.03)]
    problem = small_problem(rich, [{"supply": 0.0, "max_flow": 1.4}])
    assert rated(problem)
    assert max(map(len, layouts_of(problem)[-1].paths(2))) > 1


def test_a_bypass_dilutes_an_agent_to_its_target():
    agent = {"supply": 0.0, "target": 0.001, "annual_cost": 10}
    problem = small_problem([(1.0, 0.04, 0.01)], [agent])
    assert rated(problem)
    assert sum(layouts_of(problem)[-1].paths(1).values()) == pytest.approx(0.03 / 0.001, rel=1e-4)


def test_a_required_match_is_there_although_it_does_not_pay():
    agents = [{"supply": 0.0, "annual_cost": 10}, {"supply": 0.02, "annual_cost": 1e5}]
    required = [{"rich": "R1", "lean": "S2", "required": True}]
    problem = small_problem([(1.0, 0.04, 0.01)], agents, match=required)
    assert rated(problem)
    assert layouts_of(problem)[-1].units_on(2)


def test_a_limit_on_units_is_kept():
    rich = [(1.0, 0.04, 0.002), (2.0, 0.05, 0.003)]
    agents = [{"supply": 0.0, "annual_cost": 2e4}, {"supply": 0.01, "max_flow": 10.0}]
    assert len(layouts_of(small_problem(rich, agents))[-1].matches) > 3
    limited = small_problem(rich, agents, design={"max_units": 3})
    assert rated(limited)
    assert len(layouts_of(limited)[-1].matches) <= 3


def test_the_scale_of_flows_and_compositions_changes_nothing():
    def costs(flows, compositions):
        rich = [(1.0, 0.04, 0.002), (2.0, 0.05, 0.003), (1.3, 0.02, 0.004)]
        agents = [
            {"supply": 0.0, "annual_cost": 2e4 / flows},
            {"supply": 0.007 * compositions, "max_flow": 2.1 * flows},
        ]
        return rated(small_problem(rich, agents, flows=flows, compositions=compositions))

    assert costs(2.0**12, 2.0**-20) == pytest.approx(costs(1.0, 1.0), rel=1e-6)


@pytest.mark.parametrize(
    ("name", "best_known"),
    [("site_10x5", 1.182e6), ("site_30x10", 2.46e6), ("refinery_mea", 430_731)],
)
def test_a_start_is_near_the_best_known_cost(name, best_known):
    costs = rated(problem_of(load_case(name)))
    assert costs[-1] == min(costs) < 1.08 * best_known


def test_every_stream_can_fall_back_on_a_bought_agent_where_free_ones_are_small():
    rich = [(0.5 + 0.13 * n, 0.02 + 0.003 * n, 0.004) for n in range(12)]
    free = [{"supply": 0.0002 * n, "target": 0.02, "max_flow": 1.1 + 0.1 * n} for n in range(10)]
    problem = small_problem(rich, [*free, {"supply": 0.0, "annual_cost": 5e4}])
    assert all(rated(problem, seed) for seed in range(2))


def test_a_seed_gives_the_same_layouts_and_another_seed_others():
    problem = problem_of(load_case("site_10x5"))
    assert layouts_of(problem, 1) == layouts_of(problem, 1) != layouts_of(problem, 2)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10_000), wide=st.booleans(), curved=st.booleans())
@example(seed=43, wide=False, curved=True)
def test_every_layout_is_feasible_as_it_stands(seed, wide, curved):
    rated(problem_of(random_case(seed, max_rich=4, wide=wide, curved=curved)), seed)


def test_nothing_comes_after_the_deadline():
    assert not list(grid_layouts(problem_of(load_case("site_10x5")), 0, time.monotonic()))


def test_nothing_comes_where_the_method_does_not_apply():
    rich, agent = [(1.0, 0.04, 0.01)], {"supply": 0.0, "annual_cost": 10}
    assert not layouts_of(small_problem(rich, [agent], design={"allow_splits": False}))
    assert not layouts_of(small_problem(rich, [agent | {"max_flow": 0.7}]))
    assert not layouts_of(small_problem(rich, [agent | {"supply": 0.02}]))
    assert not layouts_of(problem_of(load_case("site_10x5"), StageWise(2)))
    assert not layouts_of(problem_of(random_case(0, solutes=2)))


def test_importing_needs_no_modelling_library():
    code = (
        "import sys, idaes_men.synthesis.grid\nsys.exit(bool({'pyomo', 'idaes'} & {*sys.modules}))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
