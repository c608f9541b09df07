"""Running tasks in worker processes, and hearing each result as it comes.

The workers are plain child interpreters. Unlike `multiprocessing`'s, they neither re-run the
user's script nor receive the terminal's Ctrl-C, and they can be started from any process.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, Protocol, Self

_DONE, _DIED = "done", "died"
_ONE_THREAD = ("OMP", "OPENBLAS", "MKL", "VECLIB_MAXIMUM")
_GRACE_SECONDS = 0.15


class Task(Protocol):
    def run(self, deadline: float) -> Iterator[Any]:
        """Yield results, and stop soon after `time.monotonic()` passes the deadline."""


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def start_child(module: str) -> "subprocess.Popen[bytes]":
    """An interpreter that runs the module's `serve`, on one thread and out of reach of Ctrl-C."""
    environment = os.environ | {f"{library}_NUM_THREADS": "1" for library in _ONE_THREAD}
    environment["PYTHONPATH"] = os.pathsep.join(map(str, sys.path))
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {module} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


@dataclass(eq=False)
class Job:
    """A task that has been handed over, and its results so far."""

    task: Task
    results: list[Any] = field(default_factory=list)
    done: bool = False


class Workers:
    """Up to `count` processes, started when needed. With one, tasks run in this process.

    Tasks start in the order given, and none starts after the deadline.
    """

    def __init__(self, count: int, deadline: float) -> None:
        self._room = count if count > 1 and sys.executable else 0
        self._deadline = deadline
        self._kept: deque[Job] = deque()
        self._waiting: deque[Job] = deque()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._busy: dict[subprocess.Popen[bytes], Job] = {}
        self._messages: queue.SimpleQueue[tuple[subprocess.Popen[bytes], Any]] = queue.SimpleQueue()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in (*self._idle, *self._busy):
            _stop(process)

    def submit(self, task: Task, *, here: bool = False) -> Job:
        """A task to run `here`, in this process, need not wait for a worker to start."""
        (self._kept if here else self._waiting).append(job := Job(task))
        self._hand_out()
        return job

    def wait(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Any]]:
        """Yield each result of any job as it comes, until these are done or time is up."""
        while not all(job.done for job in jobs):
            self._hand_out()
            late = time.monotonic() - self._deadline
            if self._kept and late < 0:
                yield from self._run_here(self._kept.popleft())
            elif self._busy and (late < _GRACE_SECONDS or not self._messages.empty()):
                with contextlib.suppress(queue.Empty):
                    yield from self._receive()
            elif self._waiting and late < 0:
                yield from self._run_here(self._waiting.popleft())
            else:
                return
        self._hand_out()

    def _run_here(self, job: Job) -> Iterator[tuple[Job, Any]]:
        for result in job.task.run(self._deadline):
            job.results.append(result)
            yield job, result
            while not self._messages.empty():
                yield from self._receive()
        job.done = True

    def _hand_out(self) -> None:
        while self._waiting and time.monotonic() < self._deadline and (self._idle or self._start()):
            process, job = self._idle.pop(), self._waiting.popleft()
            self._busy[process] = job
            # Only the wall clock is sure to be shared between processes.
            message = pickle.dumps((job.task, time.time() + self._deadline - time.monotonic()))
            # A worker that is still starting would hold up a long message, and so the others.
            threading.Thread(target=self._send, args=(process, message), daemon=True).start()

    def _send(self, process: "subprocess.Popen[bytes]", message: bytes) -> None:
        try:
            _write(process.stdin, message)
        except (OSError, ValueError):
            self._messages.put((process, _DIED))

    def _receive(self) -> Iterator[tuple[Job, Any]]:
        # A short wait, because on Windows a blocked one would not notice Ctrl-C.
        process, message = self._messages.get(timeout=0.05)
        if (job := self._busy.get(process)) is None:
            return
        if message == _DIED:
            # The task goes to another worker, or at last runs here, where any error will show.
            job.results.clear()
            self._waiting.appendleft(self._busy.pop(process))
            _stop(process)
        elif message == _DONE:
            self._busy.pop(process).done = True
            self._idle.append(process)
        else:
            job.results.append(message[0])
            yield job, message[0]

    def _start(self) -> bool:
        if not self._room:
            return False
        self._room -= 1
        try:
            process = start_child(__name__)
        except OSError:
            return False
        self._idle.append(process)
        threading.Thread(target=self._listen, args=(process,), daemon=True).start()
        return True

    def _listen(self, process: "subprocess.Popen[bytes]") -> None:
        assert process.stdout is not None
        with process.stdout, contextlib.suppress(Exception):
            while True:
                self._messages.put((process, pickle.load(process.stdout)))
        self._messages.put((process, _DIED))


def _write(pipe: IO[bytes] | None, message: bytes) -> None:
    assert pipe is not None
    pipe.write(message)
    pipe.flush()


def _stop(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.wait()
    if process.stdin is not None:
        with contextlib.suppress(OSError):
            process.stdin.close()


def serve() -> None:
    """A worker's life: run tasks until the parent closes the pipe."""
    results = os.fdopen(os.dup(1), "wb")
    # Whatever a library prints must not land among the results.
    os.dup2(2, 1)
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            task, end = pickle.load(sys.stdin.buffer)
            for result in task.run(time.monotonic() + end - time.time()):
                _write(results, pickle.dumps((result,)))
            _write(results, pickle.dumps(_DONE))
