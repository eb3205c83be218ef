"""Runs many compiled loops in one call from Python.

On a small grid, handing a loop its arrays costs more than the loop. So a `routine` is bound to
its arrays once, and a `Tape` plays a list of such calls. Each routine is compiled on its own and
serves all models; a tape compiles nothing.
"""

import functools
from collections.abc import Callable, Iterable
from itertools import groupby
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from endosim.native.function import Indices
from endosim.native.jit import SUMMING, compiled_with

Call = Callable[[], object]
"""Work on arrays that were chosen beforehand. It may be compiled, or any Python function."""

_WORD = ir.IntType(64)
_STARTER = ir.FunctionType(ir.IntType(1), [_WORD.as_pointer()])
# A record holds the address of a starter, that of the routine, and then the arguments.
_HEAD, _WORDS_PER_ARGUMENT = 2, 16


class Routine:
    """Decorates a loop that takes arrays and numbers, and neither allocates nor returns anything.

    It may reorder its sums, so that they vectorise. NaN still spreads.
    """

    def __init__(self, function: Callable[..., None]) -> None:
        functools.update_wrapper(self, function)
        self._dispatcher: Any = compiled_with(
            function, fastmath=SUMMING, _nrt=False, no_cpython_wrapper=True
        )
        self._addresses: dict[int, int] = {}

    def bind(self, *arguments: Any) -> "Bound":
        """The call sees later changes within the arrays. Numbers keep the values given here."""
        record = np.empty(_HEAD + _WORDS_PER_ARGUMENT * len(arguments), dtype=np.int64)
        # There is a starter for each list of types, so it tells which version to run.
        starter, address = _record(arguments, record)
        if starter not in self._addresses:
            version = self._dispatcher.get_compile_result(types.none(*map(numba.typeof, arguments)))
            name = version.fndesc.llvm_func_name
            self._addresses[starter] = version.library.get_pointer_to_function(name)
        record[1] = self._addresses[starter]
        return Bound(address, (record, arguments))

    def __call__(self, *arguments: Any) -> None:
        self.bind(*arguments)()


routine = Routine


class Bound:
    """A routine with its arguments, which it keeps alive."""

    __slots__ = ("_kept", "address")

    def __init__(self, address: int, kept: object) -> None:
        self.address, self._kept = address, kept

    def __call__(self) -> None:
        _play(np.array([self.address]))


class Tape:
    """Makes calls in their order, and returns to Python only for those that are not compiled."""

    def __init__(self, calls: Iterable[Call]) -> None:
        self._calls: list[Any] = []
        for call in calls:
            self._calls += call._calls if isinstance(call, Tape) else [call]

    def __call__(self) -> None:
        for run in self._runs:
            run()

    @functools.cached_property
    def _runs(self) -> list[Call]:
        runs: list[Call] = []
        for kind, group in groupby(self._calls, type):
            if kind is Bound:
                runs.append(functools.partial(_play, np.array([call.address for call in group])))
            else:
                runs += group
        return runs


@intrinsic
def _write(_: Any, arguments: Any, record: Any) -> Any:
    """Fills in a record but for the routine's address. Returns the starter's, and its own."""
    kinds = tuple(arguments)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        def place(builder: Any, words: Any) -> Any:
            return builder.bitcast(builder.gep(words, [_WORD(_HEAD)]), values[0].type.as_pointer())

        assert context.get_abi_sizeof(values[0].type) <= 8 * _WORDS_PER_ARGUMENT * len(kinds)
        starter = ir.Function(builder.module, _STARTER, "starter")
        starter.linkage = "internal"
        inside, (words,) = ir.IRBuilder(starter.append_basic_block()), starter.args
        shape = context.call_conv.get_function_type(types.none, kinds)
        target = inside.inttoptr(inside.load(inside.gep(words, [_WORD(1)])), shape.as_pointer())
        loaded = cgutils.unpack_tuple(inside, inside.load(place(inside, words)))
        status, _ = context.call_conv.call_function(inside, target, types.none, kinds, loaded)
        inside.ret(status.is_error)

        words = context.make_array(record)(context, builder, values[1]).data
        addresses = [builder.ptrtoint(pointer, _WORD) for pointer in (starter, words)]
        builder.store(addresses[0], words)
        builder.store(values[0], place(builder, words))
        return context.make_tuple(builder, types.UniTuple(types.int64, 2), addresses)

    return types.UniTuple(types.int64, 2)(arguments, record), generate


@intrinsic
def _start(_: Any, address: Any) -> Any:
    """Makes the call in the record at this address. Returns whether it raised."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        words = builder.inttoptr(values[0], _WORD.as_pointer())
        return builder.call(builder.inttoptr(builder.load(words), _STARTER.as_pointer()), [words])

    return types.boolean(types.int64), generate


# With no reference counts, an array is just its address and shape.
@functools.partial(compiled_with, _nrt=False, nogil=False)
def _record(arguments: tuple[Any, ...], record: Indices) -> tuple[int, int]:
    return _write(arguments, record)


@functools.partial(compiled_with, _nrt=False)
def _play(addresses: Indices) -> None:
    for address in addresses:
        if _start(address):
            raise RuntimeError("a compiled routine of endosim failed. Please report this as a bug.")
