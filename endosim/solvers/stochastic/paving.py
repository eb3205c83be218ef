"""Draws members from a density by rejection sampling, under a piecewise-constant cover.

The density is a product of shapes that share no coordinate. Each shape's domain is paved with
rectangular tiles by adaptive bisection, and a tile's height comes from interval arithmetic.
"""

import math

import numpy as np

from endosim.native.function import Array
from endosim.native.inner import inlined, inner
from endosim.solvers.stochastic.draws import uniform
from endosim.solvers.stochastic.intervals import magnitudes
from endosim.solvers.stochastic.slots import evaluate, fail
from endosim.solvers.stochastic.state import Pavings, Point, Stream
from endosim.solvers.stochastic.tables import BAD_RATE, NO_INTEGRAL, Row

_TINY, _HUGE = 1e-40, 1e40
_PROBES = 100
MOST_TILES = 8192
_FEW_TILES = 1024
"""For a shape that changes, and so is paved again and again."""
_HEIGHT, _GAP, _MASS = -3, -2, -1
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)


@inner
def _measure(pavings: Pavings, paving: int, tile: Array) -> float:
    """Sets a tile's height and mass. Returns its gap: the most by which that mass is too large."""
    shape = pavings.shapes[paving]
    population = pavings.populations[pavings.terms[shape.term].population]
    volume, is_speck = 1.0, False
    for c in range(population.width):
        pavings.box[population.slot + c, 0], pavings.box[population.slot + c, 1] = (
            tile[2 * c],
            tile[2 * c + 1],
        )
        if shape.used >> c & 1:
            volume *= tile[2 * c + 1] - tile[2 * c]
            is_speck |= tile[2 * c + 1] - tile[2 * c] <= max(10 * _TINY, 1e-13 * tile[2 * c])
    least, most = magnitudes(pavings.intervals, shape, pavings.box)
    if not most < math.inf:
        # A pole that has an integral holds next to nothing in the last speck around it.
        least, most = 0.0, 0.0 if is_speck else math.inf
    tile[_HEIGHT], tile[_MASS] = most, most * volume if most else 0.0
    tile[_GAP] = min((most - least) * volume, 1e300) if most > least else 0.0
    return tile[_GAP]


@inner
def _halve(pavings: Pavings, paving: int, one: int, other: int, c: int) -> float:
    """Cuts a tile in two along a coordinate, and returns the gap that is left."""
    lower, upper = pavings.tiles[paving, one], pavings.tiles[paving, other]
    for column in range(len(lower)):
        upper[column] = lower[column]
    low, high = lower[2 * c], lower[2 * c + 1]
    middle = math.sqrt(low * high) if high > 4 * low else (low + high) / 2
    if low == 0:
        middle = high / 3 if high < _HUGE else 1.0
    lower[2 * c + 1] = upper[2 * c] = middle
    return _measure(pavings, paving, lower) + _measure(pavings, paving, upper)


@inner
def _refine(pavings: Pavings, paving: int, one: int, other: int) -> None:
    """Cuts where it helps most or, if no cut helps yet, where the tile is widest."""
    tile, used = pavings.tiles[paving, one], pavings.shapes[paving].used
    best, least, widest, most = -1, 0.9 * tile[_GAP], 0, -1.0
    for c in range(pavings.width):
        if used >> c & 1:
            high = tile[2 * c + 1]
            width = high / tile[2 * c] if tile[2 * c] else 3.0
            widest, most = c if width > most else widest, max(most, width)
            gap = least if used == 1 << c else _halve(pavings, paving, one, other, c)
            best, least = c if gap < least else best, min(least, gap)
            tile[2 * c + 1] = high
    _halve(pavings, paving, one, other, widest if best < 0 else best)


@inner
def _trim(pavings: Pavings, paving: int, tile: Array, c: int, end: int) -> None:
    """Moves the lower (0) or upper (1) end of a tile inwards, over where the shape is 0."""
    moved, other = 2 * c + end, 2 * c + 1 - end
    kept, outer, within = tile[other], tile[moved], tile[other]
    for _ in range(24):
        tile[other] = middle = math.sqrt(max(outer, _TINY) * max(within, _TINY))
        _measure(pavings, paving, tile)
        outer, within = (middle, within) if tile[_HEIGHT] == 0 else (outer, middle)
    tile[other], tile[moved] = kept, outer


