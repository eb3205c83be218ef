"""What is known of each axis before any run: its sources, its movement and its thresholds.

Two meshes that both miss a feature agree with each other, so refinement alone cannot find one.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, assert_never

import numpy as np

from endosim.native.function import Array
from endosim.solvers.grid import problem
from endosim.solvers.grid.axes import SAME
from endosim.solvers.grid.problem import LawKind, Problem, Shape
from endosim.solvers.grid.projection.arrivals import ALL_SCALES, law_arguments, points_of
from endosim.solvers.grid.projection.law_points import law_points
from endosim.solvers.grid.projection.quadrature import weighted_points
from endosim.solvers.grid.projection.sampling import ON_EDGE, roots_of, values_at
from endosim.solvers.trajectory import Place

_NO_CUTS = np.empty(0)
_SAMPLES = np.union1d(np.geomspace(1e-15, 1, 120), np.linspace(0, 1, 65))
_NUDGE = ON_EDGE / 10
_MOST_BREAKS, _MOST_TEETH = 48, 30


class Source(NamedTuple):
    """One coordinate of the new members of one source."""

    least: float
    typical: float
    most: float
    spread: float
    """The standard deviation; 0 for a fixed value, and for a law of whole numbers."""
    is_whole: bool = False


class Function(NamedTuple):
    """A factor of a rate or of an observable, with the slots that it reads."""

    shape: Shape
    coordinate: int
    """Which of the shape's own coordinates the axis is."""
    slots: Array

    @property
    def is_plain(self) -> bool:
        """Whether it is a fixed function of this axis alone."""
        shape = self.shape
        return len(shape.coordinates) == 1 and not shape.inputs and not shape.mean_slots

    def at(self, x: Array) -> Array:
        return values_at(self.shape, x, self.slots)


