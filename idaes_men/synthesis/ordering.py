"""A case in an order of its own, so that the order of its file cannot steer the search.

Entries are ranked by their numbers, which a change of units scales alike. Names only break ties.
"""

import math
import warnings
from collections.abc import Sequence
from typing import Any

from idaes_men.case import Case
from idaes_men.errors import InputWarning


def in_canonical_order(case: Case) -> Case:
    """The same problem, with its solutes, streams, rules and separators sorted.

    The existing units of one rich stream keep their order, which stands for today's piping.
    """
    solutes = sorted(case.by_solute, key=lambda name: (_solute_rank(case.by_solute[name]), name))
    views = [case.by_solute[name] for name in solutes]
    rich = sorted(range(len(case.rich)), key=lambda number: _rich_rank(views, number))
    lean = sorted(range(len(case.lean)), key=lambda number: _lean_rank(views, number))
    streams = [*(case.rich[number] for number in rich), *(case.lean[number] for number in lean)]
    places = {stream.name: place for place, stream in enumerate(streams)}
    groups = (sorted(group.streams, key=places.__getitem__) for group in case.mixing)
    rules = sorted(
        range(len(case.match)),
        key=lambda number: (places[case.match[number].rich], places[case.match[number].lean]),
    )
    tables = {
        "rich": [_with_solutes_in_order(case.rich[number], solutes) for number in rich],
        "lean": [_with_approaches(case, "lean", number) for number in lean],
        "match": [_with_approaches(case, "match", number) for number in rules],
        "mixing": [{"streams": own} for own in sorted(groups, key=lambda own: places[own[0]])],
        "separator": sorted(case.separator, key=lambda s: (places[s.stream], s.type, s.name)),
        "existing": sorted(case.existing, key=lambda unit: places[unit.rich]),
    }
    with warnings.catch_warnings():
        # They were given when the case was read.
        warnings.simplefilter("ignore", InputWarning)
        return case.model_copy(update=tables)


def _solute_rank(view: Case) -> list[tuple[float, float]]:
    """The solute with the greatest load of any stream comes first."""
    return sorted((-stream.load, -stream.supply) for stream in view.rich)


def _rich_rank(views: Sequence[Case], number: int) -> tuple[Any, ...]:
    own = [view.rich[number] for view in views]
    return [(-stream.supply, -stream.target) for stream in own], -own[0].flow, own[0].name


def _lean_rank(views: Sequence[Case], number: int) -> tuple[Any, ...]:
    """Fresh agents, loops and then regenerants, each from the cheapest."""
    own = [view.lean[number] for view in views]
    agent = own[0]
    return (
        agent.regenerates is not None,
        agent.supply is None,
        # A price and an annual cost that are equal may differ by round-off.
        float(f"{views[0].annual_flow_cost(agent):.12g}"),
        [(-stream.cleanest, stream.target or math.inf) for stream in own],
        agent.max_flow or math.inf,
        agent.name,
    )


def _with_solutes_in_order(stream: Any, solutes: Sequence[str]) -> Any:
    """A case lists its solutes as its supplies first name them."""
    if not isinstance(stream.supply, dict):
        return stream
    return stream.model_copy(
        update={"supply": {name: stream.supply.get(name, 0.0) for name in solutes}}
    )


def _with_approaches(case: Case, kind: str, number: int) -> Any:
    """One `min_approach` goes to the deepest solute, and a tie between two to the file's first."""
    entry = getattr(case, kind)[number]
    if not case.solutes or not entry.min_approach or isinstance(entry.min_approach, dict):
        return entry
    views = case.by_solute.items()
    table = {solute: getattr(view, kind)[number].min_approach for solute, view in views}
    return entry.model_copy(update={"min_approach": table})
