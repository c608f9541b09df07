"""What one run measured, and the folder that keeps finished runs."""

import hashlib
import json
import math
import statistics
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path

from entries import DEFAULT_SECONDS, Entry

from idaes_men.errors import InputError
from idaes_men.files import write_text

MATCHED = 1e-3
"""A cost within this share of another has reached it."""


@dataclass(frozen=True)
class Run:
    """A search or a baseline. `tac` is None unless its design passed every check.

    `trace` holds the seconds and the cost of each improvement, as the solver stated them.
    `seconds` and `megabytes` are those of the whole process and its workers.
    """

    time_limit: float
    seconds: float
    megabytes: float
    machine: str
    trace: list[tuple[float, float]] = field(default_factory=list)
    tac: float | None = None
    fault: str = ""
    checks: list[str] = field(default_factory=list)
    units: int | None = None
    gap_percent: float | None = None
    search_seconds: float | None = None
    status: str = ""
    stages: int | None = None
    build_seconds: float | None = None
    dual_bound: float | None = None

    @property
    def cost(self) -> float:
        return math.inf if self.tac is None else self.tac

    @property
    def claimed_cost(self) -> float:
        """A baseline has the benefit of the doubt: its last cost counts even if it fails."""
        return self.trace[-1][1] if self.tac is None and self.trace else self.cost

    @property
    def counted_trace(self) -> list[tuple[float, float]]:
        """Only the last design is checked, so no cost on the way counts as lower than its own."""
        if self.tac is None:
            return []
        end = self.search_seconds or self.seconds
        return [*((at, max(cost, self.tac)) for at, cost in self.trace), (end, self.tac)]

    def cost_at(self, seconds: float) -> float:
        """A run's cost at its own time limit is its result."""
        if seconds == self.time_limit:
            return self.cost
        return min((cost for at, cost in self.counted_trace if at <= seconds), default=math.inf)

    def time_to(self, cost: float = math.inf) -> float:
        """When it first reached a cost; by default, its first design."""
        return _first_time(self.counted_trace, cost)

    @property
    def time_to_claim(self) -> float:
        return _first_time(self.trace, max(self.claimed_cost, self.trace[-1][1]))


def _first_time(trace: list[tuple[float, float]], cost: float) -> float:
    return min((at for at, own in trace if own <= cost * (1 + MATCHED)), default=math.inf)


@dataclass(frozen=True)
class Results:
    """The finished runs of one case."""

    entry: Entry
    searches: list[Run]
    baseline: Run | None = None

    @property
    def costs(self) -> list[float]:
        return [run.cost for run in self.searches]

    @property
    def spread(self) -> float:
        """The dearest seed over the cheapest, less one."""
        return max(self.costs) / min(self.costs) - 1 if max(self.costs) < math.inf else math.inf

    def median_cost_at(self, seconds: float) -> float:
        return median(run.cost_at(seconds) for run in self.searches)

    def median_time_to(self, cost: float = math.inf) -> float:
        return median(run.time_to(cost) for run in self.searches)


def median(values: Iterable[float | None]) -> float:
    """A missing value counts as infinite."""
    return statistics.median(
        [math.inf if value is None else value for value in values] or [math.inf]
    )


class Store:
    """A run is named by its case's contents and its time limit, so neither is ever mistaken."""

    def __init__(self, folder: Path, seeds: int, time_limit: float | None) -> None:
        self.folder, self.seeds, self._time_limit = folder, seeds, time_limit

    def time_limit(self, entry: Entry, seed: int | None) -> float:
        """A seed of None is the baseline."""
        return self._time_limit or (DEFAULT_SECONDS if seed is None else entry.time_limit)

    def path(self, entry: Entry, seed: int | None, ending: str = "run.json") -> Path:
        digest = hashlib.sha256(entry.file.read_bytes()).hexdigest()[:6]
        kind = "baseline" if seed is None else f"seed{seed}"
        limit = self.time_limit(entry, seed)
        return self.folder / f"{entry.name}-{digest}-{limit:g}s-{kind}.{ending}"

    def save(self, entry: Entry, seed: int | None, run: Run) -> None:
        write_text(self.path(entry, seed), json.dumps(asdict(run), indent=1))

    def load(self, entry: Entry, seed: int | None) -> Run | None:
        if not (path := self.path(entry, seed)).exists():
            return None
        try:
            fields = json.loads(path.read_text(encoding="utf-8"))
            return Run(**fields | {"trace": [tuple(step) for step in fields["trace"]]})
        except (KeyError, TypeError, ValueError):
            raise InputError(f"{path}: is not the record of a run. Delete it.") from None

    def results(self, entry: Entry) -> Results:
        searches = (self.load(entry, seed) for seed in range(self.seeds))
        return Results(entry, [run for run in searches if run], self.load(entry, None))
