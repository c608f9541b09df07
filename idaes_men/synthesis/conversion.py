"""Between the search's layouts and designs."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from idaes_men.case import Case
from idaes_men.errors import InputError
from idaes_men.network import Connection, Design, Exchanger
from idaes_men.network.audit import structure_faults
from idaes_men.network.design import INLET, OUTLET, Side
from idaes_men.network.simulation import SeparatorUnit, Unit, installed_unit, simulate
from idaes_men.synthesis.layout import BOUNDARY, Layout, flow_order
from idaes_men.synthesis.problem import Match, Problem, Stream
from idaes_men.synthesis.rules import conform
from idaes_men.synthesis.stage_wise import junctions


def _side(stream: Stream) -> Side:
    return "rich" if stream.is_rich else "lean"


def _in_case_order(case: Case, problem: Problem) -> list[int]:
    """The numbers of the streams that have pipes, as the case lists them. Spent sides come last."""
    places = {stream.name: place for place, stream in enumerate((*case.rich, *case.lean))}
    piped = {n: stream for n, stream in enumerate(problem.streams) if stream.kind != "boilup"}
    return sorted(piped, key=lambda n: (piped[n].kind == "spent", places[piped[n].name]))


def to_design(case: Case, problem: Problem, layout: Layout) -> Design:
    """Simulate a layout. Units are numbered along each rich side in turn."""
    if junctions(problem, layout):
        # Spell out the mixing between stages as pipes from every branch to every next one.
        layout = layout.copy()
        conform(problem, layout)
    riches = [n for n in _in_case_order(case, problem) if problem.streams[n].is_rich]
    in_order = (flow_order(sorted(layout.paths(rich))).static_order() for rich in riches)
    ids: dict[int, str] = {}
    units: list[Unit] = []
    separators: list[SeparatorUnit] = []
    for unit in dict.fromkeys(unit for own in in_order for unit in own):
        match = problem.matches[layout.matches[unit]]
        rich, lean = (problem.streams[side].name for side in match.pair)
        flows = [
            sum(layout.flow_through(s, unit) for s in problem.group(side)) for side in match.pair
        ]
        extent = float(match.installation.extent(layout.extents[unit], *flows))
        if match.installation.is_separator:
            ids[unit] = f"D{len(separators) + 1}"
            stages = extent if match.installation.equipment.staged else None
            separators.append(SeparatorUnit(ids[unit], lean, flows[1], stages))
        else:
            ids[unit] = f"E{len(units) + 1}"
            units.append(Unit(ids[unit], rich, lean, extent, match.existing))
    return simulate(case, units, list(connections_of(case, problem, layout, ids)), separators)


def connections_of(
    case: Case, problem: Problem, layout: Layout, ids: dict[int, str]
) -> Iterator[Connection]:
    """Stream by stream, from its inlet downstream."""
    pipes = {pipe: flow for pipe, flow in layout.pipes().items() if flow > 0}
    numbers = {unit: number for number, unit in enumerate(ids)}
    for number in _in_case_order(case, problem):
        stream = problem.streams[number]
        paths = sorted(layout.paths(number), key=lambda path: [numbers[unit] for unit in path])
        order = list(flow_order(paths).static_order())
        for source in (BOUNDARY, *order):
            for sink in (*order, BOUNDARY):
                if (number, source, sink) in pipes:
                    yield Connection(
                        stream=stream.name,
                        side=_side(stream),
                        from_=ids.get(source, INLET),
                        to=ids.get(sink, OUTLET),
                        flow=pipes[number, source, sink],
                    )


def start_layout(case: Case, problem: Problem, start: Design) -> Layout:
    """The layout of a user's design. It may miss targets, but it must be a network of this case."""
    if faults := structure_faults(case, start):
        raise InputError(
            f"start: {'; '.join(faults[:3])}. Correct the design (`idaes-men check` lists its "
            "faults), or solve without it."
        )
    return to_layout(case, problem, start)


def to_layout(case: Case, problem: Problem, design: Design) -> Layout:
    """The layout of a design whose piping is well formed. Units that cannot work are left out."""
    numbers = {
        (stream.name, "boilup" if stream.kind == "boilup" else _side(stream)): number
        for number, stream in enumerate(problem.streams)
    }
    layout = Layout()
    ids: dict[str, int] = {}
    for exchanger in design.exchangers:
        pair = numbers[exchanger.rich, "rich"], numbers[exchanger.lean, "lean"]
        if found := _installed_as(case, problem, pair, exchanger):
            ids[exchanger.id] = layout.add_unit(*found)
    for separator in design.separators:
        pair = numbers[separator.stream, "rich"], numbers[separator.separator, "boilup"]
        for index in problem.by_pair.get(pair, ()):
            extent = _within(problem.matches[index], separator.stages or 1.0)
            unit = ids[separator.id] = layout.add_unit(index, extent)
            layout.add_flow(pair[1], (unit,), separator.boilup)
    onward: dict[int, dict[str, dict[str, float]]] = defaultdict(lambda: defaultdict(dict))
    for pipe in design.connections:
        sinks = onward[numbers[pipe.stream, pipe.side]][pipe.from_]
        sinks[pipe.to] = sinks.get(pipe.to, 0.0) + pipe.flow
    for stream, pipes in onward.items():
        for stops, flow in _routes(pipes):
            units = (ids[stop] for stop in stops if stop in ids)
            group = set(problem.group(stream))
            path = (u for u in units if group.intersection(problem.matches[layout.matches[u]].pair))
            layout.add_flow(stream, tuple(path), flow)
    return layout


def _installed_as(
    case: Case, problem: Problem, pair: tuple[int, int], exchanger: Exchanger
) -> tuple[int, float] | None:
    """The match that an exchanger is of, and the extent that the search varies."""
    extent, flows = (
        installed_unit(case, exchanger).extent,
        (exchanger.rich_flow, exchanger.lean_flow),
    )
    options = [
        i
        for i in problem.by_pair.get(pair, ())
        if problem.matches[i].existing == exchanger.existing
    ]
    if not options:
        return None
    added = extent - float(problem.matches[options[0]].installation.extent(0.0, *flows))
    index = options[-1] if added > 1e-5 * extent else options[0]
    return index, _within(problem.matches[index], added)


def _within(match: Match, extent: float) -> float:
    return float(min(max(extent, match.min_extent), match.max_extent))


def _routes(onward: dict[str, dict[str, float]]) -> Iterator[tuple[list[str], float]]:
    """Use up one stream's pipes, by source and sink, as routes along the widest first."""
    least = 1e-9 * sum(onward[INLET].values())
    while True:
        stops = [INLET]
        while stops[-1] != OUTLET:
            options = onward[stops[-1]]
            sink = max(options, key=options.__getitem__, default=None)
            if sink is None or options[sink] <= least:
                return
            stops.append(sink)
        flow = min(onward[source][sink] for source, sink in pairwise(stops))
        for source, sink in pairwise(stops):
            onward[source][sink] -= flow
        yield stops, flow
