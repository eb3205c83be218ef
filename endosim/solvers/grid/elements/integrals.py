"""Exact integrals of the elements' polynomials: where members land on an axis of elements.

Node i of an element stands for the density bᵢ = Lᵢ / ∫Lᵢ, whose moments up to the fourth are those
of a point at that node. Every table here is an integral of such densities against the Lagrange
polynomials Lₖ of the axis that is landed on, so it keeps the moments 0 to 3 to round-off.
"""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from endosim.native.function import Array, Indices
from endosim.native.jit import compiled
from endosim.solvers.grid.axes import GAUSS_NODES, GAUSS_WEIGHTS, ORDER, SAME, ElementAxis
from endosim.solvers.grid.elements.block_table import BlockTable

_OUTER_NODES = (1 + np.polynomial.legendre.leggauss(6)[0]) / 2
_OUTER_WEIGHTS = np.polynomial.legendre.leggauss(6)[1] / 2
_SPANS = np.prod(GAUSS_NODES[:, None] - GAUSS_NODES + np.eye(ORDER), axis=1)


Oversize = Literal["block", "block pieces", "remove"]
"""What becomes of pairs past the end. Two pieces may also be blocked whole, if any part is past."""


class Pieces(NamedTuple):
    """Elements and points, each as a span with its first node. A point has no width."""

    low: Array
    width: Array
    node: Indices

    @classmethod
    def of(cls, axis: ElementAxis) -> "Pieces":
        return cls(
            np.append(axis.cuts[:-1], axis.points),
            np.append(np.diff(axis.cuts), np.zeros(len(axis.points))),
            np.append(np.arange(axis.inner.start, axis.inner.stop, ORDER), axis.point_nodes),
        )

    def pick(self, which: Array) -> "Pieces":
        return Pieces(self.low[which], self.width[which], self.node[which])


class PairTables(NamedTuple):
    """What fusion does along one axis, for a joining member at node i and a host at node j.

    Each table is (node k, i, j). `gain` is ∫∫ bᵢ(x) bⱼ(y) Lₖ(x + y) over what fits on the hosts'
    axis. `cut_losses` have Lₖ(x) and Lₖ(y) in its place, for the pairs that fit only in part.
    """

    gain: BlockTable
    cut_losses: tuple[BlockTable, BlockTable]
    whole: Array
    """(i, j): whether all of the pair fuses."""
    refused: Array
    """(i, j): the share of the pair that does not."""
    sums: Array
    """(i, j): the sum of the two nodes."""


@lru_cache(maxsize=8)
def pair_tables(
    joiners: ElementAxis, hosts: ElementAxis, oversize: Oversize, is_unordered: bool = False
) -> PairTables:
    """With `is_unordered`, on two equal axes, the gain counts each pair once: T = gain + gainᵀ."""
    own, other = Pieces.of(joiners), Pieces.of(hosts)
    first, second = np.indices((len(own.low), len(other.low))).reshape(2, -1)
    x, y = own.pick(first), other.pick(second)
    room = hosts.upper * (1 + SAME) - x.low - y.low
    fits = x.width + y.width <= room
    is_cut = ~fits & (room > 2 * SAME * hosts.upper) & (oversize != "block pieces")
    shape = len(joiners), len(hosts)
    lands = (fits | is_cut) & ((first <= second) | (not is_unordered))
    gain = _landing(x.pick(lands), y.pick(lands), hosts)
    if is_unordered:
        gain.values[gain.x.node == gain.y.node] /= 2
    if oversize == "remove":
        fits, is_cut = np.ones_like(fits), np.zeros_like(fits)
    whole = fits.reshape(len(own.low), -1)[np.ix_(_piece_of(joiners), _piece_of(hosts))]
    cut = x.pick(is_cut), y.pick(is_cut)
    losses = [_table(_staying(*cut, side, hosts.upper), (shape[side], *shape)) for side in (0, 1)]
    refused = 1.0 - whole - losses[1].summed()
    sums = np.add.outer(joiners.nodes, hosts.nodes)
    return PairTables(
        _table(gain, (shape[1], *shape)), (losses[0], losses[1]), whole, refused, sums
    )


