"""Routines on whole arrays, from which steps are put together."""

from functools import partial

import numpy as np

from endosim.native.calls import Call, routine
from endosim.native.function import Array, Function, call_into
from endosim.native.inner import summing_inner

ONE, MINUS_ONE = np.array([[1.0], [-1.0]])
"""A scale is an array of one number, so that it can change after a call is bound."""


def clearing(values: Array) -> Call:
    return partial(_clear, flat(values))


def copying(values: Array, out: Array, scale: Array = ONE) -> Call:
    """out = scale·values."""
    return partial(_copy, scale, flat(values), flat(out))


def adding_sum(values: Array, counts: Array, out: Array, scale: Array = ONE) -> Call:
    """out[0] += scale·Σ values·counts. An empty cell's value is not read."""
    return partial(_add_sum, scale, flat(values), flat(counts), out)


def evaluating(function: Function, slots: Array, out: Array) -> Call:
    """out = the outputs of a generated function."""
    return partial(_evaluate, function.code.address, function.number, slots, out)


def flat(values: Array) -> Array:
    """A view, never a copy: a bound call must see later changes."""
    assert values.flags.c_contiguous
    return values.ravel()


@routine
def _evaluate(address: int, number: int, slots: Array, out: Array) -> None:
    call_into(address, number, slots, out)


@routine
def _clear(values: Array) -> None:
    for i in range(len(values)):
        values[i] = 0.0


@routine
def _copy(scale: Array, values: Array, out: Array) -> None:
    factor = scale[0]
    for i in range(len(out)):
        out[i] = factor * values[i]


@routine
def _add_sum(scale: Array, values: Array, counts: Array, out: Array) -> None:
    out[0] += scale[0] * weighted_sum(values, counts)


@summing_inner
def weighted_sum(values: Array, counts: Array) -> float:
    total = 0.0
    for i in range(len(counts)):
        product = values[i] * counts[i]
        total += product if counts[i] != 0 else 0.0
    return total
