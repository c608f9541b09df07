"""The search for the cheapest network.

`synthesize` loads on first use, so that a worker process starts without the case readers.
"""

from typing import TYPE_CHECKING, Any

from idaes_men.synthesis.superstructures import Hyperstructure, StageWise

if TYPE_CHECKING:
    from idaes_men.synthesis.search import synthesize

__all__ = ["Hyperstructure", "StageWise", "synthesize"]


def __getattr__(name: str) -> Any:
    if name != "synthesize":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from idaes_men.synthesis.search import synthesize

    return synthesize


def __dir__() -> list[str]:
    return __all__