def scaling(origin: ElementAxis, target: ElementAxis, shares: Array) -> sparse.csr_array:
    """(share·len(target) + k, i): ∫ bᵢ(x) Lₖ(share·x), for members that land within the target."""
    pieces = Pieces.of(origin)
    share, piece = np.indices((len(shares), len(pieces.low))).reshape(2, -1)
    x = pieces.pick(piece)
    factors = np.maximum(shares[share], 1e-200)
    x = Pieces(x.low * factors, x.width * factors, x.node)
    blocks = _landing(x, Pieces(0 * x.low, 0 * x.low, 0 * x.node), target)
    stacked = blocks.tested._replace(node=blocks.tested.node + len(target) * share[blocks.pair])
    shape = len(shares) * len(target), len(origin), 1
    return _table(blocks._replace(tested=stacked), shape).matrix


def fitting(origin: ElementAxis, upper: float) -> Array:
    """For each node, whether all of its piece is at most `upper`."""
    pieces = Pieces.of(origin)
    return (pieces.low + pieces.width <= upper * (1 + SAME))[_piece_of(origin)]


@compiled
def lagrange(t: float, out: Array) -> None:
    """The Lagrange polynomials of the Gauss points on [0, 1], at t."""
    a, b, c, d = t - GAUSS_NODES[0], t - GAUSS_NODES[1], t - GAUSS_NODES[2], t - GAUSS_NODES[3]
    out[0], out[1] = b * c * d / _SPANS[0], a * c * d / _SPANS[1]
    out[2], out[3] = a * b * d / _SPANS[2], a * b * c / _SPANS[3]


@compiled
def lagrange_table(t: Array) -> Array:
    """(point, k): Lₖ(t)."""
    out = np.empty((len(t), ORDER))
    for point in range(len(t)):
        lagrange(t[point], out[point])
    return out


def locate(axis: ElementAxis, x: Array) -> Indices:
    """The piece, as numbered in `Pieces.of`, that holds each x."""
    points = np.array(axis.points)
    nearest = np.minimum(np.searchsorted(points, x * (1 - SAME)), len(points) - 1)
    element = np.searchsorted(axis.cuts[1:-1], x, side="right")
    return np.where(points[nearest] <= x * (1 + SAME), axis.elements + nearest, element)


def sharing(axis: ElementAxis, x: Array) -> tuple[Indices, Array]:
    """(point, 4): the nodes k of the piece that holds each x, and Lₖ(x)."""
    pieces = Pieces.of(axis).pick(locate(axis, x))
    is_point = pieces.width == 0
    local = np.where(is_point, GAUSS_NODES[0], (x - pieces.low) / (pieces.width + is_point))
    nodes = np.minimum(pieces.node[:, None] + np.arange(ORDER), len(axis) - 1)
    return nodes, lagrange_table(local)


class _Blocks(NamedTuple):
    """`values` is (block, k, i, j), for the nodes of the pieces `tested`, `x` and `y`."""

    values: Array
    pair: Indices
    tested: Pieces
    x: Pieces
    y: Pieces


def _piece_of(axis: ElementAxis) -> Indices:
    """For each node, its piece."""
    points = axis.elements + np.arange(len(axis.points))
    return np.concatenate([points[:1], np.arange(axis.elements).repeat(ORDER), points[1:]])


def _landing(x: Pieces, y: Pieces, target: ElementAxis) -> _Blocks:
    """A block for each pair of pieces and each piece of the target that their sum may lie in."""
    low, spread = x.low + y.low, x.width + y.width
    inner_edges = target.cuts[1:-1]
    first = np.searchsorted(inner_edges, low * (1 - SAME), side="right")
    counts = np.searchsorted(inner_edges, (low + spread) * (1 + SAME)) - first + 1
    first, counts = np.where(spread > 0, first, locate(target, low)), np.where(spread, counts, 1)
    pair = np.arange(len(low)).repeat(counts)
    landed = first[pair] + np.arange(len(pair)) - (np.cumsum(counts) - counts)[pair]
    x, y, tested = x.pick(pair), y.pick(pair), Pieces.of(target).pick(landed)
    # The larger goes first, so that the smaller is not lost in round-off.
    offset = np.maximum(x.low, y.low) - tested.low + np.minimum(x.low, y.low)
    width = np.where(tested.width > 0, tested.width, np.inf)
    start = np.where(tested.width > 0, offset / width, GAUSS_NODES[0])
    limits = np.column_stack([x.width, y.width, -offset, tested.width - offset])
    limits[spread[pair] == 0, 2:] = -1, 1
    test = np.column_stack([start, x.width / width, y.width / width])
    return _Blocks(_integrate(limits, test), pair, tested, x, y)


