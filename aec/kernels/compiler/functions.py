"""Marked functions as LLVM modules that suit any processor.

`numba.njit` would optimise each function for this processor and generate its code, again in each of its callers.
Here Numba stops once it has lowered a function, and LLVM later sees a whole kernel, once.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import codegen, compiler, cpu, errors
from numba.core.registry import cpu_target
from numba.extending import lower_builtin, type_callable

from aec.kernels.jit import MARKED


def _keep_loops_rolled(module: Any) -> None:
    """But for those of a constant count. Most are short, so unrolling only makes them slower to run and to compile."""
    loop = module.add_metadata([module.add_metadata(["llvm.loop.unroll.runtime.disable"])])
    loop.operands = loop, *loop.operands  # LLVM knows a loop's node by its reference to itself
    for function in module.functions:
        for index, block in enumerate(function.blocks):
            if block.terminator.opname == "br" and block.terminator.operands[-1] in function.blocks[: index + 1]:
                block.terminator.set_metadata("llvm.loop", loop)


class Library(codegen.CodeLibrary):
    """It only collects what Numba gives it."""

    def __init__(self, name: str) -> None:
        super().__init__(cpu_target.target_context.codegen(), name)
        self.texts: list[str] = []
        self.callees: list[Any] = []

    def add_ir_module(self, module: Any) -> None:
        _keep_loops_rolled(module)
        self.texts.append(str(module))

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def finalize(self) -> None:
        pass

    get_function = get_llvm_str = get_asm_str = NotImplemented


def modules(root: Library) -> list[str]:
    """The text of a library, and of all that it calls. Numba's own functions come in its own kind of library."""
    libraries, texts = [root], []
    for library in libraries:
        if isinstance(library, Library):
            libraries += [callee for callee in dict.fromkeys(library.callees) if callee not in libraries]
            texts += library.texts
        else:
            texts.append(library.get_llvm_str())
    return texts


def implements(function: Callable[..., Any]) -> Callable[[Any], Any]:
    """Make `function` callable in kernels. What is decorated takes its arguments' types, and returns its signature
    and how to emit it, as for `numba.extending.intrinsic`.
    """

    def register(define: Any) -> Any:
        @functools.wraps(function)
        def signature(*arguments: Any, **named: Any) -> Any:
            return define(*inspect.signature(function).bind(*arguments, **named).args)[0]

        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return define(*signature.args)[1](context, builder, signature, values)

        type_callable(function)(lambda _: signature)
        lower_builtin(function, types.VarArg(types.Any))(emit)
        return define

    return register


def lower(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """Numba's `CompileResult` for arguments of these types. Nothing in it can be run."""
    result = _result_or_error(function, arguments)
    if isinstance(result, str):
        raise errors.TypingError(result)
    return result


@functools.cache
def _result_or_error(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    """An error is cached too. Numba retries a call that fails, so each caller would multiply the time to report it."""
    for marked in list(MARKED):
        _register(marked)
    flags: Any = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.nrt = False  # so there is no reference counting, and an allocation is a compile error
    flags.error_model = "numpy"
    flags.fastmath = cpu.FastMathOptions(MARKED[function]["fastmath"])
    flags.forceinline = MARKED[function].get("forceinline", False)
    contexts = cpu_target.typing_context, cpu_target.target_context
    try:
        return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, Library(function.__qualname__))
    except errors.TypingError as error:
        return str(error)


@functools.cache
def _register(function: Callable[..., Any]) -> None:
    parameters = list(inspect.signature(function).parameters.values())

    @implements(function)
    def _(*given: Any) -> Any:
        omitted = [types.Omitted(parameter.default) for parameter in parameters[len(given) :]]
        callee = lower(function, (*given, *omitted))

        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            context.add_linking_libs([callee.library])
            return context.call_internal(builder, callee.fndesc, callee.signature, [*values, *[None] * len(omitted)])

        return callee.signature.return_type(*given), emit
