"""The steps that the search takes from one structure to the next.

Each edits an `Editor`'s layout at random, and returns False if it does not apply.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import TypeAlias

from idaes_men.synthesis.editor import Editor, allowed
from idaes_men.synthesis.layout import BOUNDARY, replaced
from idaes_men.synthesis.problem import Problem

Move: TypeAlias = Callable[[Editor], bool]


def add_unit(editor: Editor) -> bool:
    return editor.insert_on(*(editor.any_rich_side() for _ in range(3)))


def remove_unit(editor: Editor) -> bool:
    rich = editor.remove(editor.any_unit()).rich
    return bool(editor.layout.units_on(rich)) or not editor.problem.streams[rich].misses_target


def replace_unit(editor: Editor) -> bool:
    return editor.insert_on(editor.remove(editor.any_unit()).rich)


def hand_over_agent(editor: Editor) -> bool:
    """Give one unit's agent to another rich stream."""
    old = editor.remove(editor.any_unit())
    if not editor.insert([(editor.any_rich_side(), old.lean) for _ in range(3)]):
        return False
    return bool(editor.layout.units_on(old.rich)) or editor.insert_on(old.rich)


def change_agent(editor: Editor) -> bool:
    """Keep a unit's place on its rich stream, and serve it with another agent."""
    unit, problem = editor.any_unit(), editor.problem
    pair = problem.matches[editor.rng.choice(problem.by_rich[editor.match(unit).rich])].pair
    index = editor.variant(pair, unit)
    return index is not None and _move_lean_side(editor, unit, index)


def move_on_agent(editor: Editor) -> bool:
    unit = editor.any_unit()
    return _move_lean_side(editor, unit, editor.layout.matches[unit])


def _move_lean_side(editor: Editor, unit: int, index: int) -> bool:
    old, new = editor.match(unit), editor.problem.matches[index]
    contact, inlet = editor.contact(new), editor.inlet(old.rich, unit)
    if not contact.treats or inlet <= contact.reach:
        return False
    fall = inlet - max(editor.outlet(old.rich, unit), contact.reach)
    editor.detach(old.lean, unit)
    if new is not old:
        editor.rematch(unit, index)
    for _ in range(4):
        placement = editor.placement(new.lean)
        if contact.lowest_rich(placement.inlet) < inlet:
            editor.serve(unit, placement, editor.layout.flow_through(old.rich, unit) * fall, inlet)
            return True
    return False


def move_on_rich(editor: Editor) -> bool:
    unit = editor.any_unit()
    match = editor.match(unit)
    editor.detach(match.rich, unit)
    lowest = editor.contact(match).lowest_rich(editor.inlet(match.lean, unit))
    for _ in range(4):
        placement = editor.placement(match.rich)
        if placement.inlet > lowest:
            editor.place(unit, placement, placement.flow * editor.rng.uniform(0.2, 0.5))
            editor.touched.add(match.rich)
            return True
    return False


def swap_agent_places(editor: Editor) -> bool:
    """Two units trade their places on their agents, and so the agents too if those differ."""
    first, second = editor.any_unit(), editor.any_unit()
    one, two = editor.match(first), editor.match(second)
    if first == second:
        return False
    editor.touched |= {one.rich, two.rich}
    if one.lean != two.lean:
        for unit, pair in ((first, (one.rich, two.lean)), (second, (two.rich, one.lean))):
            if (index := editor.variant(pair, unit)) is None:
                return False
            editor.rematch(unit, index)
    swap = {first: second, second: first}
    for stream in {*editor.problem.group(one.lean), *editor.problem.group(two.lean)}:
        editor.layout.reroute(stream, lambda path: tuple(swap.get(unit, unit) for unit in path))
    return True


def rebuild_stream(editor: Editor) -> bool:
    """Remove every unit of one rich stream, and give it one to three new ones."""
    rich = editor.any_rich_side()
    for unit in editor.layout.units_on(rich):
        editor.remove(unit)
    return sum(editor.insert_on(rich) for _ in range(editor.rng.choice([1, 2, 2, 3]))) > 0


