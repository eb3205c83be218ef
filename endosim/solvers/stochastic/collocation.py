"""The implicit step for stiff reactions: Radau IIA collocation at three nodes.

See Hairer and Wanner, Solving Ordinary Differential Equations II (1996), IV.8. The unknowns are the
terms' rates at the nodes, so the step conserves what the reactions do. Their parabola is handed on
as the four slopes of `cubics`, and the rest of the engine treats it as it does an explicit step.

A block is (first term, end of terms, first slot, slots): the fluxes with the amounts, or one
member's drifts with its coordinates.
"""

import math

import numpy as np
from numpy.polynomial import Polynomial

from endosim.native.function import Array
from endosim.native.inner import inner
from endosim.solvers.stochastic import cubics, gauss_elimination
from endosim.solvers.stochastic.slots import evaluate, load_path
from endosim.solvers.stochastic.state import Collocation, Point

Block = tuple[int, int, int, int]

_NODES = ((4 - math.sqrt(6)) / 10, (4 + math.sqrt(6)) / 10, 1.0)
_BASIS = list(map(Polynomial, np.linalg.inv(np.vander(_NODES, increasing=True)).T))
_INTEGRALS = tuple(tuple(float(basis.integ()(node)) for basis in _BASIS) for node in _NODES)
_AT_STAGES = tuple(tuple(float(basis(node)) for basis in _BASIS) for node in cubics.NODES)
_ITERATIONS, _CONVERGED = 7, 0.02


@inner
def solve(work: Collocation, point: Point, path: Array, end: float, block: Block) -> float:
    """Finds the block's rates up to `end`, by simplified Newton iteration.

    `path` has the cubics that the slots would follow without the block. Returns the error over
    the tolerance that the rates' defect at the start implies; inf if there is no solution.
    """
    first, count, length = block[0], block[1] - block[0], end - work.clock.time
    for unknown in range(3 * count):
        work.rates[unknown] = 0.0
    for iteration in range(_ITERATIONS):
        for node in range(3):
            _load(work, point, path, end, block, node)
            for term in range(count):
                work.speeds[term] = rate = _rate(work, point, first + term)
                work.update[node * count + term] = rate - work.rates[node * count + term]
            if iteration == 0:
                _linearise(work, point, block, node, length)
        if iteration == 0:
            gauss_elimination.factorise(work.matrix, work.pivots, 3 * count)
        gauss_elimination.substitute(work.matrix, work.pivots, 3 * count, work.update)
        for unknown in range(3 * count):
            work.rates[unknown] += work.update[unknown]
        if _effect(work, path, block, length) <= _CONVERGED and iteration:
            return _defect(work, point, path, end, block)
    return math.inf


@inner
def slope(work: Collocation, block: Block, term: int, stage: int) -> float:
    """A term's rate at one of the four stages of an explicit step."""
    count, total = block[1] - block[0], 0.0
    for node in range(3):
        total += _AT_STAGES[stage][node] * work.rates[node * count + term - block[0]]
    return total


@inner
def shift(work: Collocation, rates: Array, block: Block, variable: int, node: int) -> float:
    """How far rates (node × term) move a variable up to a node, over the step's length."""
    count, total = block[1] - block[0], 0.0
    for other in range(3):
        net = 0.0
        for term in range(count):
            net += work.moves[block[0] + term, variable] * rates[other * count + term]
        total += _INTEGRALS[node][other] * net
    return total


@inner
def _rate(work: Collocation, point: Point, term: int) -> float:
    rate = evaluate(point, work.terms[term].rate)
    return 0.0 if rate * work.blocked[term] > 0 else rate


@inner
def _load(
    work: Collocation, point: Point, path: Array, end: float, block: Block, node: int
) -> None:
    """Fills the slots for a node, or for the start if that is -1."""
    length = end - work.clock.time
    left = length * (1 - _NODES[node]) if node >= 0 else length
    load_path(point, path, end, end - left)
    for variable in range(block[3]):
        moved = length * shift(work, work.rates, block, variable, node) if node >= 0 else 0.0
        point.slots[block[2] + variable] = cubics.value(path[block[2] + variable], 0, left) + moved


@inner
def _linearise(work: Collocation, point: Point, block: Block, node: int, length: float) -> None:
    """Fills a node's rows of Newton's matrix, by forward differences from `work.speeds`."""
    first, count, largest = block[0], block[1] - block[0], 1e-100
    for row in range(node * count, (node + 1) * count):
        for column in range(3 * count):
            work.matrix[row, column] = 1.0 if row == column else 0.0
    for slot in range(block[2], block[2] + block[3]):
        largest = max(largest, abs(point.slots[slot]))
    for variable in range(block[3]):
        slot = block[2] + variable
        value = point.slots[slot]
        nudge = 1e-7 * max(abs(value), 1e-6 * largest)
        point.slots[slot] = value + nudge
        for term in range(count):
            change = _rate(work, point, first + term) - work.speeds[term]
            for mover in range(count if change else 0):
                derivative = length * change / nudge * work.moves[first + mover, variable]
                for other in range(3):
                    weight = _INTEGRALS[node][other]
                    work.matrix[node * count + term, other * count + mover] -= weight * derivative
        point.slots[slot] = value


@inner
def _effect(work: Collocation, path: Array, block: Block, length: float) -> float:
    """The most that `work.update` moves a variable, over its tolerance."""
    count, worst = block[1] - block[0], 0.0
    for variable in range(block[3]):
        cubic, gross = path[block[2] + variable], 0.0
        for term in range(count):
            gross += abs(work.moves[block[0] + term, variable] * work.rates[2 * count + term])
        last = cubic[0] + length * shift(work, work.rates, block, variable, 2)
        size = max(abs(cubics.value(cubic, 0, length)), abs(last), work.floors[variable], 1e-250)
        # Fast flows that cancel leave round-off.
        allowed = work.clock.rtol * size + 1e-13 * length * gross
        for node in range(3):
            ratio = length * abs(shift(work, work.update, block, variable, node)) / allowed
            worst = max(worst, ratio) if math.isfinite(ratio) else math.inf
    return worst


@inner
def _defect(work: Collocation, point: Point, path: Array, end: float, block: Block) -> float:
    """From the rates' mismatch at the start, which has no node. Newton's matrix damps it."""
    first, count = block[0], block[1] - block[0]
    _load(work, point, path, end, block, -1)
    for term in range(count):
        gap = _rate(work, point, first + term) - slope(work, block, first + term, 0)
        for node in range(3):
            work.update[node * count + term] = gap * _NODES[0]
    gauss_elimination.substitute(work.matrix, work.pivots, 3 * count, work.update)
    return _effect(work, path, block, end - work.clock.time)
