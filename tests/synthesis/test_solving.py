"""The optimum of one structure and its prices, against independent methods."""

import math
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import minimize_scalar

from idaes_men import check_design, load_case
from idaes_men.synthesis.annealing import Chain
from idaes_men.synthesis.conversion import to_design
from idaes_men.synthesis.layout import BOUNDARY
from idaes_men.synthesis.refine import Refiner
from idaes_men.synthesis.starts import simple_layout
from idaes_men.synthesis.tasks import PinchDesignTask
from idaes_men.synthesis.translation import problem_of

from support.searches import changed


def settled(case):
    problem = problem_of(case)
    with np.errstate(all="ignore"):
        refiner = Refiner(problem, math.inf)
        return refiner.settle(simple_layout(problem), set(), math.inf, {}, add_routes=False)


def test_deep_removal_beside_a_pinch_converges():
    """Each column takes out 99.9%, so an agent flow 1% short multiplies its outlet by ten."""
    case = load_case("refinery_mea")
    (amine,) = case.lean

    def least_cost(rich, rule):
        curve, load = rule.equilibrium, rich.flow * (rich.supply - rich.target)
        saturated = (rich.supply / curve.coefficient) ** (1 / curve.exponent)

        def cost(flow):
            def per_log(log_y):
                y = math.exp(log_y)
                x = amine.supply + rich.flow * (y - rich.target) / flow
                return y / (y - curve.coefficient * x**curve.exponent)

            units, _ = quad(per_log, math.log(rich.target), math.log(rich.supply), limit=200)
            volume = rich.flow * units / rule.kya
            return amine.annual_cost * flow + 0.2 * 16182 * volume**0.66

        least = load / (saturated - amine.supply)
        bounds = 1.0001 * least, 1.5 * least
        return minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-9}).fun

    expected = sum(map(least_cost, case.rich, case.match))
    assert settled(case).tac == pytest.approx(expected, rel=3e-4)


def test_the_price_of_solute_in_a_supply_is_what_more_of_it_costs():
    case = load_case("benzene_absorber")
    (gas,) = case.rich

    def cost(factor):
        richer = gas.model_copy(update={"supply": factor * gas.supply})
        return settled(changed(case, rich=[richer])).tac

    expected = (cost(1.05) - cost(0.95)) / (0.1 * gas.supply * gas.flow)
    assert settled(case).outlet_prices[0][0, BOUNDARY] == pytest.approx(expected, rel=0.03)


def test_an_urgent_chain_shows_sound_designs_before_its_draft():
    case = load_case("phenol_regeneration")
    problem = problem_of(case)
    chain = Chain(problem, simple_layout(problem), 0, 50, temperature=0.06, fractional=0.7)
    with np.errstate(all="ignore"):
        calm, urgent = (list(own.run(math.inf)) for own in (chain, replace(chain, is_urgent=True)))
    early = list(takewhile(lambda found: not found.is_draft, urgent))
    assert not any(found.feasible for found in takewhile(lambda found: not found.is_draft, calm))
    assert check_design(case, to_design(case, problem, early[-1].layout)) == []


def test_the_pinch_design_is_sound_both_rounded_up_and_rounded_with_care():
    case = load_case("so2")
    problem = problem_of(case)
    with np.errstate(all="ignore"):
        quick, careful = PinchDesignTask(case, problem).run(math.inf)
    for found in (quick, careful):
        assert check_design(case, to_design(case, problem, found.layout)) == []
    assert careful.tac < quick.tac
