"""Walks over everything that a declaration holds."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import sympy as sp

from endosim.language.base import Declaration
from endosim.language.expressions import Count
from endosim.language.symbols import Amount, Content, Size


def walk(node: Any) -> Iterator[Any]:
    """The node and all within it: declarations, symbols, and their places and species."""
    yield node
    children: Any = ()
    if isinstance(node, Declaration):
        children = node.arguments().values()
    elif isinstance(node, Mapping):
        children = (part for pair in node.items() for part in pair)
    elif isinstance(node, tuple | list):
        children = node
    elif isinstance(node, Amount):
        children = (node.compartment, node.species)
    elif isinstance(node, Content):
        children = (node.population, node.species)
    elif isinstance(node, Size | Count):
        children = (node.population,)
    elif isinstance(node, sp.Basic):
        children = node.args
    for child in children:
        yield from walk(child)


def find(node: Any, kind: Any) -> list[Any]:
    """The distinct things of one kind within a node, in the order of their first use."""
    return list(dict.fromkeys(part for part in walk(node) if isinstance(part, kind)))


def rewrite(node: Any, change: Callable[[sp.Expr], sp.Expr]) -> Any:
    """A copy of a node with `change` applied to each whole expression in it."""
    if isinstance(node, Declaration):
        arguments = rewrite(node.arguments(), change)
        return node if arguments == node.arguments() else node.replace(**arguments)
    if isinstance(node, Mapping):
        return {key: rewrite(value, change) for key, value in node.items()}
    if isinstance(node, tuple):
        return tuple(rewrite(item, change) for item in node)
    return change(node) if isinstance(node, sp.Expr) else node
