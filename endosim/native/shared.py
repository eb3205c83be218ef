"""Records whose fields both Python and compiled loops reach by name.

Numba's named tuples are copied at each call, and its struct references and classes count
references at each access. Here a compiled function gets one pointer, to a table of the fields.
"""

import functools
from collections.abc import Mapping
from typing import Annotated, Any, TypeAlias, get_args, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import extending, types

from endosim.native.function import Array
from endosim.native.internals import array_view, register_attributes

Floats: TypeAlias = Annotated[Array, np.float64, 1]
Floats2: TypeAlias = Annotated[Array, np.float64, 2]
Floats3: TypeAlias = Annotated[Array, np.float64, 3]
Integers: TypeAlias = Annotated[Array, np.int64, 1]
Integers2: TypeAlias = Annotated[Array, np.int64, 2]

_WORDS = 4
"""For each field: a number, a record's address, or an array's address and up to three lengths."""
_WORD = ir.IntType(64)


class Shared:
    """Subclasses declare fields as `int`, `float`, a `Shared` or `Annotated[Array, dtype, ndim]`.

    A field that is not given is looked up in `defaults`. A number may be left out, and is then 0.
    """

    def __init__(self, defaults: Mapping[str, Any] | None = None, /, **values: Any) -> None:
        owner: Any = type(self)
        table = np.zeros(_WORDS * len(_fields(owner)), dtype=np.int64)
        vars(self).update(_layout=_fields(owner), _table=table, _address=table.ctypes.data)
        for name, (_, kind, _) in self._layout.items():
            if name not in values and defaults and name in defaults:
                values[name] = defaults[name]
            assert name in values or isinstance(kind, types.Number), name
        for name, value in values.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        word, kind, dtype = self._layout[name]
        if isinstance(kind, types.Array):
            array = vars(self)[name] = np.ascontiguousarray(value, dtype)
            assert array.ndim == kind.ndim, name
            self._table[word : word + 1 + kind.ndim] = array.ctypes.data, *array.shape
        elif isinstance(kind, _Pointer):
            vars(self)[name], self._table[word] = value, vars(value)["_address"]
            assert type(value) is kind.owner, name
        else:
            self._table.view(dtype)[word] = value

    def __getattr__(self, name: str) -> Any:
        if name not in self._layout:
            raise AttributeError(name)
        word, _, dtype = self._layout[name]
        return self._table.view(dtype)[word].item()


@functools.cache
def _fields(owner: Any) -> dict[str, tuple[int, Any, Any]]:
    """Each field's place in the table, its Numba type and its dtype."""
    found = {}
    for number, (name, hint) in enumerate(get_type_hints(owner, include_extras=True).items()):
        if get_args(hint):
            _, dtype, dimensions = get_args(hint)
            kind = types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")
        elif issubclass(hint, Shared):
            kind, dtype = _Pointer(hint), np.int64
        else:
            kind, dtype = {int: (types.int64, np.int64), float: (types.float64, np.float64)}[hint]
        found[name] = _WORDS * number, kind, dtype
    return found


class _Pointer(types.Type):
    def __init__(self, owner: type) -> None:
        self.owner = owner
        super().__init__(f"{owner.__module__}.{owner.__name__}")

    def field(self, name: str) -> Any:
        return _fields(self.owner)[name][1] if name in _fields(self.owner) else None


register_attributes(_Pointer, _Pointer.field)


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


def _place(builder: Any, kind: _Pointer, table: Any, name: str, held: Any, offset: int = 0) -> Any:
    word = builder.gep(table, [_WORD(_fields(kind.owner)[name][0] + offset)])
    return builder.bitcast(word, held.as_pointer())


@extending.lower_getattr_generic(_Pointer)
def _get(context: Any, builder: Any, kind: _Pointer, table: Any, name: str) -> Any:
    field = kind.field(name)
    if isinstance(field, types.Number):
        return builder.load(_place(builder, kind, table, name, context.get_value_type(field)))

    def fixed(held: Any, offset: int = 0) -> Any:
        # Only Python replaces an array or a record, so a loop need not look it up after each store.
        load = builder.load(_place(builder, kind, table, name, held, offset))
        load.set_metadata("invariant.load", builder.module.add_metadata([]))
        return load

    if isinstance(field, _Pointer):
        return fixed(table.type)
    shape = [fixed(_WORD, 1 + axis) for axis in range(field.ndim)]
    strides = [_WORD(np.dtype(_fields(kind.owner)[name][2]).itemsize)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    data = fixed(context.get_data_type(field.dtype).as_pointer())
    return array_view(context.make_array(field)(context, builder), data, shape, strides)


@extending.lower_setattr_generic(_Pointer)
def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    table, value = arguments
    builder.store(value, _place(builder, signature.args[0], table, name, value.type))
