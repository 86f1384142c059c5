"""The vectors of `simd` and their operations, in LLVM's terms."""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, make_attribute_wrapper, models, register_model, type_callable

from aec.kernels import simd
from aec.kernels.compiler.arrays import apart, region_of
from aec.kernels.compiler.functions import implements
from aec.kernels.simd import COMPLEX, LANES, REAL, SCRATCH_SIZE, WIDE

_INT32 = ir.IntType(32)


class Vector(types.Type):
    def __init__(self, scalar: Any, lanes: int = LANES) -> None:
        self.scalar, self.lanes = scalar, lanes
        super().__init__(f"Vector({scalar}, {lanes})")


class ComplexVector(types.Type):
    def __init__(self) -> None:
        super().__init__("ComplexVector")


_real, _wide, _complex = Vector(types.float32), Vector(types.float32, WIDE), ComplexVector()
ELEMENT_TYPES = {REAL: _real, COMPLEX: _complex}


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.scalar).get_value_type(), vector.lanes))


@register_model(ComplexVector)
class _ComplexVectorModel(models.StructModel):
    def __init__(self, manager: Any, vector: ComplexVector) -> None:
        super().__init__(manager, vector, [("real", _real), ("imag", _real)])


make_attribute_wrapper(ComplexVector, "real", "real")
make_attribute_wrapper(ComplexVector, "imag", "imag")


def _element(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


def _shuffle(builder: Any, value: Any, order: Any) -> Any:
    return builder.shuffle_vector(value, value, ir.Constant(ir.VectorType(_INT32, len(order)), list(order)))


def _parts(context: Any, builder: Any, value: Any, kind: Any, result: Any = _real) -> list[Any]:
    """A scalar or a vector as a list of LLVM vectors: its real part, and its imaginary part if it has one."""
    if kind == _complex:
        return cgutils.unpack_tuple(builder, value, 2)
    result = _real if result == _complex else result
    if isinstance(kind, Vector):
        return [value if kind.lanes >= result.lanes else _shuffle(builder, value, [*range(LANES)] * 2)]
    scalar = context.cast(builder, value, kind, result.scalar)
    first = builder.insert_element(ir.Constant(context.get_value_type(result), None), scalar, _INT32(0))
    return [_shuffle(builder, first, [0] * result.lanes)]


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
        return _complex if _complex in vectors else _wide if _wide in vectors else next(iter(vectors), None)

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


def _splatter(vector: Vector) -> Any:
    def define(scalar: Any) -> Any:
        return vector(scalar), lambda context, builder, _, args: _parts(context, builder, args[0], scalar, vector)[0]

    return define


implements(simd.splat)(_splatter(_real))
implements(simd.splat_wide)(_splatter(_wide))


@implements(simd.as_complex)
def _as_complex(real: Any, imag: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _join(builder, _parts(context, builder, values[0], real) + _parts(context, builder, values[1], imag))

    return _complex(real, imag), emit


@implements(simd.joined)
def _joined(vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        order = ir.Constant(ir.VectorType(_INT32, WIDE), list(range(WIDE)))
        return builder.shuffle_vector(*_parts(context, builder, values[0], vector), order)

    return _wide(_complex), emit


@implements(simd.parted)
def _parted(vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _join(builder, [_shuffle(builder, values[0], range(at, at + LANES)) for at in (0, LANES)])

    return _complex(_wide), emit


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Vector) -> Any:
    return builder.bitcast(_element(context, builder, signature, values), context.get_value_type(vector).as_pointer())


def _loader(lanes: int) -> Any:
    def define(array: Any, index: Any) -> Any:
        vector = Vector(types.float32 if array.dtype in (_real, _complex) else array.dtype, lanes)

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            address = _address(context, builder, signature, values, vector)
            return apart(builder, builder.load(address, align=4), region_of(array))

        return vector(array, types.intp), emit

    return define


implements(simd.load)(_loader(LANES))
implements(simd.load_wide)(_loader(WIDE))


@implements(simd.store)
def _store(array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, vector)
        apart(builder, builder.store(values[2], address, align=4), region_of(array))

    return types.none(array, types.intp, vector), emit


@implements(simd.prefetch)
def _prefetch(array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(_element(context, builder, signature, values), cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, *[_INT32] * 3])
        for_reading_into_all_data_caches = _INT32(0), _INT32(3), _INT32(1)
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *for_reading_into_all_data_caches])

    return types.none(array, types.intp), emit


@implements(simd.total)
def _total(vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        value = values[0]
        while half := value.type.count // 2:
            value = builder.fadd(*(_shuffle(builder, value, range(at, at + half)) for at in (0, half)))
        return builder.extract_element(value, _INT32(0))

    return vector.scalar(vector), emit


@implements(simd.reverse)
def _reverse(vector: Any) -> Any:
    return vector(vector), lambda _, builder, __, values: _shuffle(builder, values[0], range(LANES)[::-1])


@implements(simd.conj)
def _conj(vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        real, imag = _parts(context, builder, values[0], vector)
        return _join(builder, [real, builder.fneg(imag)])

    return _complex(_complex), emit


@implements(simd.power)
def _power(vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.fadd(*(builder.fmul(part, part) for part in _parts(context, builder, values[0], vector)))

    return _real(_complex), emit


@implements(simd.sqrt)
def _sqrt(vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(values[0].type, [values[0].type]), f"llvm.sqrt.v{vector.lanes}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return vector(vector), emit


@implements(simd.float_bits)
def _float_bits(vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        bits = builder.bitcast(values[0], ir.VectorType(_INT32, vector.lanes))
        return builder.sitofp(bits, context.get_value_type(result))

    result = Vector(types.float32, vector.lanes)
    return result(vector), emit


@implements(simd.widen)
def _widen(vector: Any) -> Any:
    wide = Vector(types.float64)

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return values[0] if vector == wide else builder.fpext(values[0], context.get_value_type(wide))

    return wide(vector), emit


@implements(simd.scratch)
def _scratch() -> Any:
    def emit(context: Any, builder: Any, *_: Any) -> Any:
        return cgutils.alloca_once(builder, ir.DoubleType(), SCRATCH_SIZE)

    return types.CPointer(types.float64)(), emit


@implements(simd.add_pairs)
def _add_pairs(sums: Any, pairs: Any, pair: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        tiny, narrow, wide = (ir.VectorType(ir.IntType(bits), 2 * sums.lanes) for bits in (8, 16, 32))
        inputs = _parts(context, builder, values[2], pair, sums)[0]
        factors = builder.bitcast(values[1], tiny), builder.bitcast(inputs, narrow)
        products = builder.mul(*(builder.sext(factor, wide) for factor in factors))
        even, odd = (_shuffle(builder, products, range(first, 2 * sums.lanes, 2)) for first in (0, 1))
        return builder.add(values[0], builder.add(even, odd))

    return sums(sums, pairs, pair), emit
