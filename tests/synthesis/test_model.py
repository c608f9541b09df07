"""The search's derivatives against differences, and its networks against the simulator."""

import math
import warnings
from random import Random

import numpy as np
import pytest

from idaes_men import InputWarning, check_design, load_case
from idaes_men.synthesis.conversion import to_design, to_layout
from idaes_men.synthesis.graph import Graph
from idaes_men.synthesis.model import NetworkModel
from idaes_men.synthesis.parts import cut, partition, put_back
from idaes_men.synthesis.refine import Refiner
from idaes_men.synthesis.starts import cut_to_rules, simple_layout
from idaes_men.synthesis.translation import problem_of

from support.random_cases import random_case
from support.searches import chain_designs

FEATURES = [
    {},
    {"wide": True},
    {"curved": ("power", "exponential")},
    {"regeneration": True},
    {"separators": True},
    {"mixing": True},
    {"solutes": 2},
    {"existing": True},
    {"curved": True, "regeneration": True, "separators": True, "mixing": True, "solutes": 2},
]


def case_with(features, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return random_case(seed, rules=False, **features)


@pytest.mark.parametrize("seed", [1, 2, 4])
@pytest.mark.parametrize("features", FEATURES, ids=str)
def test_the_lagrangian_has_the_derivatives_that_differences_give(features, seed):
    problem, rng = problem_of(case_with(features, seed)), Random(seed)
    layout = cut_to_rules(problem, simple_layout(problem, rng), rng)
    model = NetworkModel(Graph(problem, layout, {}))
    flows = np.array(list(layout.routes.values()))
    # Away from whole ideal stages, where stepping on a curve has a corner.
    extents = np.array([layout.extents[unit] * 0.77 for unit in model.graph.units])
    point = model.evaluate(flows, extents)
    slopes = model.differentiate(point)
    random = np.random.default_rng(seed)
    multipliers = point.cost * random.random(len(point.constraints)) * (point.constraints < 5)
    direction = random.normal(size=len(slopes.cost))

    def lagrangian(step):
        change = step * direction
        moved = model.evaluate(
            flows + change[: len(flows)] * slopes.scales, extents * np.exp(change[len(flows) :])
        )
        return moved.cost - multipliers @ moved.constraints

    step = 3e-4
    below, middle, above = map(lagrangian, (-step, 0.0, step))
    slope = (slopes.cost - multipliers @ slopes.constraints) @ direction
    curvature = direction @ model.hessian(point, slopes, multipliers) @ direction
    assert slope == pytest.approx((above - below) / (2 * step), rel=1e-3, abs=1e-5 * point.cost)
    second = (above - 2 * middle + below) / step**2
    assert curvature == pytest.approx(second, rel=0.03, abs=0.02 * point.cost)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("features", FEATURES, ids=str)
def test_every_network_found_is_sound_and_reads_back(features, seed):
    case = case_with(features, seed)
    found = chain_designs(case, 20, seed)
    assert found
    for solution, design in found:
        assert check_design(case, design) == []
        assert design.tac == pytest.approx(solution.tac, rel=1e-7)
    problem = problem_of(case)
    again = to_design(case, problem, to_layout(case, problem, design))
    assert again.tac == pytest.approx(design.tac, rel=1e-7)


@pytest.mark.parametrize("size", [3, 6])
def test_parts_are_feasible_and_join_into_the_same_network(size):
    case = load_case("site_10x5")
    problem = problem_of(case)
    whole, _ = chain_designs(case, 40)[-1]
    groups = partition(problem, whole.layout, size)
    parts = [cut(problem, whole, units, 1 / len(groups), trading=False) for units in groups]
    assert len(parts) > 1
    rated = [Refiner(part.problem, math.inf).rate(part.layout) for part in parts]
    assert all(solution.violation < 1e-6 for solution in rated)
    assert sum(solution.tac for solution in rated) == pytest.approx(whole.tac)
    joined = whole.layout
    for part in parts:
        joined = put_back(problem, joined, part, part.layout)
    assert put_back(problem, joined, parts[0], parts[0].layout) is None
    assert joined.signature() == whole.layout.signature()
    assert check_design(case, to_design(case, problem, joined)) == []
