"""Running one command against the clock, and the machine that it runs on."""

import hashlib
import os
import platform
import re
import subprocess
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import psutil

import idaes_men
from idaes_men.synthesis.workers import available_cores

SAMPLE_SECONDS = 0.1
MOST_BYTES = 4e9
"""A process that holds more is killed. SCIP can otherwise take all that the machine has."""
STOP = threading.Event()
"""Set it to abandon the commands that other threads are watching."""
_PACKAGES = ("idaes-men", "idaes-pse", "pyomo", "numpy", "scipy", "pyscipopt")


@dataclass(frozen=True)
class Watched:
    """`exit_code` is None if the command took too much time or memory, and was killed."""

    exit_code: int | None
    seconds: float
    megabytes: float


def watch(
    command: list[str], log: Path, kill_after: float, environment: Mapping[str, str] | None = None
) -> Watched:
    """Standard error goes to `log`. Memory is the peak sum of resident sizes, workers included."""
    began, peak = time.monotonic(), 0
    with log.open("w") as errors:
        process = subprocess.Popen(
            command,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            env={**os.environ, **(environment or {})},
        )
    try:
        while process.poll() is None and time.monotonic() - began < kill_after:
            if STOP.is_set() or peak > MOST_BYTES:
                break
            peak = max(peak, sum(map(_resident_bytes, _family(process.pid))))
            with suppress(subprocess.TimeoutExpired):
                process.wait(SAMPLE_SECONDS)
        if STOP.is_set():
            raise KeyboardInterrupt
        return Watched(process.poll(), time.monotonic() - began, peak / 1e6)
    finally:
        for member in _family(process.pid) if process.poll() is None else ():
            with suppress(psutil.Error):
                member.kill()
        process.wait()


def _family(pid: int) -> list[psutil.Process]:
    try:
        return [parent := psutil.Process(pid), *parent.children(recursive=True)]
    except psutil.Error:
        return []


def _resident_bytes(process: psutil.Process) -> int:
    try:
        return process.memory_info().rss
    except psutil.Error:
        return 0


@cache
def machine() -> str:
    """The hardware, the versions, and a digest that tells one state of the source from another."""
    source = hashlib.sha256()
    for file in sorted(Path(idaes_men.__file__).parent.rglob("*.py")):
        source.update(file.read_bytes())
    return (
        f"{platform.system()}, {available_cores()} cores of {_processor()}, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB; Python {platform.python_version()}, "
        f"{', '.join(map(_version, _PACKAGES))}; source {source.hexdigest()[:8]}"
    )


def _processor() -> str:
    with suppress(OSError):
        if found := re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text()):
            return found[1]
    return platform.processor() or platform.machine()


def _version(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"no {package}"
