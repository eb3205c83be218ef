"""Fields on a grid. What does not change during a run is computed once."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from endosim.native.calls import Call, in_order, routine
from endosim.native.function import Array, call_into
from endosim.solvers.grid.array_routines import adding_sum, clearing, copying, flat, weighted_sum
from endosim.solvers.grid.mesh import Grid
from endosim.solvers.grid.problem import Field, Product, Shape, Summand
from endosim.solvers.grid.projection.sampling import sample_line, sample_plane
from endosim.solvers.grid.projection.scatter import averages

Value = TypeVar("Value")
Tracked = tuple[Array, list[Call]]
"""Values, and the calls that bring them up to date; none if they never change."""

_NO_SHAPE = np.ones((1, 1))


class Remembered(Generic[Value]):
    """A value that is computed again only when one of the slots in `inputs` has changed."""

    def __init__(self, inputs: Sequence[int], compute: Callable[[Array], Value]) -> None:
        self._inputs = sorted(set(inputs))
        self.is_fixed = not inputs
        self._compute = compute
        self._key: list[float] | None = None

    def at(self, slots: Array) -> Value:
        key = [slots[slot] for slot in self._inputs]
        if key != self._key:
            self._value, self._key = self._compute(slots), key
        return self._value


def inputs_of(field: Field) -> set[int]:
    """The slots of time, amounts and sums that a field reads."""
    return {
        slot
        for product in field
        for inputs in (product.factor.reads, *(shape.inputs for shape in product.shapes))
        for slot in inputs
    }


def _uses_means(product: Product) -> bool:
    return any(shape.mean_slots for shape in product.shapes)


class SampledField:
    """A field's value in each cell, as an array (second axis, first axis).

    With `by_row`, a field that is averaged over the scatter of contents `is_selective`: it has a
    value for each moment, and the rows take the place of the second axis, which moments lack.
    """

    def __init__(
        self, field: Field, grid: Grid, has_size: bool, slots: Array, by_row: bool = False
    ) -> None:
        self.is_selective = by_row and any(x.scatter for product in field for x in product.shapes)
        self.inputs = inputs_of(field)
        self.is_closed = any(map(_uses_means, field))
        self.is_fixed = not self.inputs and not self.is_closed
        self.poles: set[int] = set()
        """The axes at whose node 0 the field is infinite, with no average over the cell."""
        self._grid, self._has_size = grid, has_size
        self._fixed = np.zeros(grid.shape[::2] if self.is_selective else grid.shape[1:])
        self._changing: list[tuple[Product, Remembered[tuple[Array, set[int]]]]] = []
        for product in field:
            if inputs_of((product,)) or _uses_means(product):
                inputs = [slot for shape in product.shapes for slot in shape.inputs]
                sample = partial(self._sample, product.shapes)
                self._changing.append((product, Remembered(inputs, sample)))
            elif factor := product.factor(slots):
                values, poles = self._sample(product.shapes, slots)
                with np.errstate(all="ignore"):
                    self._fixed += factor * values
                self.poles |= poles

    def at(self, slots: Array, state: Array) -> Array:
        """The caller must not change the array."""
        values = self._fixed
        for product, shapes in self._changing:
            # A factor of 0 may be a guard, past which the shapes are not defined.
            if factor := product.factor(slots):
                if _uses_means(product):
                    sampled, poles = self._sample(product.shapes, slots, state)
                else:
                    sampled, poles = shapes.at(slots)
                values = values + factor * sampled
                self.poles |= poles
        return values

    def track(self, slots: Array, state: Array) -> Tracked:
        """The values of `at`, and the calls that update them in place."""
        if self.is_fixed:
            return self._fixed, []
        values = np.zeros_like(self._fixed)
        if any(x.inputs or x.mean_slots for product, _ in self._changing for x in product.shapes):
            return values, [lambda: np.copyto(values, self.at(slots, state))]
        calls = [copying(self._fixed, values)]
        for product, shapes in self._changing:
            factor, sampled = product.factor, np.broadcast_to(shapes.at(slots)[0], values.shape)
            function = factor.code.address, factor.number, slots
            calls.append(partial(_add_product, *function, sampled.flatten(), flat(values)))
        return values, calls

    def _sample(
        self, shapes: Sequence[Shape], slots: Array, state: Array | None = None
    ) -> tuple[Array, set[int]]:
        """Their product, and its poles."""
        product, poles = _NO_SHAPE, set[int]()
        for shape in shapes:
            values, has_pole = self._sample_shape(shape, slots.copy(), state)
            if product is not _NO_SHAPE:
                with np.errstate(all="ignore"):
                    values = np.where((product == 0) | (values == 0), 0.0, product * values)
            product = values
            # A concentration is infinite at size 0 only as that node shares in larger members.
            if has_pole and not shape.mean_slots:
                poles.add(shape.coordinates[0])
        return product, poles

    def _sample_shape(self, shape: Shape, slots: Array, state: Array | None) -> tuple[Array, bool]:
        if shape.scatter and state is not None:
            return averages(shape, self._grid, slots, state, len(self._fixed)), False
        axes, means = self._grid.axes, [] if state is None else [self._grid.means(state)]
        if not shape.coordinates:
            slots[list(shape.mean_slots)] = means[0][:, 0]
            return np.full((1, 1), shape.function(slots)), False
        if len(shape.coordinates) == 2:
            return sample_plane(shape, axes[0], axes[1], (self._has_size, False), slots)
        axis = shape.coordinates[0]
        line, pole = sample_line(shape, axes[axis], self._has_size and axis == 0, slots, *means)
        return self._grid.along(axis, line), pole


class SampledSum:
    """Sums a function of one member over a state."""

    def __init__(self, summand: Summand, grid: Grid, has_size: bool, slots: Array) -> None:
        self.parts = [(row, SampledField(field, grid, has_size, slots)) for row, field in summand]

    def over_frames(self, slots: Array, states: Array) -> Array:
        """The sum for each row of slots, with its state."""
        totals = np.zeros(len(slots))
        for row, field in self.parts:
            if field.is_fixed:
                _add_sums(field.at(slots[0], states[0]), states, row, totals)
                continue
            for i in range(len(slots)):
                _add_sums(field.at(slots[i], states[i]), states[i : i + 1], row, totals[i:])
        return totals

    def bind(self, slots: Array, state: Array, out: Array) -> Call:
        """The call that puts the sum in out[0]."""
        calls = [clearing(out)]
        for row, field in self.parts:
            values, update = field.track(slots, state)
            calls += [*update, adding_sum(values, state[row], out)]
        return in_order(calls)


@routine
def _add_product(address: int, number: int, slots: Array, shapes: Array, out: Array) -> None:
    factor = call_into(address, number, slots, slots)
    for i in range(len(out) if factor else 0):
        out[i] += factor * shapes[i]


@routine
def _add_sums(values: Array, states: Array, row: int, out: Array) -> None:
    for frame in range(len(states)):
        for j in range(len(values)):
            out[frame] += weighted_sum(values[j], states[frame, row, j])
