"""The edits that moves are made of: taking a unit out, and putting one in at a random place."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random

from idaes_men.synthesis.layout import BOUNDARY, Path
from idaes_men.synthesis.problem import Contact, Match, Problem
from idaes_men.synthesis.solution import Solution

# How often each kind of place is tried, on a rich side and on a lean side.
_IN_SERIES = {"before": (3, 2), "after": (3, 2), "first": (1, 0.5), "last": (2, 1)}
_ON_A_BRANCH = {
    "route": (1, 1),
    "beside": (1, 1),
    "alone": (1, 5),
    "tail": (0.5, 1),
    "head": (0.5, 1),
}
_CANDIDATES = (1, 4, 16, 32)
"""An edit takes the most promising of so many random ones. Prices mislead, so it is often few."""


@dataclass(frozen=True, slots=True)
class Placement:
    """Where a new unit could go on one stream, and the composition and flow that it would get.

    `price` is that of solute where its outlet would go. Every path in `paths` is replaced by
    `change` of itself, or with `branch` gets it alongside.
    """

    stream: int
    inlet: float
    flow: float
    price: float
    paths: tuple[Path, ...]
    change: Callable[[Path, int], Path]
    branch: bool = False


_Site = tuple[int, Placement, Placement]
"""A match, and its places on its rich side and its lean side."""


class Editor:
    """An edited copy of a solution's layout. Its guesses follow one solute, picked at random."""

    def __init__(self, problem: Problem, solution: Solution, rng: Random) -> None:
        self.problem, self.rng = problem, rng
        self.layout = solution.layout.copy()
        self.solute = rng.randrange(problem.solute_count)
        self.inlets = dict(solution.inlets[self.solute])
        self.outlets = dict(solution.outlets[self.solute])
        self._inlet_prices = solution.inlet_prices[self.solute]
        self._outlet_prices = solution.outlet_prices[self.solute]
        self._flow_prices = solution.flow_prices
        self._candidates = rng.choice(_CANDIDATES)
        prices = {} if solution.feasible else solution.target_prices
        dearest = max((prices[key] for key in prices if key[0] in problem.by_rich), default=0.0)
        self.lacking = [
            key[0] for key in prices if key[0] in problem.by_rich and prices[key] > 0.3 * dearest
        ]
        """In an infeasible layout, the rich streams that most need help."""
        self.touched: set[int] = set()
        """The rich sides whose units should have their stages chosen afresh."""
        self.held: set[int] = set()
        """The units whose stages a move has chosen."""

    def match(self, unit: int) -> Match:
        return self.problem.matches[self.layout.matches[unit]]

    def contact(self, match: Match) -> Contact:
        return match.contacts[self.solute]

    def any_unit(self) -> int:
        return self.rng.choice(list(self.layout.matches))

    def any_rich_side(self) -> int:
        if self.lacking and self.rng.random() < 0.7:
            return self.rng.choice(self.lacking)
        spent = (spent for agent, spent in self.problem.loops if self.layout.units_on(agent))
        return self.rng.choice([*self.problem.rich, *spent])

    def supply(self, stream: int) -> float:
        first_guess = self.problem.streams[stream].supply[self.solute]
        return self.outlets.get((stream, BOUNDARY), first_guess)

    def inlet(self, stream: int, unit: int) -> float:
        return self.inlets.get((stream, unit), self.supply(stream))

    def outlet(self, stream: int, unit: int) -> float:
        return self.outlets.get((stream, unit), self.supply(stream))

    def placement(self, stream: int) -> Placement:
        """A random place on a stream."""
        rng, own, supply = self.rng, self.problem.streams[stream], self.supply(stream)
        paths, units = self.layout.paths(stream), self.layout.units_on(stream)
        total = sum(paths.values()) or (own.flow if own.is_rich else 0.0)
        at_end = self._inlet_prices.get((stream, BOUNDARY), 0.0)
        if not units or own.kind == "boilup":
            flow = total if own.is_rich else 0.0
            return Placement(stream, supply, flow, at_end, ((),), _alone, branch=not own.is_rich)
        kinds = _IN_SERIES | _ON_A_BRANCH if self.problem.rules.allow_splits else _IN_SERIES
        (kind,) = rng.choices(list(kinds), [weights[not own.is_rich] for weights in kinds.values()])
        if kind == "first":
            at_start = self._outlet_prices.get((stream, BOUNDARY), 0.0)
            return Placement(stream, supply, total, at_start, tuple(paths), _first)
        if kind == "alone":
            return Placement(stream, supply, total, at_end, tuple(paths), _alone, branch=True)
        if kind == "last":
            solute = sum(f * self.outlet(stream, (BOUNDARY, *p)[-1]) for p, f in paths.items())
            return Placement(stream, solute / total, total, at_end, tuple(paths), _last)
        unit = rng.choice(units)
        chosen = tuple(path for path in paths if unit in path)
        if kind == "route":
            kind, chosen = rng.choice(["before", "after"]), (rng.choice(chosen),)
        before = self._inlet_prices.get((stream, unit), at_end)
        after = self._outlet_prices.get((stream, unit), at_end)
        # The new unit's inlet and price, then where the path is cut and resumes, from `unit`.
        inlet, price, cut, resume = {
            "before": (self.inlet(stream, unit), before, 0, 0),
            "after": (self.outlet(stream, unit), after, 1, 1),
            "beside": (self.inlet(stream, unit), after, 0, 1),
            "tail": (self.outlet(stream, unit), at_end, 1, len(units)),
            "head": (supply, before, -len(units), 0),
        }[kind]

        def change(path: Path, new: int) -> Path:
            place = path.index(unit)
            return (*path[: max(place + cut, 0)], new, *path[place + resume :])

        flow = sum(paths[path] for path in chosen)
        return Placement(stream, inlet, flow, price, chosen, change, branch=kind not in _IN_SERIES)

    def place(self, unit: int, placement: Placement, branch_flow: float) -> None:
        """Pipe a unit in. A branch takes spare agent if it can, or else its neighbours' flow."""
        stream, routes = placement.stream, self.layout.routes
        own = self.problem.streams[stream]
        fresh = not own.is_rich and placement.inlet == self.supply(stream)
        spare = own.flow - sum(self.layout.paths(stream).values()) if fresh else 0.0
        for path in placement.paths:
            flow = routes.get((stream, path), placement.flow)
            wanted = branch_flow * (flow / placement.flow if placement.flow else 1.0)
            if not placement.branch:
                routes.pop((stream, path), None)
            elif branch_flow < spare or (stream, path) not in routes:
                flow = min(wanted, own.flow)
            else:
                flow = min(0.5 * flow, wanted)
                routes[stream, path] -= flow
            self.layout.add_flow(stream, placement.change(path, unit), flow)
        self.inlets[stream, unit] = self.outlets[stream, unit] = placement.inlet

    def variant(self, pair: tuple[int, int], unit: int | None = None) -> int | None:
        """A match for a pair: a new unit, or an owned one that no unit but `unit` has taken."""
        options = self.problem.by_pair.get(pair, [])
        if len(options) < 2:
            return next(iter(options), None)
        taken = {self.match(other).existing for other in self.layout.matches if other != unit}
        matches = {index: self.problem.matches[index] for index in options}
        free = [
            i for i, match in matches.items() if not match.existing or match.existing not in taken
        ]
        weights = [
            2.0 if not matches[i].existing else 0.5 if matches[i].is_change else 6.0 for i in free
        ]
        return self.rng.choices(free, weights)[0] if free else None

    def insert(self, pairs: Sequence[tuple[int, int]]) -> bool:
        """Add a unit for one of these pairs, at a place where it has a driving force."""
        rng, sites = self.rng, []
        for _ in range(2 * self._candidates + 10 if pairs else 0):
            if (site := self._site(rng.choice(pairs))) is not None:
                sites.append(site)
                if len(sites) == self._candidates:
                    break
        if not sites:
            return False
        index, rich, lean = max(sites, key=self._promise) if sites[1:] else sites[0]
        contact = self.contact(match := self.problem.matches[index])
        lowest = contact.lowest_rich(lean.inlet)
        unit = self.layout.add_unit(
            index, allowed(match, match.first_extent * rng.uniform(0.3, 1.3))
        )
        rich_flow = rich.flow * (rng.uniform(0.15, 0.5) if rich.branch else 1.0)
        goal = max(lowest + 0.1 * (rich.inlet - lowest), min(contact.rich_target, 0.8 * rich.inlet))
        fall = (rich.inlet - goal) * rng.uniform(0.4, 1)
        self.place(unit, rich, rich_flow)
        self.serve(unit, lean, rich_flow * fall, rich.inlet)
        self.outlets[match.rich, unit] = rich.inlet - fall
        return True

    def insert_on(self, *riches: int) -> bool:
        matches, by_rich = self.problem.matches, self.problem.by_rich
        return self.insert([matches[i].pair for rich in riches for i in by_rich.get(rich, [])])

    def _site(self, pair: tuple[int, int]) -> _Site | None:
        index = self.variant(pair)
        if index is None or not (contact := self.contact(self.problem.matches[index])).treats:
            return None
        rich, lean = self.placement(pair[0]), self.placement(pair[1])
        lowest = contact.lowest_rich(lean.inlet)
        return (index, rich, lean) if rich.inlet > lowest + 0.02 * abs(lowest) else None

    def _promise(self, site: _Site) -> float:
        """What a new unit would save a year, if the prices of solute held for its whole load."""
        index, rich, lean = site
        contact = self.contact(match := self.problem.matches[index])
        rich_flow = rich.flow * (0.4 if rich.branch else 1.0)
        floor = max(contact.lowest_rich(lean.inlet), min(contact.rich_target, 0.5 * rich.inlet))
        load = 0.6 * rich_flow * (rich.inlet - floor)
        load, lean_flow, cost = self.offer(match, lean, load, rich.inlet)
        capital = match.installation.investment(0.6 * match.first_extent, rich_flow, lean_flow)
        return load * rich.price - cost - self.problem.recovery_factor * float(capital)

    def offer(
        self, match: Match, lean: Placement, load: float, rich_inlet: float
    ) -> tuple[float, float, float]:
        """How much of a load an agent can take at a place, with what flow, and at what cost."""
        agent = self.problem.streams[lean.stream]
        rise = max(0.7 * (self.contact(match).highest_lean(rich_inlet) - lean.inlet), 1e-300)
        price = lean.price
        if lean.branch and lean.inlet == self.supply(lean.stream):
            flow = min(load / rise, agent.flow)
            fresh = agent.annual_cost + abs(self._flow_prices.get(lean.stream, 0.0))
            price += (fresh + (agent.outside.price if agent.outside else 0.0)) / rise
            # Where the agent's target binds, fresh agent makes room for more solute.
            diluted = self.inlets.get((lean.stream, BOUNDARY), lean.inlet) - lean.inlet
            price -= lean.price * min(diluted / rise, 1.0)
        else:
            flow = lean.flow * (0.5 if lean.branch else 1.0)
        load = min(load, flow * rise)
        return load, max(flow, match.min_lean_flow), load * price

    def serve(self, unit: int, lean: Placement, load: float, rich_inlet: float) -> None:
        """Give a unit its agent, with about the flow that its load needs."""
        match = self.match(unit)
        flow = 1.3 * self.contact(match).least_flow(load, rich_inlet)
        self.place(unit, lean, max(flow, 30 * match.min_lean_flow))
        self.touched.add(match.rich)

    def rematch(self, unit: int, index: int) -> None:
        """Make a unit one of another match, of about the same strength."""
        old, new = self.match(unit), self.problem.matches[index]
        strength = min(self.layout.extents[unit] / old.first_extent, 4.0)
        self.layout.matches[unit] = index
        self.layout.extents[unit] = allowed(
            new, new.first_extent * (1.0 if old.existing else strength)
        )
        self.touched.add(new.rich)

    def remove(self, unit: int) -> Match:
        match = self.match(unit)
        self.layout.remove_unit(self.problem, unit)
        self.held.discard(unit)
        self._close_bypasses(*match.pair)
        self.touched.add(match.rich)
        return match

    def detach(self, stream: int, unit: int) -> None:
        self.layout.detach(self.problem, stream, unit)
        self._close_bypasses(stream)

    def _close_bypasses(self, *streams: int) -> None:
        """Pricing reopens a bypass where one pays."""
        for stream in streams:
            self.layout.routes.pop((stream, ()), None)
        self.layout.fit_flows(self.problem)

    def close_loops(self) -> bool:
        """Give a regenerator to each looped agent that is in use without one."""
        layout = self.layout
        for agent, spent in self.problem.loops:
            if layout.units_on(agent) and not layout.units_on(spent):
                layout.take_paths(spent)
                layout.add_flow(spent, (), sum(layout.paths(agent).values()))
                if not self.insert_on(spent):
                    return False
        return True


def _first(path: Path, new: int) -> Path:
    return (new, *path)


def _last(path: Path, new: int) -> Path:
    return (*path, new)


def _alone(_: Path, new: int) -> Path:
    return (new,)


def allowed(match: Match, extent: float) -> float:
    """The nearest extent that a match can have."""
    extent = min(max(extent, match.min_extent), match.max_extent)
    return float(round(extent) if match.whole else extent)