@inner
def _cover(
    pavings: Pavings, paving: int, low: float, high: float, wanted: float, limit: int
) -> int:
    """Cuts tiles, from `low` to `high` in the first coordinate, until their gap is as wanted."""
    shape, tiles = pavings.shapes[paving], pavings.tiles[paving]
    for c in range(pavings.width):
        tiles[0, 2 * c], tiles[0, 2 * c + 1] = 0.0, _HUGE if shape.used >> c & 1 else 0.0
    if shape.used & 1:
        tiles[0, 0], tiles[0, 1] = low, min(high, _HUGE)
    # Twice over, since one coordinate's range may follow from another's.
    for turn in range(4 * pavings.width):
        if shape.used >> (turn // 2 % pavings.width) & 1:
            _trim(pavings, paving, tiles[0], turn // 2 % pavings.width, turn % 2)
    _measure(pavings, paving, tiles[0])
    count = 1
    while count < limit:
        total = gap = largest = 0.0
        for tile in range(count):
            total, gap = total + tiles[tile, _MASS], gap + tiles[tile, _GAP]
            largest = max(largest, tiles[tile, _GAP])
        if (gap <= wanted * total and total < math.inf) or largest == 0:
            break
        for tile in range(count):
            if tiles[tile, _GAP] >= largest / 4 and count < limit:
                _refine(pavings, paving, tile, count)
                count += 1
    return count


@inner
def pave(pavings: Pavings, point: Point, paving: int) -> int:
    """Covers a shape, for all states in the envelope. Returns the number of tiles made."""
    shape, tiles = pavings.shapes[paving], pavings.tiles[paving]
    population, is_start = (
        pavings.populations[pavings.terms[shape.term].population],
        shape.term >= pavings.first_start,
    )
    beyond, outside = 0.0, 0
    if shape.used & 1 and population.max_size < math.inf:
        outside = _cover(
            pavings, paving, population.max_size, 2 * population.max_size, 0.3, _FEW_TILES // 8
        )
        beyond = _integral(pavings, point, paving, outside)
    limit = MOST_TILES if shape.is_fixed else _FEW_TILES
    count = _cover(pavings, paving, 0.0, population.max_size, 1e-4 if is_start else 0.3, limit)
    integral = _integral(pavings, point, paving, count) if is_start or beyond > 0 else 0.0
    total = remote = 0.0
    for tile in range(count):
        own, is_remote = tiles[tile, _MASS], False
        for c in range(population.width):
            point.slots[population.slot + c] = middle = (
                tiles[tile, 2 * c] + tiles[tile, 2 * c + 1]
            ) / 2
            is_remote |= middle > 1e-5 * _HUGE or 0 < middle < 1e5 * _TINY
        if not own < math.inf and math.isnan(evaluate(point, shape.function)):
            fail(point, BAD_RATE, shape.term, math.nan)
        total, remote = total + own, remote + own * is_remote
        tiles[tile, _MASS] = total
    if shape.is_fixed and not remote <= 1e-3 * total < math.inf:
        fail(point, NO_INTEGRAL, shape.term, total)
    pavings.counts[paving], pavings.masses[paving], pavings.integrals[paving] = (
        count,
        total,
        integral,
    )
    pavings.overhangs[paving] = beyond / integral if integral > 0 else 0.0
    return outside + count


@inner
def _integral(pavings: Pavings, point: Point, paving: int, count: int) -> float:
    """The integral of |shape|, by 3-point Gauss-Legendre quadrature along each side of a tile."""
    shape = pavings.shapes[paving]
    population = pavings.populations[pavings.terms[shape.term].population]
    nodes, integral = 1, 0.0
    for c in range(population.width):
        nodes *= 3 if shape.used >> c & 1 else 1
    for number in range(count):
        tile = pavings.tiles[paving, number]
        for node in range(nodes if 0 < tile[_MASS] < math.inf else 0):
            weight, digits = 1.0, node
            for c in range(population.width):
                point.slots[population.slot + c] = 0.0
                if shape.used >> c & 1:
                    half = (tile[2 * c + 1] - tile[2 * c]) / 2
                    point.slots[population.slot + c] = tile[2 * c] + half * (
                        1 + _POINTS[digits % 3]
                    )
                    weight, digits = weight * half * _WEIGHTS[digits % 3], digits // 3
            density = evaluate(point, shape.function)
            integral += weight * abs(density) if math.isfinite(density) else 0.0
    return integral


@inlined
def mass(pavings: Pavings, term: Row) -> float:
    """The integral of the cover of a term's density; 1 for a term with no density."""
    product = 1.0
    for paving in range(term.paving, term.pavings_end):
        product = product * pavings.masses[paving] if product and pavings.masses[paving] else 0.0
    return product


@inner
def propose(pavings: Pavings, stream: Stream, point: Point, term: Row) -> float:
    """Draws coordinates from the cover of a term's density into the slots. Returns its height."""
    population, height = pavings.populations[term.population], 1.0
    for c in range(population.width):
        point.slots[population.slot + c] = 0.0
    for paving in range(term.paving, term.pavings_end):
        tiles, low, high = pavings.tiles[paving], 0, pavings.counts[paving] - 1
        level = uniform(stream) * pavings.masses[paving]
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if tiles[middle, _MASS] < level else (low, middle)
        for c in range(population.width):
            if pavings.shapes[paving].used >> c & 1:
                start = tiles[low, 2 * c]
                point.slots[population.slot + c] = start + uniform(stream) * (
                    tiles[low, 2 * c + 1] - start
                )
        height *= tiles[low, _HEIGHT]
    return height


@inner
def try_member(pavings: Pavings, stream: Stream, point: Point, term: Row) -> bool:
    """One trial of rejection sampling. The coordinates are left in the slots."""
    height = propose(pavings, stream, point, term)
    density = evaluate(point, term.rate)
    if not density >= -1e-12 * height:
        fail(point, BAD_RATE, term.number, density)
    return uniform(stream) * height < density


@inner
def expected_count(
    pavings: Pavings, stream: Stream, point: Point, term: Row, scale: float
) -> float:
    """The integral of a density: by quadrature or, if its tiles are too coarse, by Monte Carlo."""
    covered, integral, is_resolved = mass(pavings, term), 1.0, True
    if point.fault.kind or covered == 0:
        return 0.0
    for shape in range(term.paving, term.pavings_end):
        integral *= pavings.integrals[shape]
        is_resolved &= pavings.integrals[shape] > 0.6 * pavings.masses[shape]
    # Even a run with no members tries a few points, to find where the density is negative.
    hits = tries = 0
    while tries < _PROBES or (not is_resolved and tries < min(10 * covered * scale, 1e7)):
        hits, tries = hits + try_member(pavings, stream, point, term), tries + 1
    if not is_resolved and integral < 1e-4 * covered:
        fail(point, NO_INTEGRAL, term.number, covered)
    return integral if is_resolved else covered * hits / tries
