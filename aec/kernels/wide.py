"""Complex products on `joined` vectors. A factor that a loop keeps is prepared once, and each product then takes two
wide multiplications, in the place of four narrow ones.
"""

from typing import Any

from aec.kernels.jit import inline
from aec.kernels.simd import as_complex, joined, parted

Wide = Any
Factor = tuple[Wide, Wide]  # z and -j z


@inline
def rotated(z: Wide) -> Wide:
    """-j z."""
    return joined(as_complex(parted(z).imag, parted(z).real)) * joined(as_complex(1, -1))


@inline
def factor(z: complex) -> Factor:
    return joined(z), joined(as_complex(z.imag, 0 - z.real))


@inline
def scaled(z: Factor, m: float) -> Factor:
    return z[0] * m, z[1] * m


@inline
def times(z: Factor, x: complex) -> Wide:
    return z[0] * x.real - z[1] * x.imag


@inline
def times_conjugate(z: Factor, x: complex) -> Wide:
    return z[0] * x.real + z[1] * x.imag


@inline
def add_conjugate(y: Wide, z: Factor, x: complex) -> Wide:
    """y + z x*."""
    return y + z[0] * x.real + z[1] * x.imag


@inline
def sum_of_parts(y: Wide) -> float:
    """Of a vector's squares, that is its power."""
    return parted(y).real + parted(y).imag


@inline
def two_powers(x: Wide, y: Wide) -> Wide:
    """Those of `x`, and then those of `y`."""
    real, imag = joined(as_complex(parted(x).real, parted(y).real)), joined(as_complex(parted(x).imag, parted(y).imag))
    return real * real + imag * imag
