"""The compositions at which streams may enter units, and the matches that are considered."""

import math
from dataclasses import dataclass

import numpy as np

from idaes_men.synthesis.problem import Match, Problem
from idaes_men.synthesis.response import Array

# On a tabled curve, sizing and rating agree only to about a millionth of the driving force.
_SPARE_DEPTH = 1e-5


@dataclass(frozen=True)
class Grid:
    """`rich` has a row of falling levels for each stream in `streams`, from supply to target.

    `lean` has a row of rising levels for each of `agents`, from its supply.
    """

    problem: Problem
    matches: list[Match]
    streams: list[int]
    agents: list[int]
    rich: Array
    lean: Array


def some_matches(
    problem: Problem, options: list[Match], most: int, demands: Array, rng: np.random.Generator
) -> list[Match]:
    """Of one rich stream's matches: those that it must have or can rely on, then others by lot.

    `demands` is, by stream number, the order of the flow that all its matches together could use.
    """
    if len(options) <= most:
        return options

    def price_of_load(match: Match) -> float:
        contact = match.contacts[0]
        return problem.streams[match.lean].annual_cost * contact.least_flow(1, contact.rich_supply)

    plenty = [m for m in options if problem.streams[m.lean].flow >= demands[m.lean]]
    deepest = min(plenty or options, key=lambda match: match.contacts[0].reach)
    sure = {match.lean for match in (deepest, *sorted(plenty, key=price_of_load)[:2])}
    draws = rng.random(len(options)) - [match.required or match.lean in sure for match in options]
    return [options[place] for place in sorted(np.argsort(draws)[:most])]


def grid_of(
    problem: Problem, matches: list[Match], counts: tuple[int, int], rng: np.random.Generator
) -> Grid:
    """`counts` are the levels of each rich stream and of each agent. `rng` shifts them a little."""
    reaches: dict[int, float] = {}
    tops: dict[int, float] = {}
    for match in matches:
        reaches[match.rich] = min(reaches.get(match.rich, math.inf), match.contacts[0].reach)
        tops[match.lean] = max(tops.get(match.lean, -math.inf), match.contacts[0].top)
    streams, agents = sorted(reaches), sorted(tops)
    rich, lean = [], []
    for number in streams:
        stream = problem.streams[number]
        (supply,), (target,) = stream.supply, stream.target
        room = max(target - reaches[number], 0.0)
        target -= _SPARE_DEPTH * room
        # Sizes go with the logarithm of the driving force, and loads with the composition itself.
        offset = room + 0.1 * (supply - target)
        ratio = 1 + (supply - target) / offset
        levels = target + offset * (ratio ** (1 - _steps(counts[0], rng)) - 1)
        rich.append([supply, *levels[1:-1], target])
    for number in agents:
        stream = problem.streams[number]
        rise = min(stream.target[0], tops[number]) - stream.supply[0]
        lean.append(stream.supply[0] + rise * _steps(counts[1] + 1, rng)[:-1])
    return Grid(problem, matches, streams, agents, np.array(rich), np.array(lean))


def _steps(count: int, rng: np.random.Generator) -> Array:
    """From 0 to 1 in nearly even steps."""
    steps = np.arange(count, dtype=float)
    steps[1:-1] += rng.uniform(-0.35, 0.35) + rng.uniform(-0.1, 0.1, count - 2)
    return steps / (count - 1)
