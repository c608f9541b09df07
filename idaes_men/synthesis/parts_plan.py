"""The plan for a large network: chains on one small part of it after another."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from random import Random

from idaes_men.synthesis.annealing import Chain
from idaes_men.synthesis.layout import Layout
from idaes_men.synthesis.parts import Part, Sweep, cut, partition, put_back
from idaes_men.synthesis.plans import CHAINS_AT_ONCE, Plan, WholePlan
from idaes_men.synthesis.problem import Problem
from idaes_men.synthesis.refine import MOST_UNITS_SOLVED_TOGETHER, Refiner
from idaes_men.synthesis.rules import conform
from idaes_men.synthesis.solution import Solution
from idaes_men.synthesis.starts import cut_to_rules, simple_layout

_PART_SIZES = (8, 12, 16)
_PART_TEMPERATURES = (0.01, 0.03, 0.08)
_PART_SOLVES_PER_UNIT = 10
_REGION_SIZE, _REGION_SOLVES = 40, 6
_WHOLE_STAGE_SHARE = 0.3
_GRIDS_PER_DRAFT = 6
# Solves without progress, for each rich stream, before a draft or the whole search is given up.
_DRAFT_PATIENCE, _PATIENCE = 120, 1500
_ROUNDING_SOLVES_PER_UNIT = 20
"""The solves on parts between two roundings of the draft."""


def chains_at_once(rich_streams: int) -> int:
    return max(CHAINS_AT_ONCE, rich_streams // 16)


@dataclass(frozen=True)
class _Errand:
    """What a chain works on: a part of the draft, of the best or of a start, or else a whole."""

    part: Part | None = None
    of_draft: bool = False
    trading: bool = False


class PartsPlan(Plan):
    """Parts trade scarce agents at their marginal prices, and each change is tried on the whole.

    Most work goes to a draft with fractional stages, which is quicker to improve and has steady
    prices. It is rounded now and then, and replaced when it stalls. Unsound starts, and networks
    too large to solve as a whole, are improved without trading.
    """

    def __init__(self, problem: Problem, rng: Random, starts: list[Layout], effort: float) -> None:
        super().__init__(problem, rng, starts, effort)
        self._at_once = chains_at_once(len(problem.rich))
        self._running: dict[int, _Errand] = {}
        """By the seed of each chain."""
        self._mended: Layout | None = None
        self._to_mend: list[Part] = []
        self._draft: Solution | None = None
        self._last_rounded: Solution | None = None
        self._solves_since_rounding = math.inf
        self._solves_on_stale_draft = 0
        self._grids_due = math.ceil(_GRIDS_PER_DRAFT * min(effort, 1.0) ** 0.5)
        self._sweeps = {True: Sweep(problem, rng), False: Sweep(problem, rng)}

    def next_chain(self, deadline: float) -> Chain | None:
        while not self._running and self._mended is None and self._wants_start:
            self._take_start(Refiner(self.problem, deadline))
        if self._to_mend:
            part = self._to_mend.pop()
            return self._begin(_Errand(part), self._chain(part.problem, part.layout, 0, 0.0, 0.0))
        if self._mended or self.starts or len(self._running) >= self._at_once:
            return None
        if self._draft and self._is_rounding_due(self._draft):
            self._last_rounded, self._solves_since_rounding = self._draft, 0
            chain = self._chain(self.problem, self._draft.layout, 0, 0.0, 0.0)
            return self._begin(_Errand(), chain)
        if self._is_draft_stale and self.has_grid:
            self._draft, self._solves_on_stale_draft = None, 0
            self._grids_due = _GRIDS_PER_DRAFT
        # Until there is a first design, nothing should queue ahead of its rounding.
        if self._grids_due and self.has_grid is not False and (self.best or len(self._running) < 2):
            self._grids_due -= 1
            return self._begin(_Errand(), self._grid_chain(0, 0.0, 1.0))
        return self._chain_on_part()

    def _begin(self, errand: _Errand, chain: Chain) -> Chain:
        self._running[chain.seed] = errand
        return chain

    @property
    def _is_draft_stale(self) -> bool:
        return self._solves_on_stale_draft > _DRAFT_PATIENCE * len(self.problem.rich)

    def _is_rounding_due(self, draft: Solution) -> bool:
        due = _ROUNDING_SOLVES_PER_UNIT * len(draft.layout.matches)
        is_new = draft is not self._last_rounded and draft.beats(self.best)
        return is_new and (self._solves_since_rounding >= due or self._is_draft_stale)

    @property
    def _wants_start(self) -> bool:
        has_nothing = self.best is None and self._draft is None and self.staleness < 1
        return bool(self.starts) or (
            has_nothing and (self.has_grid is False or not self._grids_due)
        )

    def _take_start(self, refiner: Refiner) -> None:
        problem = self.problem
        self._solves_without_progress += 300
        start = self.starts.pop(0) if self.starts else simple_layout(problem, self.rng)
        layout = cut_to_rules(problem, start, self.rng)
        if layout is None or (whole := refiner.rate(layout)) is None:
            return
        if not whole.layout.matches or (whole.feasible and refiner.has_whole_stages(layout)):
            self._adopt(whole, refiner)
            return
        groups = partition(problem, whole.layout, _PART_SIZES[1])
        self._mended = whole.layout
        self._to_mend = [cut(problem, whole, units, 1 / len(groups), False) for units in groups]

    def _adopt(self, start: Solution, refiner: Refiner) -> None:
        is_first = self.best is None
        if refiner.has_whole_stages(start.layout):
            self._offer(start)
        # The first design is the crudest, and what matters is to show it soon.
        is_crude = is_first and start is self.best and start.feasible and self.starts
        if not is_crude and 0 < len(start.layout.matches) <= MOST_UNITS_SOLVED_TOGETHER:
            self._redraft(start.layout.copy(), refiner)
            self._solves_since_rounding = math.inf

    def _chain_on_part(self) -> Chain | None:
        rng, draft, best = self.rng, self._draft, self.best
        turns_to_best = best and best.feasible and rng.random() < _WHOLE_STAGE_SHARE
        of_draft, trading = draft is not None and not turns_to_best, draft is not None
        whole = draft if of_draft else best
        if whole is None or not whole.layout.matches:
            return None
        if draft is not None:
            whole = replace(whole, flow_prices=draft.flow_prices)
        sweep = self._sweeps[of_draft]
        # Without trading, agent passes between streams only when many are solved together.
        is_region = not trading and whole.feasible and (sweep.count < 2 or rng.random() < 0.2)
        # A change to one part voids the work on any that overlaps it.
        others = (e.part for e in self._running.values() if e.part and e.of_draft == of_draft)
        busy = {unit for part in others for unit in part.layout.matches if not trading}
        size = _REGION_SIZE if is_region else rng.choice(_PART_SIZES)
        if not (units := sweep.next_units(whole.layout, size, busy)):
            return None
        part = cut(self.problem, whole, units, 1 / self._at_once, trading)
        solves = min(3 * 1.25**sweep.count, _PART_SOLVES_PER_UNIT) * min(len(units), 10)
        temperature, fractional = rng.choice(_PART_TEMPERATURES), 1.0 if of_draft else 0.5
        solves = _REGION_SOLVES if is_region else solves
        chain = self._chain(part.problem, part.layout, solves, temperature, fractional)
        return self._begin(_Errand(part, of_draft, trading), chain)

    def learn(self, chain: Chain, results: Sequence[Solution], deadline: float) -> None:
        super().learn(chain, results, deadline)
        errand, refiner = self._running.pop(chain.seed), Refiner(self.problem, deadline)
        self._solves_since_rounding += chain.solves
        self._solves_on_stale_draft += chain.solves * errand.of_draft
        if errand.part is None:
            for result in results:
                (self._offer_draft if result.is_draft else self._offer)(result)
            return
        found = [result for result in results if result.is_draft == errand.of_draft]
        if self._mended is not None:
            self._mend(self._mended, errand.part, found[-1] if found else None, refiner)
        elif found:
            self._try_on_whole(errand, errand.part, found[-1], refiner)

    def _mend(self, layout: Layout, part: Part, result: Solution | None, refiner: Refiner) -> None:
        self._mended = (result and put_back(self.problem, layout, part, result.layout)) or layout
        if not (self._running or self._to_mend):
            layout, self._mended = self._mended, None
            if conform(self.problem, layout) and (whole := refiner.rate(layout)) is not None:
                self._adopt(whole, refiner)

    def _try_on_whole(self, errand: _Errand, part: Part, new: Solution, refiner: Refiner) -> None:
        whole = self._draft if errand.of_draft else self.best
        if whole is None or (errand.trading and _is_alike(new.layout, part, errand.of_draft)):
            return
        if not new.beats(Refiner(part.problem, refiner.deadline).rate(part.layout), margin=1e-4):
            return
        layout = put_back(self.problem, whole.layout, part, new.layout)
        if layout is None or not conform(self.problem, layout):
            return
        if errand.of_draft:
            self._redraft(layout, refiner)
        elif not refiner.has_whole_stages(layout):
            return
        elif not errand.trading:
            self._offer(refiner.rate(layout))
        elif refiner.has_time:
            fixed = refiner.whole_units(layout)
            better = refiner.settle(layout, fixed, whole.score, whole.target_prices)
            self._offer(better and refiner.polish(better))

    def _redraft(self, layout: Layout, refiner: Refiner) -> None:
        if refiner.has_time:
            draft = self._draft
            cutoff, prices = (draft.score, draft.target_prices) if draft else (math.inf, {})
            self._offer_draft(refiner.settle(layout, set(), cutoff, prices))

    def _offer_draft(self, draft: Solution | None) -> None:
        if draft is not None and draft.feasible and draft.beats(self._draft):
            if self._is_progress(draft, self._draft):
                self._solves_on_stale_draft = 0
            self._draft = draft

    @property
    def _patience(self) -> float:
        if self.best is not None and self.best.feasible:
            return _PATIENCE * len(self.problem.rich) * bool(self.best.layout.matches)
        return 3 * _DRAFT_PATIENCE * len(self.problem.rich)

    def successor(self) -> Plan | None:
        """Where no part can mend a network, a change to the whole of it may."""
        best = self.best
        if best and (best.feasible or len(best.layout.matches) > MOST_UNITS_SOLVED_TOGETHER):
            return None
        starts = [solution.layout for solution in (self._draft, best) if solution]
        return WholePlan(self.problem, self.rng, starts, self.effort)


def _is_alike(layout: Layout, part: Part, is_fractional: bool) -> bool:
    def signature(own: Layout) -> object:
        staged = (unit for unit, index in own.matches.items() if part.problem.matches[index].whole)
        return own.signature(() if is_fractional else staged)

    return signature(layout) == signature(part.layout)
