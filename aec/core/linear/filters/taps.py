"""The subband filter's passes over the taps of one tile: `w` are its weights, and tap 0 of `x` is `at` that index."""

import numpy as np

from aec.kernels.jit import inline
from aec.kernels.simd import as_complex, load_wide, parted, splat_wide, store
from aec.kernels.wide import Factor, Wide, add_conjugate, times, times_conjugate

GROUP = 1 << (GROUP_BITS := 2)  # taps

Sums = tuple[Wide, ...]  # Σ w Re x and Σ w Im x, apart for the even and the odd taps so that neither waits


@inline
def no_sums() -> Sums:
    return splat_wide(0), splat_wide(0), splat_wide(0), splat_wide(0)


@inline
def summed(sums: Sums) -> complex:
    straight, rotated = parted(sums[0] + sums[2]), parted(sums[1] + sums[3])
    return as_complex(straight.real - rotated.imag, straight.imag + rotated.real)


@inline
def _add_two(sums: Sums, first: Wide, second: Wide, x: complex, u: complex) -> Sums:
    return sums[0] + first * x.real, sums[1] + first * x.imag, sums[2] + second * u.real, sums[3] + second * u.imag


@inline
def add_group(sums: Sums, w: np.ndarray, x: np.ndarray, at: int, g: int) -> Sums:
    """Add a group's w x."""
    for n in range(0, GROUP, 2):
        k = GROUP * g + n
        sums = _add_two(sums, load_wide(w, k), load_wide(w, k + 1), x[at + k], x[at + k + 1])
    return sums


@inline
def update_and_add_two(sums: Sums, w: np.ndarray, x: np.ndarray, at: int, k: int, steps: tuple[Factor, Factor]) -> Sums:
    """For tap `k` and the next: w += step x*, with the x of two hops ago. Then add their w x."""
    first = add_conjugate(load_wide(w, k), steps[0], x[at + k + 2])
    second = add_conjugate(load_wide(w, k + 1), steps[1], x[at + k + 3])
    sums = _add_two(sums, first, second, x[at + k], x[at + k + 1])
    store(w, k, first)
    store(w, k + 1, second)
    return sums


@inline
def update_weight(w: np.ndarray, x: np.ndarray, at: int, k: int, m: float, factors: tuple[Factor, ...]) -> Wide:
    """w = gain w + m (x_step x* + u_step u*), for tap `k`."""
    gain, x_step, u_step = factors
    weight = times(gain, w[k]) + add_conjugate(times_conjugate(x_step, x[at + k]), u_step, x[at + k + 1]) * m
    store(w, k, weight)
    return weight
