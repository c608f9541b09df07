"""A deadline for a method that solves many small programmes and has no use for a part of them."""

import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

Result = TypeVar("Result")
_DEADLINE: ContextVar[float] = ContextVar("deadline", default=math.inf)


class _OutOfTimeError(Exception):
    """No `MenError`, which a method may take for one failed trial and go on."""


def finished_by(deadline: float, method: Callable[[], Result]) -> Result | None:
    """The method's result, or None if a programme of its runs past the deadline."""
    token = _DEADLINE.set(deadline)
    try:
        return method()
    except _OutOfTimeError:
        return None
    finally:
        _DEADLINE.reset(token)


def require_time() -> float:
    """The deadline, which has not yet passed."""
    if time.monotonic() > (deadline := _DEADLINE.get()):
        raise _OutOfTimeError
    return deadline
