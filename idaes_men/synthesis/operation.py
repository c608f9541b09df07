"""What can be gained with a network's structure left as it is."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from idaes_men.case import Case
from idaes_men.errors import InputError, NoDesignError
from idaes_men.network import Design, Exchanger, InstalledSeparator, list_changes
from idaes_men.network.design import INLET
from idaes_men.network.plant import PlantRating, equipment_as_built, rate_plant
from idaes_men.synthesis.conversion import connections_of, start_layout
from idaes_men.synthesis.graph import Graph
from idaes_men.synthesis.layout import Layout
from idaes_men.synthesis.model import NetworkModel
from idaes_men.synthesis.problem import Installation, Match, Problem
from idaes_men.synthesis.refine import Refiner
from idaes_men.synthesis.solution import Solution
from idaes_men.synthesis.sqp import EXACT, SEARCHING, Accuracy
from idaes_men.synthesis.translation import problem_of

_Unit = Exchanger | InstalledSeparator


@dataclass(frozen=True)
class MarginalCosts:
    """The change in total annual cost for each unit by which a limit is raised.

    It is zero where a limit does not bind, and otherwise negative. `targets` is by (stream,
    solute), with "" for a case's only solute, and `max_flows` is by agent.
    """

    targets: dict[tuple[str, str], float]
    max_flows: dict[str, float]


def marginal_costs(case: Case, design: Design) -> MarginalCosts:
    """At a design's structure and whole stages, with its flows and other sizes re-optimised."""
    problem = problem_of(case)
    solution = _reoptimized(problem, start_layout(case, problem, design))
    if solution is None:
        raise NoDesignError(
            "The design cannot meet this case's targets, so it has no marginal costs."
        )
    solutes = list(case.by_solute)
    targets = {
        (stream.name, solute): 0.0
        for stream in problem.streams
        for solute, target in zip(solutes, stream.target, strict=True)
        if target < math.inf
    }
    if solution.layout.matches:
        balances = NetworkModel(Graph(problem, solution.layout, {})).balances
        for (stream, solute), price in solution.target_prices.items():
            slope = balances[solute].limits.target_slopes.get(stream, 0.0)
            targets[problem.streams[stream].name, solutes[solute]] = 0.0 - price * slope
    max_flows = {
        agent.name: 0.0 - _flow_price(problem, solution, number)
        for number, agent in enumerate(case.lean, start=len(case.rich))
        if agent.max_flow is not None
    }
    return MarginalCosts(targets, max_flows)


def _flow_price(problem: Problem, solution: Solution, agent: int) -> float:
    at_limit = sum(solution.layout.paths(agent).values()) > problem.streams[agent].flow * (1 - 1e-7)
    return max(solution.flow_prices.get(agent, 0.0), 0.0) if at_limit else 0.0


def best_operating_point(case: Case, design: Design) -> Design:
    """The agent flows, splits and boil-ups that cost least, with no unit or pipe added or resized.

    The units keep their ids, sizes and capital. One that is better shut is left out. Raises
    `NoDesignError` if no point is found that meets the case's targets and limits.
    """
    now = rate_plant(case, design, headroom=False)
    ratings = [now, *_tuned(case, now.design)]
    sound = [rating.design for rating in ratings if not rating.misses]
    if not sound:
        raise NoDesignError(
            "No flows were found with which this network meets its targets and limits. "
            "Give its units as [[existing]] and solve the case, to see what to change."
        )
    best = min(sound, key=lambda point: point.operating_cost)
    return best.model_copy(update={"changes": case.retrofit and list_changes(case, best)})


def _tuned(case: Case, design: Design) -> Iterator[PlantRating]:
    """The optimum with every unit at work, then with those shut that do not pay."""
    # The capital is spent, so a retrofit's caps on spending have no say.
    terms = case.retrofit and {"current_flows": case.retrofit.current_flows}
    problem = problem_of(case.model_copy(update={"retrofit": terms}))
    layout = start_layout(case, problem, design)
    units = _units_of(problem, layout, design)
    matches = {
        number: _built_match(case, problem.matches[index], layout.extents[number], units[number])
        for number, index in layout.matches.items()
    }
    layout.matches = {number: number for number in matches}
    built = replace(problem, matches=matches, recovery_factor=0.0)
    for accuracy in (EXACT, SEARCHING):
        solution = _reoptimized(built, layout.copy(), accuracy)
        if solution is not None and accuracy is not EXACT:
            solution = _reoptimized(built, solution.layout)
        if solution is not None:
            # A shared unit may be left with none of the stream that it is named after.
            with contextlib.suppress(InputError):
                tuned = _with_flows(case, design, built, solution.layout, units)
                yield rate_plant(case, tuned, headroom=False)


def _units_of(problem: Problem, layout: Layout, design: Design) -> dict[int, _Unit]:
    """A layout has the design's units in order, less those that cannot work."""
    waiting, units = iter(design.units), {}
    for number, index in layout.matches.items():
        match = problem.matches[index]
        names = tuple(problem.streams[side].name for side in match.pair)
        units[number] = next(u for u in waiting if _identity(u) == (*names, match.existing))
    return units


def _identity(unit: _Unit) -> tuple[str | None, ...]:
    if isinstance(unit, Exchanger):
        return unit.rich, unit.lean, unit.existing
    return unit.stream, unit.separator, None


def _built_match(case: Case, match: Match, extent: float, unit: _Unit) -> Match:
    installation = match.installation
    if isinstance(unit, Exchanger):
        equipment = equipment_as_built(case, unit)
        installation = Installation(equipment, owned_size=getattr(unit, equipment.size_name))
    return replace(match, installation=installation, min_extent=extent, max_extent=extent)


def _with_flows(
    case: Case, design: Design, problem: Problem, layout: Layout, units: dict[int, _Unit]
) -> Design:
    """The design with a layout's flows. Its compositions are still to be rated."""
    exchangers, separators = [], []
    for number, index in layout.matches.items():
        unit, sides = units[number], map(problem.group, problem.matches[index].pair)
        rich, lean = (sum(layout.flow_through(s, number) for s in side) for side in sides)
        if isinstance(unit, Exchanger):
            exchangers.append(unit.model_copy(update={"rich_flow": rich, "lean_flow": lean}))
        else:
            separators.append(unit.model_copy(update={"flow": rich, "boilup": lean}))
    pipes = tuple(connections_of(case, problem, layout, {n: units[n].id for n in layout.matches}))
    fed = [pipe for pipe in pipes if (pipe.side, pipe.from_) == ("lean", INLET)]
    agents = {
        name: state.model_copy(update={"flow": sum(p.flow for p in fed if p.stream == name)})
        for name, state in design.lean.items()
    }
    parts = {"exchangers": tuple(exchangers), "separators": tuple(separators)}
    return design.model_copy(update=parts | {"connections": pipes, "lean": agents})


def _reoptimized(problem: Problem, layout: Layout, accuracy: Accuracy = EXACT) -> Solution | None:
    refiner = Refiner(problem, math.inf)
    layout.fit_flows(problem)
    with np.errstate(all="ignore"):
        fixed = refiner.whole_units(layout)
        solution = refiner.settle(layout, fixed, math.inf, {}, accuracy, add_routes=False)
    return solution if solution is not None and solution.feasible else None
