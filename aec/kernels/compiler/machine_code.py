"""A lowered kernel, linked, optimised and turned into an object file for one target."""

import functools
from typing import Any

import llvmlite.binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from aec.kernels.compiler.entry import entry
from aec.kernels.compiler.functions import lower, modules
from aec.kernels.compiler.states import numba_type
from aec.kernels.compiler.symbols import undefined
from aec.kernels.jit import MARKED
from aec.kernels.loader import ENTRY, Code
from aec.kernels.store import Variant
from aec.kernels.targets import Target

_ADDRESS = "numba.dynamic.globals"  # how Numba names an address in this process


def generate(variant: Variant, target: Target) -> Code:
    return optimise(bitcode(variant, target), target)


def bitcode(variant: Variant, target: Target) -> bytes:
    """The kernel and its entry, in a form that another process can `optimise`."""
    with global_compiler_lock:
        kernel, linked = _linked(variant)
        module = llvm.parse_bitcode(linked)
        module.link_in(_parse(entry(kernel, target.is_x86, "brief" in MARKED[variant.function])))
        return module.as_bitcode()


def optimise(source: bytes, target: Target) -> Code:
    with global_compiler_lock:
        module, machine = llvm.parse_bitcode(source), target.machine()
        module.triple, module.data_layout = target.triple, str(machine.target_data)
        for value in *module.functions, *module.global_variables:
            if not (value.is_declaration or value.name == ENTRY or value.name.startswith(_ADDRESS)):
                value.linkage = "internal"
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization, options.slp_vectorization = True, False
        builder = llvm.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)
        if any(variable.name.startswith(_ADDRESS) for variable in module.global_variables):
            raise TypeError("a kernel uses a large global array, which belongs in a state")
        declared = [value.name for value in (*module.functions, *module.global_variables) if value.is_declaration]
        object_file = machine.emit_object(module)
    imports = undefined(object_file).union(name for name in declared if not name.startswith("llvm."))
    return Code(sorted(imports), object_file)


@functools.cache
def _linked(variant: Variant) -> tuple[Any, bytes]:
    """Numba's result, and the bitcode of the kernel with all that it calls."""
    kernel = lower(variant.function, tuple(map(numba_type, variant.kinds)))
    module = _parse("")
    for text in modules(kernel.library):
        module.link_in(_parse(text))
    return kernel, module.as_bitcode()


def _parse(text: str) -> llvm.ModuleRef:
    """A module for no target yet, whose functions others may define too."""
    module = llvm.parse_assembly(text)
    module.triple = module.data_layout = ""
    for function in module.functions:
        if function.linkage == llvm.Linkage.external and not function.is_declaration:
            function.linkage = "weak_odr"
    return module
