"""Stops SymPy when a file's expressions cost far more work than their size explains.

A few hundred bytes of nested conditions can keep SymPy busy for years, and it has no limit of its
own. Counting its function calls works in any thread and on any system, which a timer does not,
and gives a slow machine the same answer as a fast one.
"""

import inspect
import sys
from types import FrameType
from typing import Any, Self

_RESERVE = 3_000_000
"""The calls that one operation may take: about two seconds."""
_PER_NODE = 5_000


class Exhausted(BaseException):
    """Not an `Exception`, which SymPy and pydantic would catch on its way out."""


class Effort:
    """Within `with`, raises `Exhausted` once the calls outrun the nodes that were read."""

    def __init__(self) -> None:
        self._left = _RESERVE
        self._nodes = 0

    def __enter__(self) -> Self:
        self._other_tracer = sys.gettrace()
        sys.settrace(self._count)
        return self

    def __exit__(self, *_: object) -> None:
        sys.settrace(self._other_tracer)

    def allow_node(self) -> None:
        self._nodes += 1
        self._left = min(self._left + _PER_NODE, _RESERVE)

    def allow_review(self) -> None:
        """For work that goes over all the nodes again."""
        self._left = _RESERVE + _PER_NODE * self._nodes

    def _count(self, frame: FrameType, _event: str, _argument: Any) -> Any:
        module = frame.f_globals.get("__name__", "")
        # Loading another library is not the file's doing.
        if module.startswith(("sympy", "mpmath")):
            self._left -= 1
            # A generator may be closing, when Python would drop the exception.
            if self._left < 0 and not frame.f_code.co_flags & inspect.CO_GENERATOR:
                raise Exhausted
        # Multiplying out a power is one long loop with no calls, so its lines are counted.
        return self._count if module == "sympy.ntheory.multinomial" else None
