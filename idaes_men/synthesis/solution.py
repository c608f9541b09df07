"""A solved layout, with what the next moves need to know of it."""

from dataclasses import dataclass, field

import numpy as np

from idaes_men.synthesis.graph import Graph
from idaes_men.synthesis.layout import Layout
from idaes_men.synthesis.model import NetworkModel, Point
from idaes_men.synthesis.problem import Problem
from idaes_men.synthesis.response import CAPITAL, Array
from idaes_men.synthesis.sqp import Optimum

LEAST_SAVING = 1e-4
"""A unit or a branch must save this share of the total annual cost to be worth having."""

ByPlace = dict[tuple[int, int], float]
"""By (stream, unit). At the `BOUNDARY`, an inlet is the stream's end and an outlet its start."""
TargetPrices = dict[tuple[int, int], float]
"""The multiplier of each (stream, solute) target."""


@dataclass(frozen=True, slots=True)
class Solution:
    """`score` is the cost with the least saving asked of each unit and branch.

    The lists have an entry for each solute: its compositions, and what more of it would cost at
    each place. `flow_prices` says what one more flow unit of each agent would save, and
    `stage_costs` what one more stage costs in each unit.
    """

    layout: Layout
    feasible: bool
    violation: float
    tac: float = 0.0
    score: float = 0.0
    inlets: list[ByPlace] = field(default_factory=list)
    outlets: list[ByPlace] = field(default_factory=list)
    inlet_prices: list[ByPlace] = field(default_factory=list)
    outlet_prices: list[ByPlace] = field(default_factory=list)
    target_prices: TargetPrices = field(default_factory=dict)
    flow_prices: dict[int, float] = field(default_factory=dict)
    stage_costs: dict[int, float] = field(default_factory=dict)
    is_draft: bool = False
    """A draft is neither rounded nor polished, so it is only a step towards a design."""

    @property
    def rank(self) -> tuple[bool, float]:
        """Lower is better: any feasible layout by its score, then the rest by their violation."""
        return (False, self.score) if self.feasible else (True, self.violation)

    def beats(self, other: "Solution | None", margin: float = 0.0) -> bool:
        """Whether it ranks before `other` by more than a relative margin."""
        return other is None or self.rank < (other.rank[0], other.rank[1] * (1 - margin))


def target_prices_of(model: NetworkModel, optimum: Optimum) -> TargetPrices:
    return {key: float(optimum.multipliers[row]) for key, row in model.target_rows.items()}


def solution_of(model: NetworkModel, layout: Layout, optimum: Optimum) -> Solution:
    graph, point = model.graph, optimum.point
    piped = [pipe for pipe in layout.pipes() if graph.problem.streams[pipe[0]].kind != "boilup"]
    # Each unit or branch adds a pipe beyond one for each stream and each unit's other side.
    parts: float = len(piped) - len({pipe[0] for pipe in piped})
    parts -= sum(not match.installation.is_separator for match in graph.matches)
    charge = LEAST_SAVING * (point.tac + graph.problem.outside_cost)
    # Of equally cheap networks, prefer one whose agents pass their targets in no branch.
    parts += 0.2 * _overloaded_branches(graph, point)
    nodes, prices = list(graph.nodes.values()), model.prices(point, optimum.multipliers).solutes

    def by_place(values: Array) -> ByPlace:
        return dict(zip(graph.nodes, values[nodes].tolist(), strict=True))

    stage_costs = point.flows.response[CAPITAL, 3] / point.extents
    return Solution(
        layout=layout,
        feasible=optimum.feasible,
        violation=optimum.violation,
        tac=point.tac,
        score=optimum.value + charge * parts,
        inlets=[by_place(state.inlets) for state in point.states],
        outlets=[by_place(state.outlets) for state in point.states],
        inlet_prices=[by_place(solute.entering) for solute in prices],
        outlet_prices=[by_place(solute.leaving) for solute in prices],
        target_prices=target_prices_of(model, optimum),
        flow_prices=dict(zip(graph.numbers, optimum.flow_prices.tolist(), strict=True)),
        stage_costs=dict(zip(graph.units, stage_costs.tolist(), strict=True)),
    )


def _overloaded_branches(graph: Graph, point: Point) -> int:
    targets = np.array([graph.problem.streams[match.lean].target for match in graph.matches])
    leaving = np.array([state.outlets[graph.count : 2 * graph.count] for state in point.states])
    return int((1.001 * targets < leaving.T).any(axis=1).sum())


def without_units(problem: Problem, layout: Layout) -> Solution:
    missed = 1e3 * sum(problem.streams[rich].misses_target for rich in problem.rich)
    empty: list[ByPlace] = [{} for _ in range(problem.solute_count)]
    return Solution(layout, not missed, missed, 0.0, 0.0, empty, empty, empty, empty)
