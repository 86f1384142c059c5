"""Numba's type for each kind of value, and how kernels reach the fields of a `State`."""

from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_getattr_generic, lower_setattr_generic, models, register_model

from aec.kernels.compiler.arrays import Contiguous, make_array, read, write
from aec.kernels.compiler.vectors import ELEMENT_TYPES
from aec.kernels.state import Array, Kind, Layout


class _StateType(types.Type):
    def __init__(self, layout: Layout) -> None:
        self.fields = {name: field._replace(kind=numba_type(field.kind)) for name, field in layout.fields.items()}
        super().__init__(repr(layout))


register_model(_StateType)(models.OpaqueModel)


def numba_type(kind: Kind) -> Any:
    if isinstance(kind, Array):
        if isinstance(kind.dtype, Layout):
            return Contiguous(_StateType(kind.dtype), kind.ndim)
        return Contiguous(ELEMENT_TYPES.get(kind.dtype) or numba.from_dtype(kind.dtype), kind.ndim)
    return _StateType(kind) if isinstance(kind, Layout) else numba.from_dtype(np.dtype(kind))


def pointer(context: Any, builder: Any, start: Any, word: int, kind: Any) -> Any:
    """To a value of this type, `word` times 8 bytes after `start`."""
    address = builder.gep(start, [cgutils.intp_t(8 * word)])
    return builder.bitcast(address, context.get_data_type(kind).as_pointer())


@infer_getattr
class _FieldTypes(AttributeTemplate):
    key = _StateType

    def generic_resolve(self, state: _StateType, name: str) -> Any:  # type: ignore[override]
        return state.fields[name].kind if name in state.fields else None


@lower_getattr_generic(_StateType)
def _get_field(context: Any, builder: Any, state_type: Any, state: Any, name: str) -> Any:
    kind, word, constant = state_type.fields[name]

    def fixed(offset: int, of_kind: Any) -> Any:
        """A word that never changes, so that LLVM may lift the load out of loops."""
        value = builder.load(pointer(context, builder, state, word + offset, of_kind))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if constant is not None:
        return context.get_constant(kind, constant)
    if isinstance(kind, _StateType):
        return fixed(0, kind)
    if not isinstance(kind, types.Array):
        return read(context, builder, kind, pointer(context, builder, state, word, kind), name)
    shape = [fixed(1 + axis, types.intp) for axis in range(kind.ndim)]
    return make_array(context, builder, kind, fixed(0, types.CPointer(kind.dtype)), shape)


@lower_setattr_generic(_StateType)
def _set_field(context: Any, builder: Any, signature: Any, values: Any, name: str) -> None:
    kind, word, _ = signature.args[0].fields[name]
    if not isinstance(kind, types.Boolean | types.Number):
        raise TypeError(f"a kernel cannot replace the field {name}")
    value = context.cast(builder, values[1], signature.args[1], kind)
    write(context, builder, kind, value, pointer(context, builder, values[0], word, kind), name)
