"""One chain of simulated annealing over structures, with a small NLP for each."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from random import Random

from idaes_men.synthesis.editor import Editor
from idaes_men.synthesis.layout import Layout
from idaes_men.synthesis.moves import add_unit, moves_for
from idaes_men.synthesis.problem import Problem
from idaes_men.synthesis.refine import Refiner
from idaes_men.synthesis.rules import conform
from idaes_men.synthesis.solution import Solution
from idaes_men.synthesis.starts import cut_to_rules

# Most proposals on a small case repeat earlier ones, so they must use up the budget too.
_PROPOSALS_PER_SOLVE = 4
_URGENT_SAVING = 0.1


@dataclass(frozen=True)
class Chain:
    """A task whose results depend on nothing but its fields, unless the deadline cuts it short.

    `temperature` is the typical rise that is accepted at first, as a share of one rich stream's
    cost. It falls to nothing as the budget of NLP `solves` is spent. The `fractional` share of
    that budget comes first and leaves stages unrounded, which is several times faster. If it is
    the whole budget, the only result is a draft.

    With a score `to_beat`, the start has been rounded before, so only what is new and could beat
    that score is rounded. One that `is_urgent` may hold the first design, so it also rounds up each
    draft that saves a tenth.
    """

    problem: Problem
    start: Layout
    seed: int
    solves: int
    temperature: float
    fractional: float
    to_beat: float = math.inf
    is_urgent: bool = False

    def run(self, deadline: float) -> Iterator[Solution]:
        """Yield each design that is better than all before it, and the best draft."""
        walk, best = _Walk(self, deadline), None
        if self.fractional == 1:
            drafts = best_distinct(list(walk.unrounded(self.start, self.solves)), 1)
            yield from (replace(draft, is_draft=True) for draft in drafts)
            return
        for found in walk.steps():
            if found.is_draft:
                yield found
            elif found.beats(best, margin=1e-5):
                exact = walk.refiner.polish(found) if found.feasible else found
                if exact is not None and exact.beats(best):
                    yield (best := exact)
                    if best.feasible and best.tac == 0:
                        return


class _Walk:
    def __init__(self, chain: Chain, deadline: float) -> None:
        self.chain, self.problem = chain, chain.problem
        self.rng = Random(chain.seed)
        self.refiner = Refiner(chain.problem, deadline)
        self.known: dict[tuple[bool, Hashable], Solution | float] = {}
        """What each proposal led to, or a score that it could not get below."""

    def steps(self) -> Iterator[Solution]:
        """Every solution with whole stages that the walk visits, and its best draft."""
        chain, start, current = self.chain, self.chain.start, None
        budget, temperature = chain.solves, chain.temperature
        staged = any(match.whole for match in self.problem.matches.values())
        spent = round(chain.fractional * budget) * staged
        if chain.to_beat == math.inf or not spent:
            if (current := self._first()) is None:
                return
            start = current.layout
            yield current
        if spent:
            visited, shown = [], current
            for draft in self.unrounded(start, spent):
                visited.append(draft)
                if chain.is_urgent and draft.feasible and draft.beats(shown, _URGENT_SAVING):
                    shown, aside = draft, Refiner(self.problem, self.refiner.deadline)
                    yield from filter(None, [aside.round_up(draft)])
            drafts = self._new_drafts(visited)
            yield from (replace(draft, is_draft=True) for draft in drafts[:1])
            if (rounded := self._rounded(drafts)) is not None:
                yield (current := rounded)
            budget, temperature = budget - spent, 0.2 * temperature
        if current is not None:
            yield from self._anneal(current, budget, temperature, whole=staged)

    def _new_drafts(self, visited: list[Solution]) -> list[Solution]:
        """The few that are worth rounding."""
        if self.chain.to_beat < math.inf:
            hopeful = (draft for draft in visited if draft.score < self.chain.to_beat)
            visited = [
                draft
                for draft in hopeful
                if not math.isclose(draft.tac, visited[0].tac, rel_tol=2e-4)
            ]
        return best_distinct(visited, 3)

    def _first(self) -> Solution | None:
        """The start with its whole stages kept if they suffice, and otherwise chosen afresh."""
        refiner, start = self.refiner, cut_to_rules(self.problem, self.chain.start, self.rng)
        if start is None:
            return None
        kept = None
        if (staged := refiner.whole_units(start)) and refiner.has_whole_stages(start):
            kept = refiner.settle(start.copy(), staged, math.inf, {})
        if kept is not None and kept.feasible:
            return kept
        return refiner.refine(start, set(), math.inf, {}) or kept

    def unrounded(self, start: Layout, budget: int) -> Iterator[Solution]:
        if (first := self.refiner.settle(start.copy(), set(), math.inf, {})) is not None:
            yield first
            yield from self._anneal(first, budget, self.chain.temperature, whole=False)

    def _rounded(self, drafts: list[Solution]) -> Solution | None:
        best = None
        for relaxed in drafts:
            cutoff = best.score if best and best.feasible else math.inf
            if relaxed.score < cutoff and (whole := self.refiner.round(relaxed, set(), cutoff)):
                best = whole if whole.beats(best) else best
        return best

    def _anneal(
        self, current: Solution, budget: int, temperature: float, whole: bool
    ) -> Iterator[Solution]:
        first_solve = self.refiner.solves
        for proposal in range(_PROPOSALS_PER_SOLVE * budget):
            spent = max(self.refiner.solves - first_solve, proposal / _PROPOSALS_PER_SOLVE) / budget
            if spent >= 1 or not self.refiner.has_time:
                return
            typical = temperature * (1 - spent) ** 2 / len(self.problem.rich)
            candidate = self._step(current, typical * self.rng.expovariate(1.0), whole)
            if candidate is not None:
                current = candidate
                yield current

    def _step(self, current: Solution, rise: float, whole: bool) -> Solution | None:
        editor = self._propose(current, whole)
        if editor is None:
            return None
        layout = editor.layout
        fixed = self.refiner.whole_units(layout) if whole else set()
        if not current.feasible:
            fixed = editor.held
        elif whole and self.rng.random() < 0.7:
            fixed -= self._loosened(editor)
        key = whole, layout.signature(fixed)
        cutoff = current.score * (1 + rise) if current.feasible else math.inf
        known = self.known.get(key, 0.0)
        if isinstance(known, Solution):
            candidate: Solution | None = known
        elif known >= cutoff * (1 - 0.01 / len(self.problem.rich)):
            return None
        else:
            solve = self.refiner.refine if whole else self.refiner.settle
            candidate = solve(layout, fixed, cutoff, current.target_prices)
            self.known[key] = candidate or cutoff
        allowance = rise if current.feasible else 0.1
        return candidate if candidate and candidate.beats(current, margin=-allowance) else None

    def _propose(self, current: Solution, whole: bool) -> Editor | None:
        editor = Editor(self.problem, current, self.rng)
        moves = moves_for(self.problem, whole, current.feasible)
        (count,) = self.rng.choices([1, 2, 3], [0.72, 0.23, 0.05])
        for move in self.rng.choices(list(moves), list(moves.values()), k=count):
            if not (move if editor.layout.matches else add_unit)(editor):
                return None
        return editor if editor.close_loops() and conform(self.problem, editor.layout) else None

    def _loosened(self, editor: Editor) -> set[int]:
        """The units on the edited rich streams, and those that share an agent's route with them."""
        layout = editor.layout
        near = {unit for unit in layout.matches if editor.match(unit).rich in editor.touched}
        if self.rng.random() < 0.7:
            near = near.union(*(path for _, path in layout.routes if not near.isdisjoint(path)))
        return near - editor.held


def best_distinct(solutions: list[Solution], count: int) -> list[Solution]:
    """The best of each structure, for the best `count` structures."""
    found: dict[Hashable, Solution] = {}
    for solution in sorted(solutions, key=lambda solution: solution.rank):
        if len(found) < count:
            found.setdefault(solution.layout.signature(), solution)
    return list(found.values())
