"""Explicit vectors for kernels, so that the rest of the core reads as mathematics.

An array of dtype `REAL` or `COMPLEX` holds `LANES` float32 numbers in each element. Indexing one in a
kernel gives a vector, which has the arithmetic operators (with scalars too), `min`, `max` and, if complex,
`.real`, `.imag` and `conj`. They become LLVM's generic vectors, which compile for any processor.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from aec.kernels.jit import intrinsic

LANES = 8
REAL = np.dtype([("lanes", np.float32, LANES)])
COMPLEX = np.dtype([("real", np.float32, LANES), ("imag", np.float32, LANES)])
SCRATCH_SIZE = 1024
_CACHE_LINE = 64  # bytes
_INT32 = ir.IntType(32)


def zeros(shape: int | tuple[int, ...], dtype: Any = np.float32) -> np.ndarray:
    """`np.zeros` that starts on a cache line, as arrays of vectors must."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.full(size + _CACHE_LINE, 0, np.uint8)  # touched now, so no page faults in a callback
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(shape)


def pack(values: np.ndarray) -> np.ndarray:
    """Real or complex numbers as an array of vectors along their last axis, a multiple of `LANES` long."""
    values = values.reshape(*values.shape[:-1], values.shape[-1] // LANES, LANES)
    packed = zeros(values.shape[:-1], COMPLEX if np.iscomplexobj(values) else REAL)
    if packed.dtype == COMPLEX:
        packed["real"], packed["imag"] = values.real, values.imag
    else:
        packed["lanes"] = values
    return packed


def unpack(vectors: np.ndarray) -> np.ndarray:
    """The inverse of `pack`."""
    values = vectors["real"] + 1j * vectors["imag"] if vectors.dtype == COMPLEX else vectors["lanes"]
    return values.reshape(*vectors.shape[:-1], -1)


class Vector(types.Type):
    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(f"Vector({scalar})")


class ComplexVector(types.Type):
    def __init__(self) -> None:
        super().__init__("ComplexVector")


_real, _complex = Vector(types.float32), ComplexVector()
ELEMENT_TYPES = {REAL: _real, COMPLEX: _complex}


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.scalar).get_value_type(), LANES))


@register_model(ComplexVector)
class _ComplexVectorModel(models.StructModel):
    def __init__(self, manager: Any, vector: ComplexVector) -> None:
        super().__init__(manager, vector, [("real", _real), ("imag", _real)])


make_attribute_wrapper(ComplexVector, "real", "real")
make_attribute_wrapper(ComplexVector, "imag", "imag")


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


# A row of vectors takes no negative index, as testing for one would slow every inner loop.
for _kind in ELEMENT_TYPES.values():
    lower_builtin(operator.getitem, _kind[::1], types.intp)(lambda *call: call[1].load(_element(*call)))
    lower_builtin(operator.setitem, _kind[::1], types.intp, _kind)(
        lambda *call: call[1].store(call[3][2], _element(*call))
    )


def _shuffle(builder: Any, value: Any, order: Any) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INT32, len(order)), list(order)))


def _parts(context: Any, builder: Any, value: Any, kind: Any, result: Any = _real) -> list[Any]:
    """A scalar or a vector as a list of LLVM vectors: its real part, and its imaginary part if it has one."""
    if kind == _complex:
        return cgutils.unpack_tuple(builder, value, 2)
    if isinstance(kind, Vector):
        return [value]
    result = _real if result == _complex else result
    scalar = context.cast(builder, value, kind, result.scalar)
    first = builder.insert_element(ir.Constant(context.get_value_type(result), None), scalar, _INT32(0))
    return [_shuffle(builder, first, [0] * LANES)]


def _join(builder: Any, parts: Any) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.make_anonymous_struct(builder, parts)


def _multiply(builder: Any, a: Any, b: Any) -> Any:
    if len(a) == len(b) == 2:
        times = builder.fmul
        real = builder.fsub(times(a[0], b[0]), times(a[1], b[1]))
        return real, builder.fadd(times(a[0], b[1]), times(a[1], b[0]))
    return [builder.fmul(x, y) for x in a for y in b]


def _lanewise(instruction: str) -> Any:
    return lambda builder, a, b: [getattr(builder, instruction)(x, y) for x, y in zip(a, b, strict=True)]


def _choose(comparison: str) -> Any:
    return lambda builder, a, b: [builder.select(builder.fcmp_ordered(comparison, a[0], b[0]), a[0], b[0])]


def _compare(comparison: str) -> Any:
    return lambda builder, a, b: [builder.uitofp(builder.fcmp_ordered(comparison, a[0], b[0]), a[0].type)]


