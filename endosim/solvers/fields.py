"""Fields on a grid. What does not change during a run is computed once."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import numpy as np

from endosim.native.function import Array
from endosim.native.kernel import summing_kernel
from endosim.solvers.grid import Grid
from endosim.solvers.problem import Field, Product, Shape, Summand
from endosim.solvers.sampling import sample_line, sample_plane

Value = TypeVar("Value")


class Remembered(Generic[Value]):
    """A value that is computed again only when one of the slots in `inputs` has changed."""

    def __init__(self, inputs: Sequence[int], compute: Callable[[Array], Value]) -> None:
        self._inputs = sorted(set(inputs))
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
    """A field's value in each cell, as an array (second axis, first axis)."""

    def __init__(self, field: Field, grid: Grid, has_size: bool, slots: Array) -> None:
        self.inputs = inputs_of(field)
        self.is_fixed = not self.inputs and not any(map(_uses_means, field))
        self.poles: set[int] = set()
        """The axes at whose node 0 the field is infinite, with no average over the cell."""
        self._grid, self._has_size = grid, has_size
        self._fixed = np.zeros(grid.shape[1:])
        self._changing: list[tuple[Product, Remembered[Array]]] = []
        for product in field:
            if inputs_of((product,)) or _uses_means(product):
                self._changing.append((product, self._remembered(product.shapes)))
            elif factor := product.factor(slots):
                with np.errstate(all="ignore"):
                    self._fixed += factor * self._sample(product.shapes, slots)

    def at(self, slots: Array, state: Array) -> Array:
        """The caller must not change the array."""
        values = self._fixed
        for product, shapes in self._changing:
            # A factor of 0 may be a guard, past which the shapes are not defined.
            if factor := product.factor(slots):
                if _uses_means(product):
                    sampled = self._sample(product.shapes, slots, self._grid.means(state))
                else:
                    sampled = shapes.at(slots)
                values = values + factor * sampled
        return values

    def _remembered(self, shapes: Sequence[Shape]) -> Remembered[Array]:
        inputs = [slot for shape in shapes for slot in shape.inputs]
        return Remembered(inputs, lambda slots: self._sample(shapes, slots))

    def _sample(self, shapes: Sequence[Shape], slots: Array, *means: Array) -> Array:
        product = np.ones((1, 1))
        for shape in shapes:
            values = self._sample_shape(shape, slots.copy(), *means)
            with np.errstate(all="ignore"):
                product = np.where((product == 0) | (values == 0), 0.0, product * values)
        return product

    def _sample_shape(self, shape: Shape, slots: Array, *means: Array) -> Array:
        axes = self._grid.axes
        if not shape.coordinates:
            slots[list(shape.mean_slots)] = means[0][:, 0]
            return np.full((1, 1), shape.function(slots))
        axis = shape.coordinates[0]
        if len(shape.coordinates) == 2:
            values, pole = sample_plane(shape, axes[0], axes[1], (self._has_size, False), slots)
        else:
            line, pole = sample_line(shape, axes[axis], self._has_size and axis == 0, slots, *means)
            values = self._grid.along(axis, line)
        if pole:
            self.poles.add(axis)
        return values


class SampledSum:
    """Sums a function of one member over a state."""

    def __init__(self, summand: Summand, grid: Grid, has_size: bool, slots: Array) -> None:
        self.parts = [(row, SampledField(field, grid, has_size, slots)) for row, field in summand]

    def __call__(self, slots: Array, state: Array) -> float:
        total = 0.0
        for row, field in self.parts:
            total += weighted_sum(field.at(slots, state), state[row])
        return total


@summing_kernel
def weighted_sum(values: Array, counts: Array) -> float:
    """Σ values·counts over cells (second axis, first axis). An empty cell's value is not read."""
    total = 0.0
    for j in range(counts.shape[0]):
        for i in range(counts.shape[1]):
            total += values[j, i] * counts[j, i] if counts[j, i] != 0 else 0.0
    return total
