"""A second opinion on a design: its IDAES flowsheet, solved."""

import gc
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from idaes_men import solvers
from idaes_men.assembly.flowsheet import build_flowsheet, highest_composition, start_from_loads
from idaes_men.assembly.streams import all_routes
from idaes_men.case import Case
from idaes_men.errors import NoDesignError
from idaes_men.network.design import Design
from idaes_men.network.piping import ends_of, sides_of

TOLERANCE = 1e-5
"""Relative, on the total annual cost and on every composition."""
ROUND_OFF_SHARE = 1e-8
"""An outlet is an inlet less a transfer, so below this share of the inlet it has too few digits.
Such a composition is compared on the scale of this share of its stream's highest."""


@dataclass(frozen=True)
class Confirmation:
    """The solver that ran, and the largest relative difference between flowsheet and design."""

    solver: str
    deviation: float


def confirm_design(case: Case, design: Design) -> Confirmation:
    """Solve the design's flowsheet: from no transfer at all if it is linear, else from the design.

    Raises `NoDesignError` unless the cost and every composition agree with the design to 1e-5.
    """
    # Nothing is garbage until the end, and searching a growing model for it takes long.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return _confirm(case, design)
    finally:
        if was_collecting:
            gc.enable()


def _confirm(case: Case, design: Design) -> Confirmation:
    model = build_flowsheet(case, design)
    parts = (part for unit in model.fs.exchangers.values() for part in unit.by_solute.values())
    if not design.separators and all(part.curve is None for part in parts):
        start_from_loads(model.fs, dict.fromkeys(model.fs.exchangers, 0.0))
    solver = solvers.solver_name()
    # Round-off near a pinch can keep a residual above the usual tolerance.
    if not (solvers.solve_square(model) or solvers.solve_square(model, options={"tol": 1e-8})):
        raise NoDesignError(f"{solver} could not solve the design's IDAES flowsheet.")
    try:
        return Confirmation(solver, _deviation(model.fs, design, solver))
    except NoDesignError:
        # A trace beside a rich stream may need more figures than the first solve gave it.
        solvers.solve_square(model, options={"tol": 1e-13, "max_iter": 20})
        return Confirmation(solver, _deviation(model.fs, design, solver))


def _deviation(flowsheet: Any, design: Design, solver: str) -> float:
    deviation = 0.0
    for quantity, solved, stated, floor in _comparisons(flowsheet, design):
        difference = abs(solved - stated)
        relative = difference and difference / max(abs(solved), abs(stated), floor)
        if not relative <= TOLERANCE:
            raise NoDesignError(
                f"The design does not agree with its IDAES flowsheet, solved by {solver}: "
                f"{quantity} is {solved:.8g} there, not {stated:.8g}."
            )
        deviation = max(deviation, relative)
    return deviation


def _comparisons(flowsheet: Any, design: Design) -> Iterator[tuple[str, float, float, float]]:
    """Each quantity: its name, solved and stated values, and the least scale to compare them on."""
    for solute, key in flowsheet.solutes.items():
        view, of = design.for_solute(solute), solute and f" in {solute}"
        floors: dict[tuple[str, str], float] = {}
        for route in all_routes(flowsheet):
            floor = ROUND_OFF_SHARE * highest_composition(route, key)
            floors |= {(stream, route.side): floor for stream in route.streams}
        for unit in view.units:
            for side, _, _ in sides_of(unit):
                route = next(
                    r for r in all_routes(flowsheet) if r.side == side and unit.id in r.units
                )
                ends = route.entrances[unit.id], route.exits[unit.id]
                for end, (_, states), stated in zip(
                    ("in", "out"), ends, ends_of(unit, side), strict=True
                ):
                    solved, floor = (
                        pyo.value(states[0].composition[key]),
                        floors[route.streams[0], side],
                    )
                    yield f"{side}_{end} of {unit.id}{of}", solved, stated, floor
        for name, agent in view.lean.items():
            if name in flowsheet.products and agent.outlet is not None:
                solved = pyo.value(flowsheet.products[name].properties[0].composition[key])
                yield f"the outlet of {name}{of}", solved, agent.outlet, floors[name, "lean"]
    yield "the total annual cost", pyo.value(flowsheet.costing.total_annual_cost), design.tac, 0.0
