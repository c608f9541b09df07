"""The best cost so far, on standard error."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from idaes_men.cli.terminal import console, tell
from idaes_men.reporting.text import money


@contextmanager
def best_cost_display() -> Iterator[Callable[[float], None]]:
    """A live line in a terminal; in a log, a line for each real improvement."""
    screen = console(stderr=True)
    if not screen.is_interactive:
        yield _logger()
        return
    columns = SpinnerColumn("line"), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=screen, transient=True) as progress:
        task = progress.add_task("Looking for a first network", total=None)
        yield lambda cost: progress.update(
            task, description=f"Best so far {money(cost)} a year. Ctrl-C stops and keeps it."
        )


def _logger() -> Callable[[float], None]:
    began, logged = time.monotonic(), float("inf")

    def log(cost: float) -> None:
        nonlocal logged
        if cost < 0.9999 * logged:
            logged = cost
            tell(f"{time.monotonic() - began:6.2f} s  best so far {money(cost)}")

    return log
