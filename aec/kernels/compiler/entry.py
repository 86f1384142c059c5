"""The built-in function around a kernel, which Python calls. It suits every release of Python and NumPy.

So it uses only their stable binary interfaces, and its `self` is the size of an object's header, which varies.
"""

import contextlib
from collections.abc import Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from aec.kernels.compiler.arrays import make_array
from aec.kernels.compiler.states import pointer
from aec.kernels.loader import ENTRY

_DATA_WORD, _SHAPE_WORD = 0, 2  # of a NumPy array, after the header
_FLUSH_BITS = 0x8040  # MXCSR's flush-to-zero and denormals-are-zero
_MODE = ir.IntType(32)


def entry(kernel: Any, is_x86: bool, is_brief: bool) -> str:
    """The text of its module. `kernel` is a `CompileResult`."""
    context, signature, name = kernel.target_context, kernel.signature, kernel.fndesc.qualname
    anything = context.get_value_type(types.pyobject)
    function = ir.Function(
        ir.Module(), ir.FunctionType(anything, [anything, anything.as_pointer(), cgutils.intp_t]), ENTRY
    )
    builder, (header, objects, count) = ir.IRBuilder(function.append_basic_block()), function.args
    python = context.get_python_api(builder)

    def fail_if(condition: Any, *error: str) -> None:
        with builder.if_then(condition, likely=False):
            if error:
                python.err_set_string(*error)
            builder.ret(anything(None))

    fail_if(
        builder.icmp_signed("!=", count, count.type(len(signature.args))),
        "PyExc_TypeError",
        f"wrong number of arguments to {name}",
    )
    header = python.long_as_longlong(header)
    arguments = [
        _argument(python, header, kind, builder.load(builder.gep(objects, [count.type(at)])))
        for at, kind in enumerate(signature.args)
    ]
    fail_if(cgutils.is_not_null(builder, python.err_occurred()))
    callee = context.declare_function(builder.module, kernel.fndesc)
    with contextlib.nullcontext() if is_brief else _at_length(python, is_x86):
        status, result = context.call_conv.call_function(
            builder, callee, signature.return_type, signature.args, arguments, attrs=("noinline",)
        )
    fail_if(status.is_error, "PyExc_RuntimeError", f"the kernel {name} raised an exception")
    builder.ret(_result(python, signature.return_type, result))
    return str(builder.module)


@contextlib.contextmanager
def _at_length(python: Any, is_x86: bool) -> Iterator[None]:
    """What is emitted inside runs without the GIL.

    Estimates that decay through silence reach denormal numbers, which are very slow on x86. So there it also runs with
    the processor set to read them as zero.
    """
    builder, thread = python.builder, python.save_thread()
    if is_x86:
        mode = _transfer(builder, "stmxcsr", _MODE(0))
        _transfer(builder, "ldmxcsr", builder.or_(mode, _MODE(_FLUSH_BITS)))
    yield
    if is_x86:
        _transfer(builder, "ldmxcsr", mode)
    python.restore_thread(thread)


def _argument(python: Any, header: Any, kind: Any, value: Any) -> Any:
    context, builder = python.context, python.builder
    if isinstance(kind, types.Array):
        fields = builder.gep(value, [header])
        data = builder.load(pointer(context, builder, fields, _DATA_WORD, types.CPointer(kind.dtype)))
        lengths = builder.load(pointer(context, builder, fields, _SHAPE_WORD, types.voidptr))
        shape = [builder.load(pointer(context, builder, lengths, axis, types.intp)) for axis in range(kind.ndim)]
        return make_array(context, builder, kind, data, shape)
    if kind == types.int64:
        return python.long_as_longlong(value)
    if kind == types.float64:
        return python.float_as_double(value)
    if kind == types.boolean:
        return cgutils.is_not_null(builder, python.object_istrue(value))
    address = builder.load(pointer(context, builder, builder.gep(value, [header]), 0, types.pyobject))
    return python.long_as_voidptr(address)


def _result(python: Any, kind: Any, value: Any) -> Any:
    if not isinstance(kind, types.NoneType | types.Boolean | types.Integer | types.Float):
        raise TypeError(f"a kernel returns a real scalar or nothing, not {kind}")
    return python.from_native_value(kind, value)


def _transfer(builder: Any, instruction: str, mode: Any) -> Any:
    """Run `stmxcsr` or `ldmxcsr` on a word that holds `mode`, and return the word."""
    word = cgutils.alloca_once_value(builder, mode)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{instruction}")
    builder.call(function, [builder.bitcast(word, cgutils.voidptr_t)])
    return builder.load(word)
