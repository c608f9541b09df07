"""`idaes-men solve`: search, confirm, save and print."""

import gc
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from idaes_men.case import Case
from idaes_men.cli.inputs import read_case
from idaes_men.cli.outputs import Outputs
from idaes_men.cli.progress import best_cost_display
from idaes_men.cli.terminal import show, tell
from idaes_men.errors import InputError, NoDesignError
from idaes_men.network import Design, load_design
from idaes_men.reporting.design import render_design
from idaes_men.reporting.text import money
from idaes_men.synthesis.search import Outcome, search

_ENDINGS = {
    "settled": "ended by itself after {:.1f} s",
    "time limit": "reached its time limit after {:.1f} s; more time may find a cheaper network",
    "interrupted": "was interrupted after {:.1f} s; this is its best design so far",
}


def solve_case(
    name: str,
    outputs: Outputs,
    *,
    time_limit: float,
    seed: int,
    workers: int | None,
    start: Path | None,
) -> None:
    case = read_case(name, needs_equipment=True)
    outputs.require(name)
    first = None if start is None else load_design(start)
    # IDAES takes seconds to import. That is done beside the search, once it has little to lose.
    importer = threading.Thread(target=_import_idaes)

    def begin_import() -> None:
        if importer.ident is None:
            importer.start()

    with best_cost_display() as display:
        try:
            outcome = search(
                case,
                time_limit=time_limit,
                seed=seed,
                workers=workers,
                start=first,
                on_progress=display,
                on_closing=begin_import,
            )
        except KeyboardInterrupt:
            raise NoDesignError("Interrupted before any network was found.") from None
        except InputError as error:
            raise InputError(f"{start or name}: {error}") from None
    with _patient_with_one_interrupt() as interrupts:
        begin_import()
        importer.join()
        _finish(case, outcome, outputs, interrupts)


def _import_idaes() -> None:
    # The import makes no garbage, and looking for some takes a third of its time.
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        import_module("idaes_men.assembly")
        gc.freeze()
    finally:
        if was_collecting:
            gc.enable()


def _finish(case: Case, outcome: Outcome, outputs: Outputs, interrupts: list[int]) -> None:
    design = outcome.design
    notes = [*_against_supertarget(outcome), _confirm(case, design, interrupts)]
    tell(ending := f"The search {_ENDINGS[outcome.ending].format(outcome.seconds)}.")
    try:
        if outputs.json is not None:
            design.save(outputs.json)
    finally:
        show(render_design(case, design, notes))
    outputs.save_reports(case, design, [*notes, ending])


def _against_supertarget(outcome: Outcome) -> Iterator[str]:
    if outcome.supertarget is not None and (estimate := outcome.supertarget.tac) > 0:
        change = outcome.design.tac / estimate - 1
        side = "above" if change > 0 else "below"
        comparison = f"the design is {abs(change):.1%} {side} it"
        yield f"Supertarget: {money(estimate)} (an estimate; {comparison})"


def _confirm(case: Case, design: Design, interrupts: list[int]) -> str:
    from idaes_men.assembly import confirm_design

    try:
        confirmation = confirm_design(case, design)
    except Exception:
        if not interrupts:
            raise
        # The terminal's Ctrl-C reached the solver's process too.
        confirmation = confirm_design(case, design)
    return (
        f"Confirmed: its IDAES flowsheet, solved by {confirmation.solver}, "
        f"agrees to {max(confirmation.deviation, 1e-12):.0e}"
    )


@contextmanager
def _patient_with_one_interrupt() -> Iterator[list[int]]:
    """A Ctrl-C meant for the search may come just after it. It must not lose the design."""
    interrupts: list[int] = []

    def note(number: int, _: object) -> None:
        interrupts.append(number)
        if len(interrupts) > 1:
            raise KeyboardInterrupt
        tell("Confirming the best design. Press Ctrl-C again to abandon it.")

    if threading.current_thread() is not threading.main_thread():
        yield interrupts
        return
    previous = signal.signal(signal.SIGINT, note)
    try:
        yield interrupts
    finally:
        signal.signal(signal.SIGINT, previous)
