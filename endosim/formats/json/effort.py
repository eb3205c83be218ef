"""Keeps a file's expressions from occupying SymPy for far longer than their size explains.

A few hundred bytes of nested conditions can keep SymPy busy for years, and it has no limit of its
own. A thread cannot be stopped, so a file with an expression that is not plainly cheap is first
read in a child process, which ends itself when it passes a limit on processor time.
"""

import json
import math
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any

_RESERVE = 3.0
"""The seconds that one operation may take."""
_PER_NODE = 0.005
_EXHAUSTED = 75
"""The child's exit status when it has passed the limit."""

_MOST_NODES, _MOST_TERMS, _MOST_DEGREE, _MOST_SWITCHES, _MOST_NESTING = 300, 300, 12, 4, 3
_SWITCHES = {"lt", "le", "gt", "ge", "eq", "ne", "heaviside", "abs", "sign", "min", "max"}
_FUNCTIONS = {*_SWITCHES, "piecewise", "exp", "log", "sin", "cos", "tanh", "erf"}
_COMMON = {*_FUNCTIONS, "add", "mul", "pow", "total", "mean", "std", "and", "or", "not", ""}


def is_cheap(tree: Any) -> bool:
    """Whether a tree is small, uses only common functions, and has few conditions and terms."""
    names = list(_names(tree))
    return (
        len(names) <= _MOST_NODES
        and sum(name in _SWITCHES for name in names) <= _MOST_SWITCHES
        and _nesting(tree) <= _MOST_NESTING
        and _terms(tree) <= _MOST_TERMS
    )


def _name(tree: Any) -> str:
    return tree[0] if isinstance(tree, list) and tree and isinstance(tree[0], str) else ""


def _parts(tree: Any) -> list[Any]:
    return [x for x in tree if not isinstance(x, str)] if isinstance(tree, list) else []


def _names(tree: Any) -> Iterator[str]:
    yield _name(tree)
    for part in _parts(tree):
        yield from _names(part)


def _nesting(tree: Any) -> int:
    return (_name(tree) in _FUNCTIONS) + max(map(_nesting, _parts(tree)), default=0)


def _terms(tree: Any) -> float:
    """About how many terms a tree has when multiplied out, or inf if there is no telling."""
    name, parts = _name(tree), _parts(tree)
    if name == "rational" or not parts:
        return 1.0
    # exp(n log(b)) becomes b**n.
    if name not in _COMMON or (name == "exp" and "log" in _names(tree)):
        return math.inf
    terms = [_terms(part) for part in parts]
    if name == "pow" and len(parts) == 2 and _name(parts[0]) not in ("", "rational"):
        if not (degree := _degree(parts[1])) <= _MOST_DEGREE:
            return math.inf
        # The number of monomials of this degree.
        return terms[1] * math.prod((terms[0] + k) / (1 + k) for k in range(math.ceil(degree)))
    return math.prod(terms) if name in ("mul", "pow") else sum(terms) + (name in _FUNCTIONS)


def _degree(exponent: Any) -> float:
    """The largest whole power that SymPy may take out of an exponent."""
    if isinstance(exponent, int | float):
        return float(max(min(abs(exponent), 1e9), 1))
    name, parts = _name(exponent), _parts(exponent)
    degrees = [_degree(part) for part in parts]
    if name in ("add", "rational"):
        return sum(degrees)
    is_product = name == "mul" or (name == "pow" and parts[1:] == [-1])
    return math.prod(degrees) if is_product or not parts else math.inf


def try_in_child(module: str, data: Any) -> str | None:
    """Runs a module on `data`. Returns the place at which its `Watchdog` ended it, if it did."""
    child = subprocess.run(
        [sys.executable, "-P", "-m", module],
        input=json.dumps([_RESERVE, data]).encode(),
        capture_output=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
    )
    if child.returncode not in (0, _EXHAUSTED):
        reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise OSError(reason or f"it ended with status {child.returncode}")
    return json.loads(child.stdout.splitlines()[-1]) if child.returncode else None


class Watchdog:
    """Ends this process once its processor time outruns the nodes that were read."""

    def __init__(self, reserve: float) -> None:
        self.place = "the model"
        self._reserve, self._nodes = reserve, 0
        self._deadline = time.process_time() + reserve
        threading.Thread(target=self._watch, daemon=True).start()

    def allow_node(self) -> None:
        self._nodes += 1
        self._deadline = min(self._deadline + _PER_NODE, time.process_time() + self._reserve)

    def allow_review(self) -> None:
        """For work that goes over all the nodes again."""
        self.place = "the model"
        self._deadline = time.process_time() + self._reserve + _PER_NODE * self._nodes

    def _watch(self) -> None:
        while time.process_time() < self._deadline:
            time.sleep(0.05)
        print(json.dumps(self.place), flush=True)
        os._exit(_EXHAUSTED)
