"""Explicit vectors for kernels, so that the rest of the core reads as mathematics.

An array of dtype `REAL` or `COMPLEX` holds `LANES` float32 numbers in each element. Indexing one in a
kernel gives a vector, which has the arithmetic operators (with scalars too), `min`, `max` and, if complex,
`.real`, `.imag` and `conj`. They become LLVM's generic vectors, which compile for any processor.

The busiest loops use *wide* vectors, of `WIDE` lanes. AVX-512 holds one in a register, and other processors in
several. Beside a wide vector, a real one counts as that vector twice.
"""

import ctypes
import math
from typing import Any

import numpy as np

LANES, WIDE = 8, 16
REAL = np.dtype([("lanes", np.float32, LANES)])
COMPLEX = np.dtype([("real", np.float32, LANES), ("imag", np.float32, LANES)])
SCRATCH_SIZE = 1024
_CACHE_LINE, _PAGE = 64, 4096  # bytes
_HEADER, _word_at = object.__basicsize__, ctypes.c_ssize_t.from_address


def address_of(array: np.ndarray) -> int:
    """`array.ctypes.data`, read from where NumPy keeps it in a tenth of the time. A canceller asks for hundreds."""
    return _word_at(id(array) + _HEADER).value


def zeros(shape: int | tuple[int, ...], dtype: Any = np.float32, likely: int | None = None) -> np.ndarray:
    """`np.zeros` that starts on a cache line, as arrays of vectors must.

    It is touched now, so that a callback meets no page faults: all of it, or the first rows that are `likely` to be
    used. The system then lends no memory for the others until they are.
    """
    size = (math.prod(shape) if isinstance(shape, tuple) else shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    array = np.ndarray(shape, dtype, memory, -address_of(memory) % _CACHE_LINE)
    memory[: None if likely is None else likely * array.strides[0] : _PAGE] = 0
    return array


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


# What follows is for kernels only. `compiler.vectors` implements it.


def splat(scalar: float) -> Any:
    """A float32 vector with `scalar` in every lane."""


def splat_wide(scalar: float) -> Any:
    """The same as a wide vector."""


def as_complex(real: Any, imag: Any) -> Any:
    """A complex vector from two real vectors or scalars."""


def load(array: Any, index: int) -> Any:
    """The `LANES` numbers from `index` on, of a contiguous array. Nothing is checked."""


def load_wide(array: Any, index: int) -> Any:
    """The same for `WIDE` numbers. Of an array of vectors: two real ones, or a complex one `joined`."""


def store(array: Any, index: int, vector: Any) -> None:
    """The inverse of `load` and `load_wide`."""


def joined(vector: Any) -> Any:
    """A complex vector as a wide one: its real parts, and then its imaginary parts."""


def parted(vector: Any) -> Any:
    """The inverse of `joined`."""


def prefetch(array: Any, index: int) -> None:
    """Start to bring an element of a contiguous array into the cache. Any `index` is safe."""


def total(vector: Any) -> Any:
    """The sum of a real vector's lanes."""


def reverse(vector: Any) -> Any:
    """A real vector's lanes in the opposite order."""


def conj(vector: Any) -> Any:
    """A complex vector's conjugate."""


def power(vector: Any) -> Any:
    """A complex vector's squared magnitude."""


def sqrt(vector: Any) -> Any:
    """Each lane's square root."""


def float_bits(vector: Any) -> Any:
    """Each lane's bit pattern, read as an integer. For a float, that grows almost as its logarithm does."""


def widen(vector: Any) -> Any:
    """A real vector in float64."""


def scratch() -> Any:
    """Room for `SCRATCH_SIZE` float64 on the stack, which LLVM keeps in registers if all indices are constants."""


def add_pairs(sums: Any, pairs: Any, pair: Any) -> Any:
    """Add to each int32 lane of `sums` the dot product of that lane's int8 pair in `pairs`, and the int16 `pair`."""
