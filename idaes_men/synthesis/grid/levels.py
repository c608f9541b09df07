"""The compositions at which streams may enter units, and the matches that are considered."""

import math
from dataclasses import dataclass

import numpy as np

from idaes_men.synthesis.problem import Match, Problem
from idaes_men.synthesis.response import Array


@dataclass(frozen=True)
class Grid:
    """`rich` has a row of falling levels for each stream in `streams`, from supply to target.

    `lean` has a row of rising levels for each of `agents`, from its supply.
    """

    problem: Problem
    matches: list[int]
    streams: list[int]
    agents: list[int]
    rich: Array
    lean: Array


def usable_matches(problem: Problem) -> list[int]:
    """The exchangers on straight lines that serve a stream in need of treatment."""
    return [
        index
        for index, match in problem.matches.items()
        if not match.installation.is_separator
        and match.contact.equilibrium.is_linear
        and problem.streams[match.rich].misses_target
    ]


def some_matches(
    problem: Problem, matches: list[int], most: int, rng: np.random.Generator
) -> list[int]:
    """At most `most` for each rich stream: those that it can rely on, then others by lot."""
    by_rich: dict[int, list[int]] = {}
    for index in matches:
        by_rich.setdefault(problem.matches[index].rich, []).append(index)
    totals: dict[int, float] = {}
    for index in matches:
        match = problem.matches[index]
        totals[match.lean] = totals.get(match.lean, 0.0) + match.rich_flow * match.contact.chord
    kept = []
    for options in by_rich.values():
        draws = dict(zip(options, rng.random(len(options)).tolist(), strict=True))
        own = {index: problem.matches[index] for index in options}
        plenty = [i for i in options if problem.streams[own[i].lean].flow >= totals[own[i].lean]]
        deepest = min(plenty or options, key=lambda index: own[index].contact.reach)
        cheapest = sorted(plenty, key=lambda index: _price_of_load(problem, own[index]))[:2]
        draws |= dict.fromkeys((deepest, *cheapest, *(i for i in options if own[i].required)), -1.0)
        kept += sorted(sorted(options, key=draws.__getitem__)[:most])
    return kept


def _price_of_load(problem: Problem, match: Match) -> float:
    contact = match.contact
    return problem.streams[match.lean].annual_cost * contact.least_flow(1.0, contact.rich_supply)


def grid_of(
    problem: Problem, matches: list[int], counts: tuple[int, int], rng: np.random.Generator
) -> Grid:
    """`counts` are the levels of each rich stream and of each agent. `rng` shifts them a little."""
    reaches: dict[int, float] = {}
    tops: dict[int, float] = {}
    for index in matches:
        match = problem.matches[index]
        reaches[match.rich] = min(reaches.get(match.rich, math.inf), match.contact.reach)
        tops[match.lean] = max(tops.get(match.lean, -math.inf), match.contact.top)
    streams, agents = sorted(reaches), sorted(tops)
    rich, lean = [], []
    for number in streams:
        stream = problem.streams[number]
        (supply,), (target,) = stream.supply, stream.target
        # Sizes go with the logarithm of the driving force, and loads with the composition itself.
        offset = max(target - reaches[number], 0.0) + 0.1 * (supply - target)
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
