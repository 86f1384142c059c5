"""From an object file to a function that Python can call."""

import builtins
import contextlib
import ctypes
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite.binding as llvm

from aec.kernels import targets

ENTRY = "entry"  # the one function in an object file; see `compiler.entry`
_METH_FASTCALL = 0x80

_kept: list[Any] = []  # what the loaded functions point into


class Code(NamedTuple):
    imports: list[str]  # what it uses of Python and the C library
    object_file: bytes


class _Method(ctypes.Structure):
    """Python's `PyMethodDef`."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.POINTER(_Method), ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


def require_executable_memory() -> None:
    """Raises PermissionError where loading would seem to work, and the first call would crash."""
    try:
        llvm.check_jit_execution()
    except OSError:
        raise PermissionError(
            "This system forbids executable memory, which aec needs for its compiled kernels. Allow it for this "
            "program: MemoryDenyWriteExecute=no in a systemd unit, or execmem under SELinux."
        ) from None


def load(code: Code) -> Callable[..., Any]:
    """Raises ImportError if this process lacks something that the code uses, on which LLVM would abort."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), targets.host().machine())
    for name in code.imports:
        if name.startswith("PyExc_"):  # Numba's code means the exception itself, and Python's symbol a pointer to it
            llvm.add_symbol(name, id(getattr(builtins, name.removeprefix("PyExc_"))))
        if not llvm.address_of_symbol(name):
            with contextlib.suppress(ValueError):
                llvm.add_symbol(name, ctypes.addressof(ctypes.c_char.in_dll(ctypes.pythonapi, name)))
        if not llvm.address_of_symbol(name):
            raise ImportError(f"a kernel uses {name}, which is not in this process")
    engine.add_object_file(llvm.ObjectFileRef.from_data(code.object_file))
    engine.finalize_object()
    method = _Method(b"kernel", engine.get_function_address(ENTRY), _METH_FASTCALL)
    _kept.append((engine, method))
    return _new_function(method, object.__basicsize__, None)