def split_unit(editor: Editor) -> bool:
    """Cut a unit in two, which changes nothing, then use the gap between the halves."""
    rng, layout = editor.rng, editor.layout
    strengths = [
        extent / editor.match(unit).first_extent for unit, extent in layout.extents.items()
    ]
    (top,) = rng.choices(list(layout.extents), strengths)
    match = editor.match(top)
    if match.installation.is_separator or (bottom := _halve(editor, top)) is None:
        return False
    on_agent = rng.random() < 0.75
    stream, first, second = (match.lean, bottom, top) if on_agent else (match.rich, top, bottom)
    others = [unit for unit in layout.units_on(stream) if unit not in (top, bottom)]
    choice = rng.random()
    if choice < 0.2 or not others:
        half = rng.choice([top, bottom])
        return _move_lean_side(editor, half, layout.matches[half])
    other = rng.choice(others)
    if choice < 0.45 or not editor.problem.rules.allow_splits:
        editor.detach(stream, other)
        layout.substitute(editor.problem, stream, first, (first, other))
        return True
    return _link(editor, stream, *rng.choice([(other, second), (first, other)]))


def _halve(editor: Editor, top: int) -> int | None:
    """Move the lean end of a unit into another. An owned unit keeps its whole size."""
    layout, match = editor.layout, editor.match(top)
    if (index := editor.variant(match.pair)) is None:
        return None
    new, extent = editor.problem.matches[index], layout.extents[top]
    lower = allowed(
        new, (new.first_extent if match.existing else extent) * editor.rng.uniform(0.2, 0.8)
    )
    if not (match.existing or new.existing):
        layout.extents[top] = max(extent - lower, match.min_extent)
    bottom = layout.add_unit(index, lower)
    for stream, halves in ((match.rich, (top, bottom)), (match.lean, (bottom, top))):
        layout.substitute(editor.problem, stream, top, halves)
        inlet, outlet = editor.inlet(stream, top), editor.outlet(stream, top)
        for half, ends in zip(halves, pairwise((inlet, (inlet + outlet) / 2, outlet)), strict=True):
            editor.inlets[stream, half], editor.outlets[stream, half] = ends
    editor.touched.add(match.rich)
    return bottom


def link_units(editor: Editor) -> bool:
    """Send part of one unit's outlet to another on the same stream."""
    unit = editor.any_unit()
    match = editor.match(unit)
    stream, sign = (match.lean, 1) if editor.rng.random() < 0.7 else (match.rich, -1)
    other = editor.rng.choice(editor.layout.units_on(stream) or [unit])
    source, sink = sorted((unit, other), key=lambda own: sign * editor.outlet(stream, own))
    editor.touched.add(match.rich)
    return (
        other != unit and editor.problem.rules.allow_splits and _link(editor, stream, source, sink)
    )


def _link(editor: Editor, stream: int, source: int, sink: int) -> bool:
    """Cross a route through `source` with one through `sink`, for some or all of its flow."""
    layout, rng = editor.layout, editor.rng
    paths = layout.paths(stream)
    heads, tails = ([path for path in paths if unit in path] for unit in (source, sink))
    if not (heads and tails):
        return False
    head, tail = rng.choice(heads), rng.choice(tails)
    crossed = (*head[: head.index(source) + 1], *tail[tail.index(sink) :])
    if len(set(crossed)) < len(crossed) or crossed in paths:
        return False
    if set(head) <= set(crossed) and rng.random() < 0.6:
        moved = layout.routes.pop((stream, head))
    else:
        moved = 0.4 * paths[head]
        layout.routes[stream, head] -= moved
    layout.add_flow(stream, crossed, moved)
    return True


