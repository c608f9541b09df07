"""Our stage-wise superstructure, with the bounds and the algebra that a global solver needs.

The block is written for local solvers: in flows, and with a rating equation that is smooth
through an absorption factor of one. SCIP relaxes that badly. So each straight-line exchanger is
restated, exactly, in bounded compositions, products and logarithms. Nothing depends on the case.
"""

import math
from typing import Any

import pyomo.environ as pyo
from idaes.core import FlowsheetBlock

from idaes_men.assembly import MassExchangeNetwork
from idaes_men.case import Case
from idaes_men.synthesis import StageWise

MOST_IDEAL_STAGES = 40
"""Or transfer units, in one unit."""
MOST_STEPPED_STAGES = 10
"""Instead, where stages are stepped on a curve, since each possible one is an equation."""
MOST_AGENT = 10
"""An agent without a `max_flow` may have this many times its usual flow."""
LEAST_BRANCH = 1e-3
"""A unit takes at least this share of its usual flow."""
LEAST_FORCE = 1e-4
"""The least driving force, as a share of the rich stream's target."""
ROOM = 0.01
"""Implied limits are this much wider: SCIP's NLP solver stalls on one that is met exactly."""


def superstructure(case: Case, stages: int) -> Any:
    pairs = case.all_pairs.values()
    efficiency = min(getattr(pair.sized_by, "efficiency", 1) for pair in pairs)
    is_stepped = any(pair.sized_by.staged and not pair.equilibrium.is_linear for pair in pairs)
    most = MOST_STEPPED_STAGES if is_stepped else MOST_IDEAL_STAGES
    model = pyo.ConcreteModel()
    model.fs = FlowsheetBlock(dynamic=False)
    network = model.fs.network = MassExchangeNetwork(
        case=case,
        superstructure=StageWise(stages),
        max_extent=math.ceil(most / efficiency),
    )
    network.feed_from_case()
    model.cost = pyo.Objective(expr=network.costing.total_annual_cost)
    return model


def prepare_for_scip(model: Any) -> None:
    """New variables take their values from the design that the block holds."""
    network = model.fs.network
    model.helpers, model.rows = pyo.VarList(), pyo.ConstraintList()
    for stream in network.routes.values():
        _bound(stream)
    restated = [
        match for key, match in network.matches.items() if key in network.exchangers
        if list(match.pairs) == list(match.lines()) == [""]
    ]  # fmt: skip
    for match in restated:
        _restate(model, match)
    if len(restated) == len(network.matches):
        for stream in network.routes.values():
            _tie_inlets(model, stream)
            if not network.spent:
                _add_pinch_cuts(model, stream)


def _richest(match: Any, side: str, solute: str) -> float:
    """A branch of an agent may pass the agent's target, but not equilibrium."""
    entering = match.standby["rich"].composition[solute]
    if side == "rich":
        return entering
    pair = match.pairs[solute]
    return float(pair.highest_lean(entering)) + pair.min_approach


def _richest_on(stream: Any, solute: str) -> float:
    ends = (_richest(match, stream.role, solute) for match in stream.matches)
    return max([stream.usual.composition[solute], stream.stated("supply")[solute], *ends])


def _bound(stream: Any) -> None:
    """A product can be relaxed only between finite bounds."""
    most = stream.flow.value
    if not stream.flow.fixed:
        most = stream.spec.max_flow or MOST_AGENT * stream.usual.flow
        stream.flow.setub(most)
    for solute, part in stream.parts.items():
        richest = (1 + ROOM) * _richest_on(stream, solute)
        part.solute.setlb(-ROOM * most * richest)
        part.solute.setub(most * richest)
        for match in stream.matches:
            standby = match.standby[stream.role].flow
            least, greatest = LEAST_BRANCH * min(most, standby), max(most, standby)
            greatest *= 1 + ROOM
            for end in ("inlet", "outlet"):
                match.state(stream.role, end).flow_carrier.bounds = (least, greatest)
                carried = match.solute_flows(stream.role, end)[solute]
                carried.bounds = (-ROOM * greatest * richest, greatest * richest)