@dataclass
class Survey:
    """One axis of one population, with all that other populations pass on to it."""

    is_size: bool
    limit: float
    sources: list[Source] = field(default_factory=list)
    has_unknown_source: bool = False
    """Whether the law of a source changes during the run, or ties two coordinates together."""
    functions: list[Function] = field(default_factory=list)
    barriers: set[float] = field(default_factory=set)
    """Each `max_size` that can block a fusion or a conversion of these members."""
    shares: set[float] = field(default_factory=set)
    """The fixed shares of fissions."""
    removals: list[Function] = field(default_factory=list)
    """Those of `functions` that are factors of a rate at which members leave."""
    speeds: list[Function] = field(default_factory=list)
    """The factors of the drifts along this axis that depend on it."""
    moves: bool = False
    may_shrink: bool = False
    is_coupled: bool = False
    """Whether one reaction moves members along both axes. Elements are unstable if it is fast."""
    fuses: bool = False
    splits: bool = False
    has_closed_reaction: bool = False
    """Whether a reaction is under a closure. If it is also fast, elements may stall."""

    @property
    def is_closed(self) -> bool:
        """Whether a function reads contents that are known by their moments."""
        return any(x.shape.mean_slots for x in self.functions)

    @property
    def typical(self) -> float | None:
        """The least of the sources' typical values, other than 0."""
        return min((x.typical for x in self.sources if x.typical > 0), default=None)

    @property
    def most(self) -> float:
        return max((x.most for x in self.sources), default=0.0)

    @property
    def least(self) -> float:
        """No member is ever between 0 and this."""
        if self.splits or self.may_shrink or self.has_unknown_source:
            return 0.0
        return min((x.least for x in self.sources if x.most > 0 or self.moves), default=0.0)

    @property
    def depth(self) -> float:
        """How far below its sources fission may take members. Fusion keeps most of them up."""
        return 0.0 if not self.splits else 0.6 if self.fuses else 2.0

    @property
    def atoms(self) -> list[float]:
        """The values that some new members have exactly. 1 stands for all whole numbers."""
        return [1.0 if x.is_whole else x.typical for x in self.sources if x.spread == 0]

    @cached_property
    def unit(self) -> float | None:
        """The spacing of a lattice that no member ever leaves, if there is one."""
        atoms = [x for x in self.atoms if x > 0]
        is_spread = len(self.atoms) < len(self.sources) or self.has_unknown_source
        if is_spread or self.moves or self.splits or not atoms or max(atoms) > self.limit:
            return None
        ratios = [Fraction(x / min(atoms)).limit_denominator(1000) for x in atoms]
        unit = min(atoms) / math.lcm(*(ratio.denominator for ratio in ratios))
        is_lattice = all(abs(x / unit - round(x / unit)) < SAME * x / unit for x in atoms)
        return unit if is_lattice else None

    @cached_property
    def breaks(self) -> list[float]:
        """Where a fixed function jumps, bends or peaks, each moved off the value at the jump."""
        samples = _SAMPLES * min(self.limit, 1e9 * (self.most or 1e3))
        found: dict[float, float] = {}
        for function in self.functions:
            if len(function.shape.switches[function.coordinate]) and _has_fixed_roots(function):
                roots = roots_of(function.shape, function.coordinate, function.slots, samples)
                for root in roots[(roots > samples[1]) & (roots < samples[-1] * (1 - ON_EDGE))]:
                    found[root] = found.get(root) or _side(function, root)
        places = [float(root * (1 + side * _NUDGE)) for root, side in sorted(found.items())]
        return places[:_MOST_BREAKS]

    @cached_property
    def has_jumps(self) -> bool:
        """Whether it may matter on which side of some value a member is."""
        return bool(self.breaks or self.barriers) or any(map(_jumps_elsewhere, self.functions))

    @cached_property
    def comb(self) -> tuple[float, float] | None:
        """The last threshold at which narrow sources still make a comb, and its teeth up to there.

        Fusion puts members near each multiple of a source's size μ, and with the spread σ the teeth
        fade as exp(−2π²σ²x/μ³). Wide elements all smear them alike.
        """
        found = [
            (place, place / source.typical)
            for place in (*self.breaks, *self.barriers)
            for source in self.sources
            if self.fuses and not self.moves and source.spread > 0
            if 1.5 < place / source.typical < _MOST_TEETH
            if 2 * math.pi**2 * source.spread**2 * place / source.typical**3 < 5
        ]
        return max(found, default=None)

    @cached_property
    def is_curved(self) -> bool:
        """Whether any function is other than linear along the axis."""
        x = np.geomspace(1e-6, 1, 13) * min(self.limit, 30 * (self.most or 1.0))
        for function in self.functions:
            if not function.is_plain:
                return True
            y = function.at(x)
            line = y[0] + (y[-1] - y[0]) * (x - x[0]) / (x[-1] - x[0])
            if not (np.abs(y - line) <= 1e-9 * np.abs(y).max()).all():
                return True
        return self.has_jumps


Surveys = dict[Place, Survey]


def survey(
    compiled: Problem, slots: Array, observed: Iterable[problem.Sum], observer_slots: Array
) -> Surveys:
    """Looks at the model in its first state, and at the sums that are `observed`."""
    surveyor = _Surveyor(compiled, slots.copy())
    for term in (*compiled.start, *compiled.terms):
        surveyor.add(term)
    for sums, own in ((compiled.sums, slots.copy()), (observed, observer_slots)):
        for total in sums:
            surveyor.add_fields(total.population, [x for _, x in total.summand], own)
    surveyor.pass_on()
    return surveyor.surveys