def _staying(x: Pieces, y: Pieces, side: int, upper: float) -> _Blocks:
    """A block for each pair that fits only in part, tested on one `side`'s own piece."""
    tested = (x, y)[side]
    room = upper - np.maximum(x.low, y.low) - np.minimum(x.low, y.low)
    limits = np.column_stack([x.width, y.width, np.full(len(room), -upper), room])
    test = np.zeros((len(room), 3))
    test[:, 0], test[:, 1 + side] = GAUSS_NODES[0] * (tested.width == 0), tested.width > 0
    return _Blocks(_integrate(limits, test), np.arange(len(room)), tested, x, y)


def _table(blocks: _Blocks, shape: tuple[int, int, int]) -> BlockTable:
    sides = blocks.tested, blocks.x, blocks.y
    starts = np.column_stack([side.node for side in sides]).astype(np.uint32)
    is_point = np.column_stack([side.width == 0 for side in sides])
    values = blocks.values
    values[is_point[:, 0], 1:] = values[is_point[:, 1], :, 1:] = values[
        is_point[:, 2], :, :, 1:
    ] = 0
    return BlockTable(values, starts, np.where(is_point, 1, ORDER).astype(np.uint32), shape)


@compiled
def _integrate(limits: Array, test: Array) -> Array:
    """(block, k, i, j): ∫∫ bᵢ(s) bⱼ(t) Lₖ(z₀ + z₁s + z₂t) over a band of the unit square.

    A row of `limits` is (p, q, low, high), for the band low ≤ ps + qt ≤ high, and a row of `test`
    is (z₀, z₁, z₂). Gauss rules are exact between the places where the band meets a corner.
    """
    out = np.zeros((len(limits), ORDER, ORDER, ORDER))
    line, outer_basis = np.empty((ORDER, ORDER)), np.empty(ORDER)
    cuts, work = np.empty(6), np.empty((2, ORDER))
    for block in range(len(limits)):
        # The inner integral is over the wider piece, so that nothing divides by a width of 0.
        swap = int(limits[block, 1] > limits[block, 0])
        wide, narrow = limits[block, swap], limits[block, 1 - swap]
        low, high = limits[block, 2], limits[block, 3]
        cuts[0], cuts[5] = 0.0, 1.0
        cuts[1], cuts[4] = low - wide, high
        cuts[2], cuts[3] = min(low, high - wide), max(low, high - wide)
        for cut in range(1, 5):
            cuts[cut] = min(max(cuts[cut] / narrow, 0.0), 1.0) if narrow else 1.0
        for piece in range(5):
            length = cuts[piece + 1] - cuts[piece]
            for point in range(len(_OUTER_NODES) if length > 0 else 0):
                t = cuts[piece] + length * _OUTER_NODES[point]
                start = max((low - narrow * t) / wide, 0.0) if wide else 0.0
                stop = min((high - narrow * t) / wide, 1.0) if wide else 1.0
                if stop <= start:
                    continue
                origin = test[block, 0] + test[block, 2 - swap] * t
                _integrate_line((start, stop), origin, test[block, 1 + swap], work, line)
                lagrange(t, outer_basis)
                for j in range(ORDER):
                    weight = length * _OUTER_WEIGHTS[point] * outer_basis[j] / GAUSS_WEIGHTS[j]
                    for k in range(ORDER):
                        for i in range(ORDER):
                            out[block, k, j if swap else i, i if swap else j] += weight * line[k, i]
    return out


@compiled
def _integrate_line(
    span: tuple[float, float], origin: float, slope: float, work: Array, out: Array
) -> None:
    """out[k, i] = ∫ bᵢ(s) Lₖ(origin + slope·s) over the span."""
    length = span[1] - span[0]
    for k in range(ORDER):
        for i in range(ORDER):
            out[k, i] = 0.0
    for point in range(ORDER):
        s = span[0] + length * GAUSS_NODES[point]
        lagrange(s, work[0])
        lagrange(origin + slope * s, work[1])
        for i in range(ORDER):
            weight = length * GAUSS_WEIGHTS[point] * work[0, i] / GAUSS_WEIGHTS[i]
            for k in range(ORDER):
                out[k, i] += weight * work[1, k]
