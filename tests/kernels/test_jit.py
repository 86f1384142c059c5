import math
import subprocess
import sys
from unittest.mock import Mock

import numba
import numpy as np
import pytest
from numba.core import compiler
from numba.core.errors import TypingError

from aec.kernels import loader, store, targets
from aec.kernels.compiler.machine_code import generate
from aec.kernels.jit import kernel, routine, view
from aec.kernels.state import kind_of


@routine
def scaled(value, factor=2.0, offset=0.0):
    return value * factor + offset


@view
def line(table, row):
    return table[row]


@kernel
def corner(table, row, factor, negated):
    if row >= len(table):
        raise IndexError
    value = scaled(line(table, row)[-1], factor=factor) + scaled(1.0)
    return -value if negated else value


@kernel
def product(a, b):
    return a * b


def test_arguments_of_each_kind_arrive():
    table = np.arange(6, dtype=np.float32).reshape(2, 3)
    assert corner(table, 1, 0.5, False) == 4.5
    assert corner(table, np.int64(0), np.float32(3), np.True_) == -8


@kernel
def swap_ends(samples, same):
    """Each store must be seen by the load after it, also through another array on the same memory."""
    samples[0], samples[-1] = samples[-1], samples[0]
    return same[0]


def test_a_constant_index_may_be_negative_and_arrays_may_overlap():
    samples = np.array([1, 2, 3], np.float32)
    assert swap_ends(samples, samples.view(np.int32)) == np.float32(3).view(np.int32)
    assert samples.tolist() == [3, 2, 1]


def test_other_numba_code_keeps_its_negative_indices():
    swap_ends(np.zeros(2, np.float32), np.zeros(2, np.int32))
    assert numba.njit(lambda samples, at: samples[at])(np.arange(3, dtype=np.float32), -1) == 2


def test_what_a_kernel_cannot_do_is_an_error():
    table = np.zeros((2, 3), np.float32)
    with pytest.raises(RuntimeError, match="corner raised"):
        corner(table, 2, 0.5, False)
    with pytest.raises(OverflowError):
        corner(table, 2**70, 0.5, False)
    with pytest.raises(TypeError, match="contiguous"):
        corner(table.T, 0, 0.5, False)


@routine
def mistaken(value):
    return value.no_such_field


@routine
def between(value):
    return mistaken(value)


@kernel
def outermost(value):
    return between(value)


def test_a_mistake_deep_in_a_kernel_is_named_without_compiling_it_again_for_each_caller(monkeypatch):
    monkeypatch.setattr(compiler, "compile_extra", spy := Mock(wraps=compiler.compile_extra))
    with pytest.raises(TypingError, match="no_such_field"):
        outermost(1.0)
    assert [call.args[2] for call in spy.call_args_list].count(mistaken) == 1


@pytest.mark.skipif(not targets.host().is_x86, reason="other processors are left as they are")
def test_denormal_numbers_are_zero_only_inside_a_kernel():
    assert product(1e-300, 1e-10) == 0
    assert math.prod([1e-300, 1e-10]) > 0


def test_code_that_needs_what_the_process_lacks_is_not_loaded():
    with pytest.raises(ImportError, match="no_such_function"):
        loader.load(loader.Code(["exp", "no_such_function"], b""))


@routine
def growth(value):
    return math.exp(value)


@pytest.mark.parametrize("target", targets.SHIPPED, ids="-".join)
def test_what_code_needs_of_the_c_library_is_listed(target):
    imports = generate(store.Variant(growth, (kind_of(1.0),), None), target).imports
    assert [name for name in imports if not name.startswith(("Py", "_Py"))] == ["exp"]


FORBID_EXECUTABLE_MEMORY = """
import ctypes, aec
if ctypes.CDLL(None).prctl(65, 1, 0, 0, 0):  # PR_SET_MDWE, for this process
    exit(77)
aec.EchoCanceller(16000).process(far=bytes(640), mic=bytes(640))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lets a process forbid it")
def test_a_system_that_forbids_executable_memory_is_named():
    done = subprocess.run([sys.executable, "-c", FORBID_EXECUTABLE_MEMORY], capture_output=True, text=True)
    if done.returncode == 77:
        pytest.skip("needs Linux 6.3")
    assert done.returncode == 1
    assert "PermissionError: This system forbids executable memory" in done.stderr


FAILING_KERNEL = """
import sys, aec.kernels.jit

@aec.kernels.jit.kernel
def positive(value):
    if value < 0:
        raise ValueError

try:
    positive(-1)
except RuntimeError as error:
    print(error, "numba" in sys.modules)
"""


def test_a_kernel_raises_alike_when_it_was_compiled_by_another_process(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (program := tmp_path / "program.py").write_text(FAILING_KERNEL)
    outputs = [subprocess.check_output([sys.executable, program], text=True).strip() for _ in range(2)]
    assert outputs == [f"the kernel positive raised an exception {compiled}" for compiled in (True, False)]
