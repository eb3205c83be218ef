"""An object whose numbers and arrays both Python and compiled loops reach by name.

Numba's named tuples are copied at each call, and its classes count references at each access
and cannot be cached. Here a compiled function gets one pointer, to a table of the fields.
"""

import functools
from typing import Annotated, Any, TypeAlias, get_args

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import imputils
from numba.core.typing.templates import AttributeTemplate
from numba.np.arrayobj import populate_array

from endosim.native.function import Array

Floats: TypeAlias = Annotated[Array, np.float64, 1]
Floats2: TypeAlias = Annotated[Array, np.float64, 2]
Floats3: TypeAlias = Annotated[Array, np.float64, 3]
Integers: TypeAlias = Annotated[Array, np.int64, 1]
Integers2: TypeAlias = Annotated[Array, np.int64, 2]

_WORDS = 4
"""For each field: a number, or an array's address and up to three lengths."""
_WORD = ir.IntType(64)


class Shared:
    """Subclasses declare fields as `int`, `float` or `Annotated[Array, dtype, dimensions]`."""

    def __init__(self, **values: Any) -> None:
        owner: Any = type(self)
        table = np.zeros(_WORDS * len(_fields(owner)), dtype=np.int64)
        vars(self).update(_layout=_fields(owner), _table=table, _address=table.ctypes.data)
        for name, value in values.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        word, dtype, dimensions = self._layout[name]
        if dimensions:
            array = vars(self)[name] = np.ascontiguousarray(value, dtype)
            assert array.ndim == dimensions, name
            self._table[word : word + 1 + dimensions] = array.ctypes.data, *array.shape
        else:
            self._table.view(dtype)[word] = value

    def __getattr__(self, name: str) -> Any:
        if name not in self._layout:
            raise AttributeError(name)
        word, dtype, _ = self._layout[name]
        return self._table.view(dtype)[word].item()


@functools.cache
def _fields(owner: Any) -> dict[str, tuple[int, np.dtype, int]]:
    """Each field's place in the table, its type and its number of dimensions."""
    hints = {}
    for base in reversed(owner.__mro__):
        hints.update(vars(base).get("__annotations__", {}))
    found = {}
    for number, (name, hint) in enumerate(hints.items()):
        _, dtype, dimensions = get_args(hint) or (None, np.float64 if hint is float else "i8", 0)
        found[name] = _WORDS * number, np.dtype(dtype), dimensions
    return found


class _Pointer(types.Type):
    def __init__(self, owner: type) -> None:
        self.owner = owner
        super().__init__(owner.__name__)

    def field(self, name: str) -> Any:
        _, dtype, dimensions = _fields(self.owner)[name]
        element = numba.from_dtype(dtype)
        return types.Array(element, dimensions, "C") if dimensions else element


@extending.typeof_impl.register(Shared)
def _type_of(value: Shared, _: Any) -> _Pointer:
    return _Pointer(type(value))


@extending.register_model(_Pointer)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Pointer) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@extending.unbox(_Pointer)
def _unbox(_: _Pointer, value: Any, boxing: Any) -> Any:
    address = boxing.pyapi.object_getattr_string(value, "_address")
    pointer = boxing.pyapi.long_as_voidptr(address)
    boxing.pyapi.decref(address)
    return extending.NativeValue(boxing.builder.bitcast(pointer, _WORD.as_pointer()))


@extending.infer_getattr
class _Attributes(AttributeTemplate):
    key = _Pointer

    def generic_resolve(self, kind: _Pointer, name: str) -> Any:
        return kind.field(name) if name in _fields(kind.owner) else None


def _place(builder: Any, kind: _Pointer, table: Any, name: str, held: Any, offset: int = 0) -> Any:
    word = builder.gep(table, [_WORD(_fields(kind.owner)[name][0] + offset)])
    return builder.bitcast(word, held.as_pointer())


@imputils.lower_getattr_generic(_Pointer)
def _get(context: Any, builder: Any, kind: _Pointer, table: Any, name: str) -> Any:
    field = kind.field(name)
    if not isinstance(field, types.Array):
        return builder.load(_place(builder, kind, table, name, context.get_value_type(field)))
    array = context.make_array(field)(context, builder)
    data = builder.load(_place(builder, kind, table, name, array.data.type))
    shape = [
        builder.load(_place(builder, kind, table, name, _WORD, 1 + i)) for i in range(field.ndim)
    ]
    # Only Python replaces an array, so a loop need not look it up again after each store.
    for load in (data, *shape):
        load.set_metadata("invariant.load", builder.module.add_metadata([]))
    strides = [_WORD(_fields(kind.owner)[name][1].itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    populate_array(array, data, shape, strides, strides[-1], meminfo=None)
    return array._getvalue()


@imputils.lower_setattr_generic(_Pointer)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    table, value = arguments
    builder.store(value, _place(builder, signature.args[0], table, name, value.type))
