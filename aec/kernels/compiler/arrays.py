"""A kernel's contiguous arrays. An index may be negative only if it is a lone constant, as in `x[-1]`: testing the
others would slow every inner loop.

LLVM is also told which accesses cannot overlap, so that a store of samples does not make it fetch a state's scalars
and indices again.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model

_MAX_AXES = 4


class Contiguous(types.Array):
    """A type of its own, so that nothing here changes a program's other Numba code."""

    def __init__(self, dtype: Any, ndim: int) -> None:
        super().__init__(dtype, ndim, "C", name=f"contiguous({dtype}, {ndim}d)")

    def copy(self, *arguments: Any, **changes: Any) -> Any:
        """The type of a part."""
        part = super().copy(*arguments, **changes)
        return Contiguous(part.dtype, part.ndim) if part.layout == "C" and part.mutable else part


register_model(Contiguous)(models.ArrayModel)


def make_array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """One that owns nothing."""
    strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return array._getvalue()


def apart(builder: Any, access: Any, region: str) -> Any:
    """Mark a load or a store as overlapping none of another `region`, by LLVM's type-based alias analysis."""
    node, start = builder.module.add_metadata, cgutils.intp_t(0)
    kind = node([region, node(["regions"]), start])
    access.set_metadata("tbaa", node([kind, kind, start]))
    return access


def region_of(array: Any) -> str:
    """Samples, vectors and quantised numbers may be views of each other."""
    return f"array of {array.dtype}" if array.dtype in (types.int64, types.float64, types.boolean) else "samples"


def read(context: Any, builder: Any, kind: Any, address: Any, region: str) -> Any:
    return context.data_model_manager[kind].from_data(builder, apart(builder, builder.load(address), region))


def write(context: Any, builder: Any, kind: Any, value: Any, address: Any, region: str) -> None:
    apart(builder, builder.store(context.data_model_manager[kind].as_data(builder, value), address), region)


def _locate(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, list[Any]]:
    """Where an array's first few indices lead, and the shape of what lies there."""
    array, index = context.make_array(signature.args[0])(context, builder, values[0]), signature.args[1]
    indices = [values[1]] if isinstance(index, types.Integer) else cgutils.unpack_tuple(builder, values[1])
    shape, offset = cgutils.unpack_tuple(builder, array.shape), cgutils.intp_t(0)
    for axis, length in enumerate(shape):
        offset = builder.add(builder.mul(offset, length), indices[axis] if axis < len(indices) else offset.type(0))
    return builder.gep(array.data, [offset]), shape[len(indices) :]


def _get(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    (data, rest), kind = _locate(context, builder, signature, values), signature.return_type
    if rest:
        return make_array(context, builder, kind, data, rest)
    return read(context, builder, kind, data, region_of(signature.args[0]))


def _set(context: Any, builder: Any, signature: Any, values: Any) -> None:
    (data, rest), (array, _, given) = _locate(context, builder, signature, values), signature.args
    if rest:
        raise TypeError("a kernel assigns one element of an array at a time")
    write(context, builder, array.dtype, context.cast(builder, values[2], given, array.dtype), data, region_of(array))


def _at_constant(access: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, index, *rest = values
        length = builder.extract_value(context.make_array(signature.args[0])(context, builder, array).shape, 0)
        at = builder.add(length, cgutils.intp_t(index)) if index < 0 else cgutils.intp_t(index)
        return access(context, builder, signature, [array, at, *rest])

    return emit


lower_builtin("static_getitem", Contiguous, types.IntegerLiteral)(_at_constant(_get))
lower_builtin("static_setitem", Contiguous, types.Integer, types.Any)(_at_constant(_set))
for _index in types.intp, *(types.UniTuple(types.intp, count) for count in range(2, _MAX_AXES + 1)):
    lower_builtin(operator.getitem, Contiguous, _index)(_get)
    lower_builtin(operator.setitem, Contiguous, _index, types.Any)(_set)
