"""The state of a stage: an object that Python builds and kernels take by reference.

A tuple of arrays would be unpacked and reference-counted on every call, which costs more than a whole
block's arithmetic. A `State` crosses as one pointer, and kernels read and assign its fields by name.
"""

import functools
import hashlib
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    unbox,
)

from aec.kernels.jit import SOURCE_DIGEST
from aec.kernels.simd import ELEMENT_TYPES


class Constant(int):
    """An integer field that is known at compile time. Each value gets kernels of its own."""


class State:
    """Subclasses assign their fields in `__init__`, and then call `seal`.

    A field is a bool, int, float (float64), `Constant`, contiguous array or another `State`. Once sealed,
    scalars and the contents of arrays may change, from either side; the arrays themselves stay.
    """

    def seal(self) -> None:
        fields: dict[str, _Field] = {}
        words: list[int] = []
        for name, value in vars(self).items():
            kind, content = _describe(value)
            fields[name] = _Field(kind, len(words), int(value) if isinstance(value, Constant) else None)
            words += content
        memory = np.array(words, np.int64)
        scalars = {
            name: memory[field.word :].view(field.kind.name)
            for name, field in fields.items()
            if field.kind in (types.boolean, types.int64, types.float64) and field.constant is None
        }
        for name, view in scalars.items():
            view[0] = vars(self).pop(name)
        kind = _state_type(type(self).__name__, tuple(fields.items()))
        vars(self).update(_memory=memory, _scalars=scalars, _address=memory.ctypes.data, _numba_type_=kind)

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("_scalars", ()):
            raise AttributeError(name)
        return self._scalars[name].item(0)

    def __setattr__(self, name: str, value: Any) -> None:
        if "_scalars" in vars(self):
            self._scalars[name][0] = value
        else:
            vars(self)[name] = value

    def __reduce__(self) -> Any:
        raise TypeError("a sealed state holds addresses, so it cannot be copied or pickled")


class _Field(NamedTuple):
    kind: Any
    word: int  # where it lies, in units of 8 bytes
    constant: int | None


def _describe(value: Any) -> tuple[Any, list[int]]:
    """A field's Numba type, and the words that hold it."""
    if isinstance(value, State):
        return value._numba_type_, [value._address]
    if isinstance(value, np.ndarray) and value.flags.c_contiguous:
        element = ELEMENT_TYPES.get(value.dtype) or numba.from_dtype(value.dtype)
        return types.Array(element, value.ndim, "C"), [value.ctypes.data, *value.shape]
    for python_types, kind in (
        ((bool, np.bool_), types.boolean),
        ((int, np.integer), types.int64),
        ((float, np.floating), types.float64),
    ):
        if isinstance(value, python_types):
            return kind, [0]
    raise TypeError(f"{value!r} cannot be a field of a state")


class _StateType(types.Type):
    def __init__(self, name: str, fields: tuple[tuple[str, _Field], ...]) -> None:
        self.fields = dict(fields)
        layout = name, SOURCE_DIGEST, fields
        variant = hashlib.sha256(repr(layout).encode()).hexdigest()[:12]
        super().__init__(f"{name}_{variant}")


_state_type = functools.cache(_StateType)
register_model(_StateType)(models.OpaqueModel)


@unbox(_StateType)
def _unbox(kind: _StateType, state: Any, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(state, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _StateType

    def generic_resolve(self, state: _StateType, name: str) -> Any:  # type: ignore[override]
        return state.fields[name].kind if name in state.fields else None


def _pointer(context: Any, builder: Any, state: Any, word: int, kind: Any) -> Any:
    address = builder.gep(state, [cgutils.intp_t(8 * word)])
    return builder.bitcast(address, context.get_data_type(kind).as_pointer())


@lower_getattr_generic(_StateType)
def _get_field(context: Any, builder: Any, state_type: _StateType, state: Any, name: str) -> Any:
    kind, word, constant = state_type.fields[name]

    def fixed(offset: int, of_kind: Any) -> Any:
        """A word that never changes, so that LLVM may lift the load out of loops."""
        value = builder.load(_pointer(context, builder, state, word + offset, of_kind))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if constant is not None:
        return context.get_constant(kind, constant)
    if isinstance(kind, _StateType):
        return fixed(0, kind)
    if not isinstance(kind, types.Array):
        return context.unpack_value(builder, kind, _pointer(context, builder, state, word, kind))
    shape = [fixed(1 + axis, types.intp) for axis in range(kind.ndim)]
    strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    data = fixed(0, types.CPointer(kind.dtype))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


@lower_setattr_generic(_StateType)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, word, _ = signature.args[0].fields[name]
    if not isinstance(kind, types.Boolean | types.Number):
        raise TypeError(f"a kernel cannot replace the field {name}")
    value = context.cast(builder, values[1], signature.args[1], kind)
    context.pack_value(builder, kind, value, _pointer(context, builder, values[0], word, kind))
