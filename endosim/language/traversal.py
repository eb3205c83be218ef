"""Walks over everything that a declaration holds."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp

from endosim.language.base import Declaration
from endosim.language.expressions import Count
from endosim.language.symbols import Amount, Content, Size


def find(node: Any, kind: Any) -> list[Any]:
    """The distinct things of one kind within a node, in the order of their first use."""
    return list(dict.fromkeys(part for part in walk(node) if isinstance(part, kind)))


def walk(node: Any) -> list[Any]:
    """The node and all within it: declarations, symbols, and their places and species.

    An object that is used in several places is entered once.
    """
    found: dict[int, Any] = {}
    pending = [node]
    while pending:
        if id(part := pending.pop()) not in found:
            found[id(part)] = part
            pending += reversed(_children(part))
    return list(found.values())


def _children(node: Any) -> Sequence[Any]:
    match node:
        case Amount():
            return node.compartment, node.species
        case Content():
            return node.population, node.species
        case Size() | Count():
            return (node.population,)
        case sp.Basic():
            return node.args
        case Declaration():
            return list(node.arguments().values())
        case Mapping():
            return [part for pair in node.items() for part in pair]
        case tuple() | list():
            return node
    return ()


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
