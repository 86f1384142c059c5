"""Small Hermitian matrices, one in each lane of a vector. Only the lower triangle is kept."""

import numpy as np

from aec.kernels.jit import inline, routine
from aec.kernels.simd import conj, power, splat


@inline
def element(A: np.ndarray, i: int, j: int) -> complex:
    return A[i, j] if j <= i else conj(A[j, i])


@inline
def trace(A: np.ndarray) -> float:
    result = splat(0)
    for i in range(len(A)):
        result += A[i, i].real
    return result


@routine
def add_outer(A: np.ndarray, kept: float, weight: float, x: np.ndarray) -> None:
    """A = kept A + weight x xᴴ."""
    for i in range(len(A)):
        scaled = x[i] * weight
        for j in range(i + 1):
            A[i, j] = A[i, j] * kept + scaled * conj(x[j])


@routine
def quadratic(A: np.ndarray, w: np.ndarray) -> float:
    """wᴴ A w, which rounding must not make negative."""
    result = splat(0)
    for i in range(len(A)):
        result += A[i, i].real * power(w[i])
        for j in range(i):
            result += 2 * (conj(w[i]) * A[i, j] * w[j]).real
    return max(result, 0)


@routine
def solve(A: np.ndarray, x: np.ndarray) -> None:
    """x = A⁻¹ x, by Gaussian elimination, which uses `A` up. It must be positive definite."""
    for k in range(len(A) - 1, 0, -1):
        inverse = 1 / A[k, k].real
        for i in range(k):
            ratio = conj(A[k, i]) * inverse
            x[i] -= ratio * x[k]
            for j in range(i + 1):
                A[i, j] -= ratio * A[k, j]
    for k in range(len(A)):
        for j in range(k):
            x[k] -= A[k, j] * x[j]
        x[k] *= 1 / A[k, k].real