def _define(function: Any, emit: Any) -> None:
    def result_type(a: Any, b: Any) -> Any:
        vectors = [kind for kind in (a, b) if isinstance(kind, Vector | ComplexVector)]
        return _complex if _complex in vectors else next(iter(vectors), None)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return _join(builder, emit(builder, *(_parts(context, builder, *p, signature.return_type) for p in pairs)))

    type_callable(function)(lambda context: result_type)
    for vector in Vector, ComplexVector:
        for other in Vector, ComplexVector, types.Number, types.Boolean:
            lower_builtin(function, vector, other)(lower)
        lower_builtin(function, types.Number, vector)(lower)


for _functions, _emit in [
    ((operator.add, operator.iadd), _lanewise("fadd")),
    ((operator.sub, operator.isub), _lanewise("fsub")),
    ((operator.mul, operator.imul), _multiply),
    ((operator.truediv,), _lanewise("fdiv")),  # of real vectors
    ((operator.gt,), _compare(">")),  # 1 in the lanes where it holds, 0 in the others
    ((max,), _choose(">")),
    ((min,), _choose("<")),
]:
    for _function in _functions:
        _define(_function, _emit)


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """A float32 vector with `scalar` in every lane."""
    return _real(scalar), lambda context, builder, _, values: _parts(context, builder, values[0], scalar)[0]


@intrinsic
def as_complex(_: Any, real: Any, imag: Any) -> Any:
    """A complex vector from two real vectors or scalars."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _join(builder, _parts(context, builder, values[0], real) + _parts(context, builder, values[1], imag))

    return _complex(real, imag), emit


def _address(context: Any, builder: Any, array: Any, values: Any) -> Any:
    data = context.make_array(array)(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), context.get_value_type(Vector(array.dtype)).as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The `LANES` numbers from `index` on, of a contiguous array. Nothing is checked."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values), align=4)

    return Vector(array.dtype)(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The inverse of `load`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, values), align=4)

    return types.none(array, types.intp, Vector(array.dtype)), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of a real vector's lanes."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value = values[0]
        while half := value.type.count // 2:
            value = builder.fadd(*(_shuffle(builder, value, range(at, at + half)) for at in (0, half)))
        return builder.extract_element(value, _INT32(0))

    return vector.scalar(vector), emit


@intrinsic
def reverse(_: Any, vector: Any) -> Any:
    """A real vector's lanes in the opposite order."""
    return vector(vector), lambda _, builder, __, values: _shuffle(builder, values[0], range(LANES)[::-1])


@intrinsic
def conj(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        real, imag = _parts(context, builder, values[0], vector)
        return _join(builder, [real, builder.fneg(imag)])

    return _complex(_complex), emit


@intrinsic
def power(_: Any, vector: Any) -> Any:
    """A complex vector's squared magnitude."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.fadd(*(builder.fmul(part, part) for part in _parts(context, builder, values[0], vector)))

    return _real(_complex), emit


@intrinsic
def sqrt(_: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[0].type, [values[0].type])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f32"), values)

    return _real(_real), emit


@intrinsic
def float_bits(_: Any, vector: Any) -> Any:
    """Each lane's bit pattern, read as an integer. For a float, that grows almost as its logarithm does."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.sitofp(builder.bitcast(values[0], ir.VectorType(_INT32, LANES)), context.get_value_type(_real))

    return _real(vector), emit


@intrinsic
def widen(_: Any, vector: Any) -> Any:
    """A real vector in float64."""
    wide = Vector(types.float64)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return values[0] if vector == wide else builder.fpext(values[0], context.get_value_type(wide))

    return wide(vector), emit


@intrinsic
def scratch(_: Any) -> Any:
    """Room for `SCRATCH_SIZE` float64 on the stack, which LLVM keeps in registers if all indices are constants."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), SCRATCH_SIZE)

    return types.CPointer(types.float64)(), emit


@intrinsic
def add_pairs(_: Any, sums: Any, pairs: Any, pair: Any) -> Any:
    """Add to each int32 lane of `sums` the dot product of two int16 pairs: that lane's in `pairs`, and `pair`."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        narrow, wide = (ir.VectorType(ir.IntType(bits), 2 * LANES) for bits in (16, 32))
        factors = values[1], _parts(context, builder, values[2], pair, sums)[0]
        products = builder.mul(*(builder.sext(builder.bitcast(factor, narrow), wide) for factor in factors))
        even, odd = (_shuffle(builder, products, range(first, 2 * LANES, 2)) for first in (0, 1))
        return builder.add(values[0], builder.add(even, odd))

    return sums(sums, pairs, pair), emit