def _helper(model: Any, value: float, low: float, high: float, scale: float) -> Any:
    """A quantity whose variable is of the order of one."""
    variable = model.helpers.add()
    variable.bounds = (low / scale, high / scale)
    variable.set_value(value / scale, skip_validation=True)
    return scale * variable


def _name_ratio(
    model: Any, named: Any, top: Any, bottom: Any, bounds: tuple[float, float], scale: float
) -> Any:
    """Give a named expression, top / bottom, a variable of its own wherever it is used."""
    ratio = _helper(model, pyo.value(top / bottom), *bounds, scale)
    size = scale * pyo.value(bottom)
    model.rows.add(ratio * bottom / size == top / size)
    named.set_value(ratio)
    return ratio


def _restate(model: Any, match: Any) -> None:
    unit, t, pair = match.unit, match.time, match.pairs[""]
    line, flows = pair.equilibrium, {}
    cleanest = {"rich": max(0, line.rich(pair.lean.cleanest)), "lean": pair.lean.cleanest}
    for side, low in cleanest.items():
        flow = flows[side] = match.state(side, "inlet").flow_carrier
        unit.component(f"{side}_carrier")[t].set_value(flow)
        high = _richest(match, side, "")
        for end in ("in", "out"):
            named, solute = (
                unit.component(f"{side}_{end}")[t],
                match.solute_flows(side, f"{end}let"),
            )
            _name_ratio(
                model, named, solute[""], flow, (low - ROOM * high, (1 + ROOM) * high), high
            )
    rich, lean = flows["rich"], flows["lean"]
    span = lean.lb / (line.slope * rich.ub), lean.ub / (line.slope * rich.lb)
    factor = _name_ratio(model, unit.absorption_factor[t], lean, line.slope * rich, span, 1.0)
    scale, widest = match.usual.scale[""], _richest(match, "rich", "") - line.rich(cleanest["lean"])
    span = max(line.slope * pair.min_approach, LEAST_FORCE * scale) / 2, (1 + ROOM) * widest
    inlet, outlet = (
        _name_ratio(model, force[t], force[t].expr, 1.0, span, scale) / scale
        for force in (unit.inlet_driving_force, unit.outlet_driving_force)
    )
    growth = pair.sized_by.efficiency * pyo.log(factor) if pair.sized_by.staged else 1 - 1 / factor
    model.rows.add(pyo.log(inlet) - pyo.log(outlet) == match.extent * growth)
    unit.transfer_equation.deactivate()
    # At a factor of one that says nothing. There, this cut and the block's own close on the load.
    units = match.extent
    if pair.sized_by.staged:
        units = pair.sized_by.efficiency * units * 2 * factor / (1 + factor)
    least = units * pyo.sqrt(inlet * outlet) * rich / match.usual.flow
    model.rows.add(match.load("") / match.usual_load("") >= least)
    most_load = widest * rich.ub
    model.rows.add(match.load("") / most_load <= match.present)


def _tie_inlets(model: Any, stream: Any) -> None:
    """The units of one stage start from one composition."""
    richest = _richest_on(stream, "")
    for before, group, _ in stream.spans():
        solute, size = stream.solute[before], richest * stream.usual.flow
        held = solute.value / stream.flow.value if stream.flow.value else 0.0
        composition = _helper(model, held, -ROOM * richest, (1 + ROOM) * richest, richest)
        model.rows.add(composition * stream.flow / size == solute / size)
        for match in group:
            step = (match.unit.component(f"{stream.role}_in")[match.time] - composition) / richest
            model.rows.add(step <= 1 - match.present + ROOM / 10)
            model.rows.add(-step <= 1 - match.present + ROOM / 10)


def _add_pinch_cuts(model: Any, stream: Any) -> None:
    """Partners that cannot move a stream past a composition cannot do so together."""

    def change(match: Any) -> float:
        if stream.role == "rich":
            return max(0, stream.supply.value - match.pairs[""].reach)
        return max(0, _richest(match, "lean", "") - stream.supply.value)

    changes = [(change(match), match) for match in stream.matches]
    size = stream.usual.flow * stream.usual.scale[""]
    for most in sorted({most for most, _ in changes}):
        load = sum(match.load("") for own, match in changes if own <= most)
        model.rows.add(load / size <= most * stream.flow / size)