def merge_units(editor: Editor) -> bool:
    """One unit takes over the size and flows of another on the same or compatible streams."""
    unit, layout, problem = editor.any_unit(), editor.layout, editor.problem
    match = editor.match(unit)
    riches, leans = problem.group(match.rich), problem.group(match.lean)
    twins = [
        other
        for other in layout.matches
        if other != unit
        and editor.match(other).rich in riches
        and editor.match(other).lean in leans
    ]
    if not twins:
        return False
    twin = editor.rng.choice(twins)
    if editor.match(twin).pair == match.pair:
        layout.extents[unit] = allowed(match, layout.extents[unit] + layout.extents[twin])
    for stream in (*riches, *leans):
        layout.reroute(stream, lambda path: path if unit in path else replaced(path, twin, (unit,)))
    editor.remove(twin)
    editor.touched.add(match.rich)
    return True


def share_unit(editor: Editor) -> bool:
    """Send a compatible stream through a unit of another's, first or last."""
    unit = editor.any_unit()
    guests = [
        s for side in editor.match(unit).pair for s in editor.problem.streams[side].compatible
    ]
    if not guests or unit in editor.layout.units_on(guest := editor.rng.choice(guests)):
        return False
    if not editor.layout.paths(guest):
        editor.layout.add_flow(
            guest, (), 0.3 * editor.layout.flow_through(editor.match(unit).lean, unit)
        )
    first = editor.rng.random() < 0.5
    editor.layout.reroute(guest, lambda path: (unit, *path) if first else (*path, unit))
    editor.touched |= {guest, editor.match(unit).rich}
    return True


def change_installation(editor: Editor) -> bool:
    """Put a unit's duty in another shell: a new one, an idle one, or that of another unit."""
    unit, problem = editor.any_unit(), editor.problem
    index = editor.rng.choice(problem.by_pair[editor.match(unit).pair])
    if index == editor.layout.matches[unit]:
        return False
    editor.rematch(unit, index)
    name = problem.matches[index].existing
    for other in editor.layout.matches:
        if name and other != unit and editor.match(other).existing == name:
            if (spare := editor.variant(editor.match(other).pair)) is None:
                return False
            editor.rematch(other, spare)
    return True


def drop_pipe(editor: Editor) -> bool:
    """Close one branch of a split."""
    pipe = editor.rng.choice(sorted(editor.layout.pipes()))
    editor.touched.update(editor.match(unit).rich for unit in pipe[1:] if unit != BOUNDARY)
    return editor.layout.close_pipe(editor.problem, pipe)


def change_stages(editor: Editor) -> bool:
    """One stage more or fewer in a unit, and perhaps the opposite in another."""
    rng, extents = editor.rng, editor.layout.extents
    staged = [unit for unit in extents if editor.match(unit).whole]
    step = rng.choice([-1, 1])
    for unit in rng.sample(staged, min(len(staged), rng.choice([1, 2, 2, 3]))):
        extents[unit] += step
        editor.held.add(unit)
        step = -step if rng.random() < 0.8 else step
    return bool(staged) and all(1 <= extents[u] <= editor.match(u).max_extent for u in staged)


def free_stages(editor: Editor) -> bool:
    editor.touched.add(editor.match(editor.any_unit()).rich)
    return True


def moves_for(problem: Problem, whole_stages: bool, feasible: bool) -> dict[Move, float]:
    """Each move that can apply, with how often it is tried."""
    weights = {
        add_unit: 4.0 if feasible else 25.0,
        remove_unit: 2.0,
        replace_unit: 2.0,
        hand_over_agent: 1.0,
        change_agent: 2.0,
        move_on_agent: 3.0,
        move_on_rich: 1.5,
        swap_agent_places: 1.5,
        rebuild_stream: 0.7,
        split_unit: 4.0,
        link_units: 2.0,
        merge_units: 3.0 if problem.has_mixing else 1.0,
        drop_pipe: 1.0,
        share_unit: 2.0 * problem.has_mixing,
        change_installation: 5.0 * bool(problem.existing),
        change_stages: 4.0 * whole_stages,
        free_stages: 0.5 * whole_stages,
    }
    return {move: weight for move, weight in weights.items() if weight}
