"""Arithmetic with about 32 digits, on pairs of doubles (Dekker 1971, Numer. Math. 18, 224).

An array (number, 2) holds each number as the sum of a rounded value and its remainder.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic

from endosim.native.function import Array
from endosim.native.inner import inlined

Pair = tuple[float, float]


@intrinsic
def _fused(_: Any, one: Any, other: Any, term: Any) -> Any:
    """one·other + term, rounded once."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), generate


@inlined
def pair_at(numbers: Array, place: int) -> Pair:
    return numbers[place, 0], numbers[place, 1]


@inlined
def _exact_sum(one: float, other: float) -> Pair:
    total = one + other
    part = total - one
    return total, (one - (total - part)) + (other - part)


@inlined
def subtract_product(numbers: Array, place: int, one: Pair, other: Pair, is_long: bool) -> None:
    """numbers[place] −= one·other, in plain doubles unless `is_long`."""
    product = one[0] * other[0]
    if is_long:
        lost = _fused(one[0], other[0], -product) + (one[0] * other[1] + one[1] * other[0])
        high, low = _exact_sum(numbers[place, 0], -product)
        numbers[place, 0], numbers[place, 1] = _exact_sum(high, low + (numbers[place, 1] - lost))
    else:
        numbers[place, 0] -= product


@inlined
def divide(numbers: Array, place: int, divisor: Pair, is_long: bool) -> None:
    """numbers[place] /= divisor, in plain doubles unless `is_long`."""
    quotient = numbers[place, 0] / divisor[0]
    if is_long:
        rest = _fused(-quotient, divisor[0], numbers[place, 0])
        numbers[place, 1] = (rest + numbers[place, 1] - quotient * divisor[1]) / divisor[0]
    numbers[place, 0] = quotient
