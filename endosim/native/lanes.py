"""Arithmetic on four complex numbers at once.

LLVM does not vectorise the short, strided loops of an FFT by itself. A `staged` function is run
once, while its caller is compiled, and each operation in it writes a vector instruction. LLVM
fits those to the processor at hand.
"""

import functools
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4
"""A point in memory is this many real parts, followed by as many imaginary ones."""

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_FUSED = ("contract",)


@dataclass(frozen=True)
class Index:
    """An integer that is known only when the code runs."""

    builder: Any
    value: Any

    def __add__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.add(self.value, _integer(other)))

    def __mul__(self, other: "Index | int") -> "Index":
        return Index(self.builder, self.builder.mul(self.value, _integer(other)))

    def __iter__(self) -> Iterator["Index"]:
        """`for i in count` writes a loop over range(count)."""
        with cgutils.for_range(self.builder, self.value) as loop:
            yield Index(self.builder, loop.index)


@dataclass(frozen=True)
class Reals:
    builder: Any
    value: Any

    def __add__(self, other: "Reals") -> "Reals":
        return Reals(self.builder, self.builder.fadd(self.value, other.value, flags=_FUSED))

    def __sub__(self, other: "Reals") -> "Reals":
        return Reals(self.builder, self.builder.fsub(self.value, other.value, flags=_FUSED))

    def __neg__(self) -> "Reals":
        return Reals(self.builder, self.builder.fneg(self.value))

    def __mul__(self, other: "Reals | float") -> "Reals":
        factor = other.value if isinstance(other, Reals) else _VECTOR([other] * LANES)
        return Reals(self.builder, self.builder.fmul(self.value, factor, flags=_FUSED))

    def shuffled(self, other: "Reals", picks: Sequence[int]) -> "Reals":
        mask = ir.VectorType(ir.IntType(32), LANES)(list(picks))
        return Reals(self.builder, self.builder.shuffle_vector(self.value, other.value, mask))


@dataclass(frozen=True)
class Lanes:
    real: Reals
    imag: Reals

    def __add__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "Lanes | Reals | float") -> "Lanes":
        if not isinstance(other, Lanes):
            return Lanes(self.real * other, self.imag * other)
        return Lanes(
            self.real * other.real - self.imag * other.imag,
            self.real * other.imag + self.imag * other.real,
        )

    def plus_product(self, one: "Lanes", other: "Lanes") -> "Lanes":
        """self + one·other, in the order that makes four fused instructions of it."""
        return Lanes(
            self.real + one.real * other.real - one.imag * other.imag,
            self.imag + one.real * other.imag + one.imag * other.real,
        )

    def conjugate(self) -> "Lanes":
        return Lanes(self.real, -self.imag)

    def times_i(self) -> "Lanes":
        return Lanes(-self.imag, self.real)

    def shuffled(self, other: "Lanes", picks: Sequence[int]) -> "Lanes":
        """Picks lanes, where those of `other` are numbered after its own."""
        return Lanes(self.real.shuffled(other.real, picks), self.imag.shuffled(other.imag, picks))


@dataclass(frozen=True)
class Memory:
    """A contiguous array, indexed by points. No index is checked."""

    builder: Any
    doubles: Any

    def __getitem__(self, point: Index) -> Lanes:
        return Lanes(self.reals(point * 2), self.reals(point * 2 + 1))

    def __setitem__(self, point: Index, lanes: Lanes) -> None:
        self.put_reals(point * 2, lanes.real)
        self.put_reals(point * 2 + 1, lanes.imag)

    def reals(self, group: Index) -> Reals:
        """The group of `LANES` doubles with this number."""
        return Reals(self.builder, self.builder.load(self._group(group), align=8))

    def put_reals(self, group: Index, reals: Reals) -> None:
        self.builder.store(reals.value, self._group(group), align=8)

    def spread(self, number: Index) -> Lanes:
        """An entry of an array of complex numbers, in every lane."""
        places = (self.builder.gep(self.doubles, [(number * 2 + i).value]) for i in range(2))
        return Lanes(*(_spread(self.builder, self.builder.load(place)) for place in places))

    def _group(self, group: Index) -> Any:
        place = self.builder.gep(self.doubles, [(group * LANES).value])
        return self.builder.bitcast(place, _VECTOR.as_pointer())


def staged(function: Callable[..., None]) -> Any:
    """For use in kernels. Arrays arrive as `Memory`, integers as `Index` and floats as `Reals`.

    An argument that is annotated as `int` or `bool` must be a literal, and arrives as it is.
    """
    literal = [x.annotation in (int, bool) for x in inspect.signature(function).parameters.values()]

    def convert(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            assert kind.layout == "C"
            data = context.make_array(kind)(context, builder, value).data
            return Memory(builder, builder.bitcast(data, ir.DoubleType().as_pointer()))
        return _spread(builder, value) if kind == types.float64 else Index(builder, value)

    @functools.wraps(function)
    def typed(_: Any, *kinds: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
            function(
                *(
                    kind.literal_value if is_literal else convert(context, builder, kind, value)
                    for kind, value, is_literal in zip(kinds, values, literal, strict=True)
                )
            )

        return types.none(*kinds), generate

    context = inspect.Parameter("context", inspect.Parameter.POSITIONAL_ONLY)
    own = inspect.signature(function).parameters.values()
    vars(typed)["__signature__"] = inspect.Signature([context, *own])
    return intrinsic(prefer_literal=True)(typed)


def _integer(number: Index | int) -> Any:
    return number.value if isinstance(number, Index) else ir.IntType(64)(number)


def _spread(builder: Any, scalar: Any) -> Reals:
    first = Reals(builder, builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0)))
    return first.shuffled(first, [0] * LANES)
