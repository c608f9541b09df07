"""One search or one baseline, as a whole process, with its design checked."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

from entries import DEFAULT_SECONDS, Entry
from processes import Watched, machine, watch
from runs import Run, Store

COMMAND = [sys.executable, "-m", "idaes_men"]
ALLOWANCE = 120.0
"""Seconds beyond its time limit, to build and to confirm, after which a process is killed."""
_ONE_CORE = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def reference_checker() -> Path | None:
    folder = os.environ.get("IDAES_MEN_REFERENCE")
    return Path(folder) / "check_design.py" if folder else None


def measure_search(store: Store, entry: Entry, seed: int) -> Run:
    limit = store.time_limit(entry, seed)
    design, log = _fresh(store, entry, seed, "design.json", "log")
    command = [*COMMAND, "solve", str(entry.file), "--json", str(design), "--seed", str(seed)]
    command += [] if limit == DEFAULT_SECONDS else ["--time-limit", str(limit)]
    watched = watch(command, log, limit + ALLOWANCE)
    text = log.read_text(errors="replace")
    fields = (
        {"fault": _failure(watched, text)} if watched.exit_code != 0 else checked(entry, design)
    )
    return Run(limit, watched.seconds, watched.megabytes, machine(), **progress_in(text), **fields)


def measure_baseline(store: Store, entry: Entry) -> Run:
    limit = store.time_limit(entry, None)
    design, log, notes = _fresh(store, entry, None, "design.json", "log", "scip.json")
    script = Path(__file__).with_name("scip_baseline.py")
    command = [sys.executable, *map(str, (script, entry.file, limit, notes, design))]
    watched = watch(command, log, limit + ALLOWANCE, _ONE_CORE)
    fields = json.loads(notes.read_text()) if notes.exists() else {"status": "starting"}
    if watched.exit_code != 0:
        ending = "killed" if watched.exit_code is None else "failed"
        fields["status"] = f"{ending} at {fields['status']}"
        fields["fault"] = _failure(watched, log.read_text(errors="replace"))
    elif design.exists():
        fields |= checked(entry, design)
    return Run(limit, watched.seconds, watched.megabytes, machine(), **fields)


def _fresh(store: Store, entry: Entry, seed: int | None, *endings: str) -> list[Path]:
    """An abandoned run's files must not pass for this one's."""
    paths = [store.path(entry, seed, ending) for ending in endings]
    for path in paths:
        path.unlink(missing_ok=True)
    return paths


def progress_in(log: str) -> dict[str, Any]:
    """The trace and the search's length, from what `idaes-men solve` wrote to standard error."""
    steps = re.findall(r"([\d.]+) s +best so far ([\d,.]+)", log)
    ending = re.search(r"The search\s[^.]*?after\s+([\d.]+)\s+s", log)
    return {
        "trace": [(float(at), float(cost.replace(",", ""))) for at, cost in steps],
        "search_seconds": float(ending[1]) if ending else None,
    }


def checked(entry: Entry, design: Path) -> dict[str, Any]:
    """A design's figures if every checker passes it, or else the first one's complaint."""
    checkers = {"idaes-men check": [*COMMAND, "check"]}
    if entry.is_plain and (script := reference_checker()):
        checkers[script.name] = [sys.executable, str(script)]
    for name, command in checkers.items():
        arguments = [*command, str(entry.file), str(design)]
        done = subprocess.run(arguments, capture_output=True, text=True, check=False)
        if done.returncode:
            return {"fault": f"{name}: {done.stdout}{done.stderr}"}
    saved = json.loads(design.read_text(encoding="utf-8"))
    return {
        "tac": saved["tac"],
        "gap_percent": saved.get("gap_percent"),
        "units": len(saved["exchangers"]) + len(saved.get("separators", ())),
        "checks": list(checkers),
    }


def _failure(watched: Watched, log: str) -> str:
    if watched.exit_code is None:
        return f"killed after {watched.seconds:.0f} s, holding {watched.megabytes:,.0f} MB"
    return f"exit code {watched.exit_code}: {log.strip().rpartition(chr(10))[2]}"