class _Surveyor:
    def __init__(self, compiled: Problem, slots: Array) -> None:
        self._populations, self._slots = compiled.populations, slots
        self.surveys: Surveys = {
            (number, axis): Survey(
                is_size := axis == 0 and own.has_size, (is_size and own.max_size) or math.inf
            )
            for number, own in enumerate(compiled.populations)
            for axis in range(own.axes)
        }
        self._links: list[tuple[Survey, Survey]] = []

    def add(self, term: problem.Term) -> None:
        own = self._of(term.population)
        match term:
            case problem.Source():
                self._add_source(term)
            case problem.Sink():
                known = [len(axis.functions) for axis in own]
                self.add_fields(term.population, [term.rate], self._slots)
                for axis, before in zip(own, known, strict=True):
                    axis.removals += axis.functions[before:]
                if term.destination:
                    self._link(term.population, term.destination, is_alone=True)
            case problem.Merge():
                self._add_merge(term)
            case problem.Split():
                self.add_fields(term.population, [term.rate], self._slots)
                share = term.share.arguments.vector(self._slots)[0]
                for axis in own:
                    axis.splits = True
                    axis.shares |= {share, 1 - share} if term.share.kind == LawKind.FIXED else set()
            case problem.Drift():
                self.add_fields(term.population, [x for _, x in term.rate], self._slots)
                for number, (axis, change) in enumerate(zip(own, term.changes, strict=False)):
                    axis.moves |= bool(change)
                    shapes = _shapes(x for _, x in term.rate)
                    axis.has_closed_reaction |= not change and any(x.mean_slots for x in shapes)
                    axis.is_coupled |= len(own) == 2 and all(term.changes)
                    own_shapes = [
                        x for x in _shapes(x for _, x in term.rate) if x.coordinates == (number,)
                    ]
                    axis.speeds += [Function(x, 0, self._slots) for x in own_shapes if change]
                    axis.may_shrink |= bool(change) and not self._is_rising(term, change, axis)
            case _:
                assert_never(term)

    def add_fields(self, population: int, fields: Iterable[problem.Field], slots: Array) -> None:
        for shape in _shapes(fields):
            for own, axis in enumerate(shape.coordinates):
                self.surveys[population, axis].functions.append(Function(shape, own, slots))

    def pass_on(self) -> None:
        """Members bring their history to the populations that they join."""
        for _ in self._populations:
            for origin, target in self._links:
                target.sources += [x for x in origin.sources if x not in target.sources]
                target.has_unknown_source |= origin.has_unknown_source or origin.moves
                target.has_unknown_source |= origin.splits
                target.fuses |= origin.fuses

    def _of(self, population: int) -> list[Survey]:
        return [self.surveys[population, i] for i in range(self._populations[population].axes)]

    def _link(self, population: int, destination: problem.Destination, is_alone: bool) -> None:
        """`is_alone` tells that members arrive as they are, and do not add to a host."""
        targets = self._of(destination.population)
        arriving = dict(zip(destination.coordinates, self._of(population), strict=False))
        for number, target in enumerate(targets):
            if number in arriving:
                self._links.append((arriving[number], target))
                if target.limit < arriving[number].limit and is_alone:
                    arriving[number].barriers.add(target.limit)
            elif is_alone:
                target.sources.append(Source(0, 0, 0, 0))

    def _add_merge(self, term: problem.Merge) -> None:
        sides, kernel = (term.population, term.destination.population), term.kernel
        if sides[0] != sides[1]:
            self._link(term.population, term.destination, is_alone=False)
        for axis in self._of(sides[1]):
            axis.fuses = True
            axis.barriers |= {axis.limit} - {math.inf}
        if isinstance(kernel, problem.FactoredKernel):
            self.add_fields(sides[0], kernel.first, self._slots)
            self.add_fields(sides[1], kernel.second, self._slots)
            return
        for side, (population, slots) in enumerate(
            zip(sides, (kernel.first_slots, kernel.second_slots), strict=True)
        ):
            none = np.empty(0, dtype=np.int64)
            shape = kernel.by_first_axis or Shape(kernel.function, (0, 1), (), (none, none), ())
            for axis, slot in zip(self._of(population), slots, strict=False):
                if slot in kernel.function.reads:
                    axis.functions.append(Function(shape, side, self._slots))

    def _add_source(self, term: problem.Source) -> None:
        for number, axis in enumerate(self._of(term.population)):
            if term.density is None:
                law = term.laws[number]
                found = [] if law and law.inputs else self._from_law(law, term.laws[0])
                axis.has_unknown_source |= not found
            else:
                found = list(self._from_density(term.density, number, axis))
            axis.sources += found

    def _from_law(self, law: problem.Law | None, size: problem.Law | None) -> list[Source]:
        sizes, chances = np.zeros(1), np.ones(1)
        if law is None:
            return [Source(0, 0, 0, 0)]
        if law.size_slot is not None:
            if size and size.inputs:
                return []
            sizes, chances = _thinned(*points_of(size, self._slots, _NO_CUTS))
        rules = [
            law_points(int(law.kind), *x, _NO_CUTS) for x in law_arguments(law, self._slots, sizes)
        ]
        weights = [own * chance for (_, own), chance in zip(rules, chances, strict=True)]
        found = _described(np.concatenate([x for x, _ in rules]), np.concatenate(weights))
        if law.kind == LawKind.POISSON:
            return [x._replace(spread=0.0, is_whole=True) for x in found]
        return found

    def _from_density(self, density: problem.Field, number: int, axis: Survey) -> Iterator[Source]:
        for product in density:
            if not product.factor.reads and not product.factor(self._slots):
                continue
            shapes = [shape for shape in product.shapes if number in shape.coordinates]
            if not shapes:
                yield Source(0, 0, 0, 0)
            elif len(shapes[0].coordinates) > 1 or shapes[0].inputs:
                axis.has_unknown_source = True
            else:
                (shape,), edges = shapes, np.unique(np.minimum(ALL_SCALES, axis.limit))
                function = shape.function.code.address, shape.function.number, shape.switches[0]
                yield from _described(
                    *weighted_points(*function, self._slots, shape.slots[0], edges)
                )

    def _is_rising(self, term: problem.Drift, change: float, axis: Survey) -> bool:
        """Whether it plainly moves all members upwards. Amounts and sums count as positive."""
        slots = self._slots.copy()
        for product in (product for _, parts in term.rate for product in parts):
            slots[list(product.factor.reads)] = 1.0
            if product.factor(slots) * change < 0:
                return False
            for shape in product.shapes:
                function = Function(shape, 0, slots)
                if (
                    not function.is_plain
                    or (function.at(_SAMPLES * min(axis.limit, 1e9)) < 0).any()
                ):
                    return False
        return True


