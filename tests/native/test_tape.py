"""Bound calls and tapes."""

import gc

import numpy as np
import pytest

from endosim.native.tape import Tape, routine


@routine
def scale_and_shift(values, factor, shift, twice, out):
    for i in range(len(out)):
        out[i] = values[i] * factor * (2 if twice else 1) + shift


def test_a_bound_call_sees_its_arrays_as_they_are_when_it_is_made():
    values, out = np.zeros((2, 5))
    call = scale_and_shift.bind(values, 1.5, 7, True, out)
    values[:] = range(5)
    call()
    assert out.tolist() == [7, 10, 13, 16, 19]


def test_each_list_of_types_gets_its_own_code():
    out = np.zeros(3)
    for values in (np.arange(3), np.arange(3.0), np.arange(0, 3, 0.5)[::2]):
        for factor in (2, 0.5):
            scale_and_shift(values, factor, 1, False, out)
            assert out.tolist() == [1, 1 + factor, 1 + 2 * factor]


def test_a_tape_keeps_the_order_of_compiled_and_plain_calls():
    x = np.ones(1)
    double = scale_and_shift.bind(x, 2.0, 0, False, x)
    tape = Tape([double, Tape([double, lambda: np.add(x, 1, out=x)]), double])
    tape()
    assert x.item() == 10
    tape()
    assert x.item() == 82


def test_a_tape_keeps_its_arrays_alive():
    out = np.zeros(1000)
    tape = Tape(scale_and_shift.bind(np.full(1000, 3.0), 1.0, 0, False, out) for _ in range(2))
    gc.collect()
    others = [np.zeros(1000) for _ in range(50)]
    tape()
    assert (out == 3).all()
    assert not np.any(others)


@routine
def refuse(values):
    if values[0]:
        raise ValueError


def test_a_routine_that_raises_stops_the_tape():
    x = np.ones(1)
    with pytest.raises(RuntimeError, match="routine"):
        Tape([refuse.bind(x), scale_and_shift.bind(x, 2.0, 0, False, x)])()
    assert x.item() == 1
