"""Estimates that decay through silence reach denormal numbers, which are very slow on x86.

So a block runs with the processor set to read them as zero. Other processors are left as they are.
"""

import platform
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from aec.kernels.jit import intrinsic

_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_FLUSH_BITS = 0x8040  # MXCSR's flush-to-zero and denormals-are-zero
_MODE = ir.IntType(32)


def _transfer(builder: Any, instruction: str, mode: Any) -> Any:
    """Run `stmxcsr` or `ldmxcsr` on a word that holds `mode`, and return the word."""
    word = cgutils.alloca_once_value(builder, mode)
    if _IS_X86:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t])
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.sse.{instruction}")
        builder.call(function, [builder.bitcast(word, cgutils.voidptr_t)])
    return builder.load(word)


@intrinsic
def flush_denormals(_: Any) -> Any:
    """Start flushing on this thread. Returns the mode to give to `restore_denormals`."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        mode = _transfer(builder, "stmxcsr", _MODE(0))
        _transfer(builder, "ldmxcsr", builder.or_(mode, _MODE(_FLUSH_BITS)))
        return mode

    return types.uint32(), emit


@intrinsic
def restore_denormals(_: Any, mode: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> None:
        _transfer(builder, "ldmxcsr", values[0])

    return types.none(types.uint32), emit
