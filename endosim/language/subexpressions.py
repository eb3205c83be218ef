"""Looks into expressions at a cost that grows with their distinct parts.

SymPy's `has`, `atoms`, `free_symbols` and `xreplace` visit a part once for each use. In a cascade
such as V·x / (K + x), with x the step before, that doubles with each step.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any

import sympy as sp

_MOST_SMALL_PARTS = 500


def parts(*expressions: sp.Basic) -> Iterator[Any]:
    """Each distinct part once, after all that it holds."""
    done: set[sp.Basic] = set()
    pending = [(expression, False) for expression in reversed(expressions)]
    while pending:
        part, is_opened = pending.pop()
        if part in done:
            continue
        if is_opened or not part.args:
            done.add(part)
            yield part
        else:
            pending.append((part, True))
            pending += ((inner, False) for inner in reversed(part.args))


def parts_of_kind(expression: sp.Basic, *kinds: Any) -> list[Any]:
    """As `atoms`, but in an order that is the same in every process."""
    return [part for part in parts(expression) if isinstance(part, kinds)]


@lru_cache(maxsize=2**16)
def symbols_in(expression: sp.Basic) -> frozenset[Any]:
    """As `free_symbols`."""
    if isinstance(expression, sp.Symbol):
        return frozenset([expression])
    return frozenset().union(*map(symbols_in, expression.args))


def holds(expression: sp.Basic, *wanted: Any) -> bool:
    """As `has`, for symbols and classes."""
    return any(
        any(issubclass(kind, each) for kind in _kinds_in(expression))
        if isinstance(each, type)
        else each in symbols_in(expression)
        for each in wanted
    )


@lru_cache(maxsize=2**16)
def _kinds_in(expression: sp.Basic) -> frozenset[type]:
    return frozenset([type(expression)]).union(*map(_kinds_in, expression.args))


def replaced(expression: sp.Basic, values: Mapping[Any, Any]) -> Any:
    """As `xreplace`."""
    found = dict(values)

    def visit(part: sp.Basic) -> Any:
        if part not in found:
            found[part] = part_with(part, list(map(visit, part.args)))
        return found[part]

    return visit(expression) if values else expression


def mapped(expression: sp.Basic, change: Callable[[Any, list[Any]], Any]) -> Any:
    """`change(part, what its arguments have become)`, from the innermost parts outwards."""
    found: dict[sp.Basic, Any] = {}
    for part in parts(expression):
        found[part] = change(part, [found[inner] for inner in part.args])
    return found[expression]


def part_with(part: sp.Basic, arguments: Sequence[Any]) -> Any:
    """The same operation on other arguments."""
    return part if tuple(arguments) == part.args else part.func(*arguments)


def extent(expression: sp.Basic) -> tuple[int, int]:
    """The number of parts when it is written out in full, and the depth of their nesting."""

    def of_part(_: sp.Basic, inner: list[tuple[int, int]]) -> tuple[int, int]:
        sizes, depths = zip((0, 0), *inner, strict=True)
        return 1 + sum(sizes), 1 + max(depths)

    return mapped(expression, of_part)


def is_small(expression: sp.Basic) -> bool:
    """Whether SymPy may be asked to factor it or tell its sign, for which it multiplies it out."""
    return extent(expression)[0] <= _MOST_SMALL_PARTS
