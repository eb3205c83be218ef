"""Solves (I − c·L) x = b, for an operator L that links cells along one dimension or two.

LAPACK has no batched banded solver, and a call for each line costs more than its work.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from endosim.native.calls import Call, in_order, routine
from endosim.native.function import Array
from endosim.solvers.grid.array_routines import clearing, flat
from endosim.solvers.grid.operators.interface import FLAT, Entry


class Factor(NamedTuple):
    factorise: Call
    """Reads the entries and c, as they are then."""
    solve: Call
    """Overwrites b with x."""


def factor(entries: Sequence[Entry], scale: Array, b: Array) -> Factor:
    """The LU factorisation of I − scale[0]·L, for the `entries` of L as in `Linear`.

    It is banded if L acts along one dimension of b (row, height, width), and else SuperLU's.
    """
    dimensions = {dimension for dimension, offset, _ in entries if offset}
    if FLAT in dimensions:
        return _sparse_factor(entries, scale, b)
    (dimension,) = dimensions or {0}
    offsets = [0, *(offset for _, offset, _ in entries)]
    above = -min(offsets)
    bands = np.empty((above + 1 + max(offsets), *b.shape))
    filling = [
        partial(_subtract, scale, flat(rates), bands[above + offset].reshape(-1, rates.size))
        for _, offset, rates in entries
    ]
    lines = math.prod(b.shape[:dimension]), b.shape[dimension], -1
    by_lines = bands.reshape(len(bands), *lines)
    return Factor(
        in_order([clearing(bands), *filling, partial(_decompose, by_lines, above)]),
        partial(_substitute, by_lines, above, b.reshape(lines)),
    )


def _sparse_factor(entries: Sequence[Entry], scale: Array, b: Array) -> Factor:
    factors: SuperLU

    def factorise() -> None:
        nonlocal factors
        matrix = sparse.eye_array(b.size, format="csc")
        for _, offset, rates in entries:
            band = np.broadcast_to(rates, b.shape).reshape(1, b.size), [-offset]
            matrix = matrix - scale[0] * sparse.dia_array(band, shape=(b.size, b.size))
        matrix = sparse.csc_array(matrix)
        matrix.eliminate_zeros()
        factors = splu(matrix)

    def solve() -> None:
        b[...] = factors.solve(b.ravel()).reshape(b.shape)

    return Factor(factorise, solve)


@routine
def _subtract(scale: Array, rates: Array, band: Array) -> None:
    factor = scale[0]
    for row in range(len(band)):
        for i in range(len(rates)):
            band[row, i] -= factor * rates[i]


@routine
def _decompose(bands: Array, above: int) -> None:
    """LU in place of I + bands[above + row − column, line, column, lane].

    The columns are diagonally dominant wherever members are conserved, so nothing is pivoted.
    The diagonal is left inverted.
    """
    count, lines, cells, lanes = bands.shape
    for line in range(lines):
        for k in range(cells):
            pivot = bands[above, line, k]
            for lane in range(lanes):
                pivot[lane] = 1 / (1 + pivot[lane])
            for down in range(1, min(count - above, cells - k)):
                multiplier = bands[above + down, line, k]
                for lane in range(lanes):
                    multiplier[lane] *= pivot[lane]
                for right in range(1, min(above + 1, cells - k)):
                    target = bands[above + down - right, line, k + right]
                    upper = bands[above - right, line, k + right]
                    for lane in range(lanes):
                        target[lane] -= multiplier[lane] * upper[lane]


@routine
def _substitute(bands: Array, above: int, b: Array) -> None:
    """Forward and back substitution, in place on b (line, cell, lane)."""
    count, lines, cells, lanes = bands.shape
    for line in range(lines):
        for k in range(cells):
            for down in range(1, min(count - above, cells - k)):
                for lane in range(lanes):
                    b[line, k + down, lane] -= bands[above + down, line, k, lane] * b[line, k, lane]
        for k in range(cells - 1, -1, -1):
            for lane in range(lanes):
                b[line, k, lane] *= bands[above, line, k, lane]
            for up in range(1, min(above, k) + 1):
                for lane in range(lanes):
                    b[line, k - up, lane] -= bands[above - up, line, k, lane] * b[line, k, lane]
