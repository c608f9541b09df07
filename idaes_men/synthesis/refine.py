"""From a proposed layout to its best form: optimised, pruned, re-piped and with whole stages."""

import math
import time
from dataclasses import replace

import numpy as np

from idaes_men.synthesis.graph import Graph
from idaes_men.synthesis.layout import Layout, Pipe, Route
from idaes_men.synthesis.model import NO_STEADY_STATE, NetworkModel
from idaes_men.synthesis.problem import Problem
from idaes_men.synthesis.routing import promising_routes
from idaes_men.synthesis.rules import conform, is_needed, may_branch, name_hosts
from idaes_men.synthesis.solution import (
    LEAST_SAVING,
    Solution,
    TargetPrices,
    solution_of,
    target_prices_of,
    without_units,
)
from idaes_men.synthesis.sqp import AS_IT_STANDS, EXACT, SEARCHING, Accuracy, Optimum, Solver
from idaes_men.synthesis.stage_wise import junctions

MOST_UNITS_SOLVED_TOGETHER = 110
"""The work of a solve grows with about the cube of its units, and here takes seconds."""
_MOST_ROUNDED_SINGLY = 10
# As a cutoff, it turns away only what is infeasible.
_ANY_FEASIBLE = 1e300


class Refiner:
    """Solves layouts of one problem, counting the work so that budgets need no clock.

    Its methods give None where nothing scores below `cutoff`. With a cutoff of infinity the
    result may be infeasible. The stages of the units in `fixed` are held as they are.
    """

    def __init__(self, problem: Problem, deadline: float) -> None:
        self.problem, self.deadline = problem, deadline
        self.solves = 0

    @property
    def has_time(self) -> bool:
        return time.monotonic() < self.deadline

    def whole_units(self, layout: Layout) -> set[int]:
        return {unit for unit, match in layout.matches.items() if self.problem.matches[match].whole}

    def has_whole_stages(self, layout: Layout) -> bool:
        return all(layout.extents[unit].is_integer() for unit in self.whole_units(layout))

    def refine(
        self, layout: Layout, fixed: set[int], cutoff: float, prices: TargetPrices
    ) -> Solution | None:
        """Optimise, then round the stages that are not fixed."""
        relaxed = self.settle(layout, fixed, cutoff, prices)
        return None if relaxed is None else self.round(relaxed, fixed, cutoff)

    def polish(self, solution: Solution) -> Solution | None:
        """Converge to full accuracy, so that the result survives re-simulation."""
        layout = solution.layout
        fixed, prices = self.whole_units(layout), solution.target_prices
        # At a pinch, whole stages may need a bypass too small for the search to have noticed.
        for add_routes in (False, True):
            exact = self.settle(layout.copy(), fixed, math.inf, prices, EXACT, add_routes)
            if exact is not None and exact.feasible:
                return exact
        return None

    def rate(self, layout: Layout) -> Solution | None:
        """A layout exactly as it stands."""
        return self.settle(layout.copy(), set(), math.inf, {}, AS_IT_STANDS, add_routes=False)

    def simplify(self, solution: Solution) -> Solution:
        """Remove each branch and unit that saves too little, the smallest branches first."""
        tried: set[Pipe | int] = set()
        while self.has_time and len(solution.layout.matches) <= MOST_UNITS_SOLVED_TOGETHER:
            layout = solution.layout.copy()
            part = next((part for part in _removable(layout) if part not in tried), None)
            if part is None:
                break
            tried.add(part)
            if isinstance(part, int):
                layout.remove_unit(self.problem, part)
            elif not layout.close_pipe(self.problem, part):
                continue
            if conform(self.problem, layout):
                fixed, prices = self.whole_units(layout), solution.target_prices
                lighter = self.settle(layout, fixed, solution.score, prices, add_routes=False)
                exact = lighter and self.polish(lighter)
                if exact and exact.beats(solution):
                    solution = exact
        return solution

    def settle(
        self,
        layout: Layout,
        fixed: set[int],
        cutoff: float,
        prices: TargetPrices,
        accuracy: Accuracy = SEARCHING,
        add_routes: bool = True,
    ) -> Solution | None:
        """The continuous optimum, with idle units dropped and paying routes added.

        The layout given is used up.
        """
        try:
            # Units of fixed size need more intricate piping.
            rounds = (7 if self.problem.existing else 3) * add_routes * may_branch(self.problem)
            solution = self._settle(layout, fixed, cutoff, prices, accuracy, rounds)
        except NO_STEADY_STATE:
            return None
        if solution is None or cutoff == math.inf:
            return solution
        return solution if solution.feasible and solution.score < cutoff else None

    def _settle(
        self,
        layout: Layout,
        fixed: set[int],
        cutoff: float,
        prices: TargetPrices,
        accuracy: Accuracy,
        pricing_rounds: int,
    ) -> Solution | None:
        problem, tried = self.problem, set(layout.routes)
        while layout.matches:
            model = NetworkModel(Graph(problem, layout, junctions(problem, layout)))
            optimum = self._optimize(model, layout, fixed, cutoff, prices, accuracy)
            if not math.isfinite(optimum.value):
                return None
            prices = target_prices_of(model, optimum)
            if optimum.idle:
                idle = [model.graph.units[place] for place in optimum.idle]
                if lighter := self._without(layout, idle):
                    layout = lighter
                elif cutoff < math.inf:
                    return None
                else:
                    accuracy = replace(accuracy, drops_idle=False)
                continue
            if accuracy.drops_idle and self._cancel_enlargements(layout):
                continue
            close = optimum.value < 1.05 * cutoff
            curable = not optimum.feasible and optimum.point.cost < 1.1 * cutoff
            if pricing_rounds > 0 and (close or curable) and self.has_time:
                pricing_rounds = pricing_rounds - 1 if close else 0
                if self._open_routes(model, layout, optimum, cutoff, tried):
                    continue
            if optimum.value >= cutoff:
                return None
            layout.drop_empty_routes()
            return solution_of(model, layout, optimum) if name_hosts(problem, layout) else None
        return without_units(problem, layout)

    def _cancel_enlargements(self, layout: Layout) -> bool:
        """Keep as it is each owned unit whose enlargement has shrunk to nothing."""
        problem, before = self.problem, dict(layout.matches)
        for unit, index in before.items() if problem.existing else ():
            match = problem.matches[index]
            if match.installation.enlarged and layout.extents[unit] < 0.05:
                layout.matches[unit], layout.extents[unit] = problem.owned_as(index)[0], 1.0
        return layout.matches != before

    def _without(self, layout: Layout, units: list[int]) -> Layout | None:
        lighter = layout.copy()
        for unit in units:
            if not is_needed(self.problem, lighter, unit):
                lighter.remove_unit(self.problem, unit)
        lighter.drop_empty_routes()
        return lighter if conform(self.problem, lighter) else None

    def _open_routes(
        self,
        model: NetworkModel,
        layout: Layout,
        optimum: Optimum,
        cutoff: float,
        tried: set[Route],
    ) -> bool:
        least = 4 * LEAST_SAVING * (optimum.point.tac + self.problem.outside_cost)
        least = max(least, 0.5 * min(optimum.value - cutoff, 0.05 * cutoff))
        prices = model.prices(optimum.point, optimum.multipliers)
        found = promising_routes(model.graph, layout, optimum.point, prices, least)
        new = [route for route in found if route not in tried]
        tried.update(new)
        layout.routes |= dict.fromkeys(new, 0.0)
        return bool(new)

    def _optimize(
        self,
        model: NetworkModel,
        layout: Layout,
        fixed: set[int],
        cutoff: float,
        prices: TargetPrices,
        accuracy: Accuracy,
    ) -> Optimum:
        self.solves += 1
        graph = model.graph
        extents = np.array([layout.extents[unit] for unit in graph.units])
        held = np.array([unit in fixed for unit in graph.units])
        lower = np.where(held, extents, [match.min_extent for match in graph.matches])
        upper = np.where(held, extents, [match.max_extent for match in graph.matches])
        solver = Solver(model, np.array(list(layout.routes.values())), extents, lower, upper)
        multipliers = np.zeros(len(solver.point.constraints))
        for key, row in model.target_rows.items():
            multipliers[row] = prices.get(key, 0.0)
        may_idle = None
        if accuracy.drops_idle:
            may_idle = np.array([not is_needed(self.problem, layout, unit) for unit in graph.units])
        optimum = solver.run(multipliers, accuracy, cutoff, self.deadline, may_idle)
        layout.routes = dict(zip(graph.routes, optimum.point.route_flows.tolist(), strict=True))
        layout.extents = dict(zip(graph.units, optimum.point.extents.tolist(), strict=True))
        return optimum

    def round(self, relaxed: Solution, fixed: set[int], cutoff: float) -> Solution | None:
        """The best whole stages near a solution's fractional ones."""
        if relaxed.feasible:
            count = min(len(self.whole_units(relaxed.layout) - fixed), _MOST_ROUNDED_SINGLY)
            whole = self._branch(
                relaxed, fixed, min(cutoff, _ANY_FEASIBLE), self.solves + 3 * count + 2
            )
            if whole is not None:
                return whole
        if cutoff < math.inf:
            return None
        return self.round_up(relaxed)

    def round_up(self, relaxed: Solution) -> Solution | None:
        """Quicker than `round`, and dearer. The result may be infeasible."""
        extents = relaxed.layout.extents
        stages = {
            unit: math.ceil(extents[unit] - 0.02) for unit in self.whole_units(relaxed.layout)
        }
        unchanged = all(stages[unit] == extents[unit] for unit in stages)
        return relaxed if unchanged else self._with_stages(relaxed, stages, set(), math.inf)

    def _with_stages(
        self, solution: Solution, stages: dict[int, int], fixed: set[int], cutoff: float
    ) -> Solution | None:
        layout = solution.layout.copy()
        layout.extents |= {unit: float(max(count, 1)) for unit, count in stages.items()}
        return self.settle(layout, fixed | set(stages), cutoff, solution.target_prices)

    def _branch(
        self, relaxed: Solution, fixed: set[int], cutoff: float, last_solve: int
    ) -> Solution | None:
        """Depth-first branch and bound, dearest rounding first, within a budget of solves."""
        extents = relaxed.layout.extents
        misses = {
            unit: abs(extents[unit] - round(extents[unit])) * (relaxed.stage_costs[unit] + 1e-9)
            for unit in sorted(self.whole_units(relaxed.layout) - fixed)
            if not extents[unit].is_integer()
        }
        if not misses:
            return relaxed
        if len(misses) > _MOST_ROUNDED_SINGLY:
            # In a large network, settle the easier third at once and let the rest adjust.
            easy = sorted(misses, key=misses.__getitem__)[: len(misses) // 3 + 1]
            choices = [{u: math.floor(extents[u] + lift) for u in easy} for lift in (0.65, 0.999)]
        else:
            unit = max(misses, key=misses.__getitem__)
            nearest = math.floor(extents[unit] + 0.6)
            choices = [{unit: nearest}, {unit: nearest + (1 if nearest < extents[unit] else -1)}]
        best = None
        for attempt, stages in enumerate(choices):
            spent = self.solves - last_solve
            if attempt and (
                spent > 2 * len(misses) + 4 or (best and (spent > 0 or len(stages) > 1))
            ):
                break
            child = self._with_stages(relaxed, stages, fixed, cutoff) if self.has_time else None
            if child and (leaf := self._branch(child, fixed | set(stages), cutoff, last_solve)):
                best, cutoff = leaf, leaf.score
        return best


def _removable(layout: Layout) -> list[Pipe | int]:
    pipes = layout.pipes()
    totals = {stream: sum(layout.paths(stream).values()) for stream, _ in layout.routes}
    shares = {pipe: flow / totals[pipe[0]] for pipe, flow in pipes.items()}
    branches = [pipe for pipe in pipes if shares[pipe] < 1 - 1e-12]
    return [*sorted(branches, key=shares.__getitem__), *layout.matches]
