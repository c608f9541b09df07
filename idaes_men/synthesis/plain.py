"""The nearest problem that the grid method can take. Its network is a start for the real one."""

from collections import Counter
from dataclasses import replace

from idaes_men.synthesis.problem import Match, Problem, Rules


def for_key_solute(problem: Problem) -> Problem:
    """The grid takes one solute. A network for the hardest is a fair start for them all."""
    if problem.solute_count == 1 or not problem.matches:
        return problem
    ((key, _),) = Counter(match.key for match in problem.matches.values()).most_common(1)
    one = slice(key, key + 1)
    streams = tuple(
        replace(own, supply=own.supply[one], target=own.target[one], floor=own.floor[one])
        for own in problem.streams
    )
    matches = {
        index: replace(match, contacts=match.contacts[one])
        for index, match in problem.matches.items()
        if match.contacts[key].treats
    }
    return replace(problem, streams=streams, matches=matches)


def made_plain(problem: Problem) -> Problem:
    """With new units only, and each looped agent bought at the price of regenerating it."""
    rules = problem.rules
    if not (problem.loops or problem.existing or rules.spending):
        return problem
    streams = list(problem.streams)
    for agent, spent in problem.loops:
        options = (problem.matches[index] for index in problem.by_rich.get(spent, ()))
        price = min((_running_cost(problem, match) for match in options), default=0.0)
        price += streams[agent].annual_cost
        streams[agent] = replace(streams[agent], partner=None, annual_cost=price)
        streams[spent] = replace(streams[spent], partner=None)
    matches = {
        index: match
        for index, match in problem.matches.items()
        if not match.existing and streams[match.rich].kind == "rich"
    }
    most_units = rules.max_units - len(problem.loops)
    rules = Rules(rules.allow_splits, most_units, superstructure=rules.superstructure)
    return replace(problem, streams=tuple(streams), matches=matches, rules=rules, existing=())


def _running_cost(problem: Problem, regenerator: Match) -> float:
    """A year, for each flow unit of agent, with an absorption factor of about 1.4."""
    ratio = 1.4 * regenerator.contact.chord
    cost = problem.streams[regenerator.lean].annual_cost * ratio
    if regenerator.installation.is_separator:
        cost += float(regenerator.installation.equipment.utility_cost(1.0, ratio))
    return cost