def _shapes(fields: Iterable[problem.Field]) -> Iterator[Shape]:
    return (shape for products in fields for product in products for shape in product.shapes)


def _thinned(x: Array, weights: Array) -> tuple[Array, Array]:
    """A few of a law's points, from its far ends to its middle, with rough weights."""
    if len(x) == 1:
        return x, weights
    places = np.searchsorted(np.cumsum(weights), [1e-7, 0.11, 0.5, 0.89, 1 - 1e-7])
    return x[places.clip(max=len(x) - 1)], np.array([1e-5, 0.3, 0.4, 0.3, 1e-5])


def _described(x: Array, weights: Array) -> list[Source]:
    """The source with these weighted points; none if they are not a distribution."""
    order = np.argsort(x)
    x, weights = x[order], np.nan_to_num(np.abs(weights[order]), posinf=0)
    if not (weights.sum() > 0 and np.isfinite(x).all()):
        return []
    below = np.cumsum(weights) / weights.sum()
    shares = [1e-7, 0.16, 0.5, 0.84, 1 - 1e-7]
    least, low, middle, high, most = x[np.searchsorted(below, shares).clip(max=len(x) - 1)].tolist()
    # The law begins before the first point of its quadrature.
    least = max(least - float(np.diff(x[x >= least][:2]).sum()), 0.0)
    return [Source(least, middle or min(most, 1.0), most, (high - low) / 2 or (most - least) / 1e3)]


def _has_fixed_roots(function: Function) -> bool:
    """Whether its switches along the axis read no other coordinate, and nothing that changes."""
    if function.is_plain:
        return True
    slots, found = function.slots.copy(), []
    shape = function.shape
    others = [*shape.inputs, *(x for i, x in enumerate(shape.slots) if i != function.coordinate)]
    for slots[others] in (0.7, 31.0):
        found.append(roots_of(shape, function.coordinate, slots, 1e9 * _SAMPLES))
    return np.array_equal(found[0], found[1])


def _jumps_elsewhere(function: Function) -> bool:
    """Whether it has a jump or a pole at 0, or a threshold that moves."""
    if not len(function.shape.switches[function.coordinate]):
        return False
    if not function.is_plain:
        return not _has_fixed_roots(function)
    at_zero, near = function.at(np.array([0, 1e-100]))
    return not abs(at_zero - near) <= 1e-6 * (abs(near) + 1e-6)


def _side(function: Function, root: float) -> int:
    """1 if the value at a jump is that of the side below it, −1 if above, and 0 with no jump."""
    if not function.is_plain:
        return 0
    below, at, above = function.at(root * np.array([1 - _NUDGE, 1, 1 + _NUDGE]))
    return int(np.sign(np.nan_to_num(abs(at - above) - abs(at - below))))
