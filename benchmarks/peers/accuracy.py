"""The one error by which all solvers are judged: the relative L¹ error of x·f.

A grid solver is compared with the closed form at its own points. A particle method is compared on
squares of side 5 that cover [0, 100]², with the closed form's mean over each. That favours the
particles, since the grids are much finer than the squares. Whatever mass the closed form has
outside the grid, or the squares, counts as error.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from benchmarks.peers.problems import Problem
from endosim.native.function import Array

BIN_EDGES = np.linspace(0, 100, 21)


class Density(NamedTuple):
    """Members per unit of each coordinate. `points` and `edges` have an array for each axis."""

    values: Array
    edges: list[Array]
    points: list[Array] | None = None
    """Where the values hold, or None if they are means over the cells."""


def at_nodes(values: Array, *nodes: Array) -> Density:
    """Cells end halfway between nodes, which makes the error a trapezoid sum."""
    edges = [np.concatenate([x[:1], (x[:-1] + x[1:]) / 2, x[-1:]]) for x in nodes]
    return Density(values, edges, list(nodes))


def error(problem: Problem, density: Density) -> float:
    """The exact ∫x·f is 1 in every problem, so the absolute error is also the relative one."""
    edges = density.edges
    volumes = reduce(np.multiply.outer, map(np.diff, edges))
    counts, masses = _exact_in_cells(problem, edges)
    if density.points is None:
        exact, sizes = counts / volumes, (edges[0][:-1] + edges[0][1:]) / 2
    else:
        exact, sizes = problem.solution(problem.end, *np.ix_(*density.points)), density.points[0]
    inside = ((abs(density.values - exact) * volumes).T * sizes).sum()
    return float(inside + abs(1 - masses.sum()))


def _exact_in_cells(problem: Problem, edges: list[Array]) -> tuple[Array, Array]:
    """The integrals of f and of x·f over each cell, by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    halves = [np.diff(x)[:, None] / 2 for x in edges]
    points = np.ix_(
        *((x[:-1, None] + h * (nodes + 1)).ravel() for x, h in zip(edges, halves, strict=True))
    )
    volumes = reduce(np.multiply.outer, ((h * weights).ravel() for h in halves))
    counts = problem.solution(problem.end, *points) * volumes
    shape = [length for h in halves for length in (len(h), len(nodes))]
    within = tuple(range(1, len(shape), 2))
    return counts.reshape(shape).sum(within), (counts * points[0]).reshape(shape).sum(within)
