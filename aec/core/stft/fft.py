"""The FFT of a real frame whose length N is any multiple of 16.

    X[k] = Σ x[n] exp(-2πj (n + ½)(k + ½) / N),    k < N/2

Bins lie at odd multiples of half their spacing, so they fill whole vectors, with none at DC or Nyquist.
With n = R n1 + n2 (R = N/16) and k = k1 + 16 k2, the sum over n1 is a matrix product that leaves the
eight k1 that a real signal needs in the lanes of a vector. The sum over n2 is then an FFT of R vectors.
"""

import functools

import numpy as np

from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, WIDE, as_complex, load, load_wide, pack, reverse, store, zeros
from aec.kernels.state import State
from aec.kernels.wide import factor, rotated, times

COLUMNS = 2 * LANES


class Fft(State):
    """The tables and scratch space for one frame length."""

    def __init__(self, size: int) -> None:
        self.first_stage, self.twiddles, self.half_sample, self.roots, self.radices = _tables(size)
        self.work = zeros((2, len(self.twiddles)), COMPLEX)
        self.frame = zeros(size + LANES)[:size]  # a last vector may be read past its end
        self.folded = zeros(COLUMNS * LANES)
        self.spectrum = zeros(size // COLUMNS, COMPLEX)
        self.seal()


@functools.lru_cache
def _tables(size: int) -> tuple[np.ndarray, ...]:
    rows, k1 = size // COLUMNS, np.arange(LANES) + 0.5
    first_stage = _root(np.outer(np.arange(LANES + 1), k1) / COLUMNS)
    return (
        pack((first_stage[:-1].real + 1j * first_stage[1:].imag).ravel()),
        pack(_root(np.outer(np.arange(rows + -rows % 4) + 0.5, k1).ravel() / size)),
        pack(_root(np.repeat(np.arange(rows), LANES) / (2 * rows))),
        pack(_root(np.repeat(np.arange(rows), LANES) / rows)),
        np.array(_radices(rows)),
    )


def _root(turns: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * turns)


def _radices(count: int) -> list[int]:
    """Fours first, then the primes, whose slower passes then have long inner loops."""
    radices = []
    for radix in 4, *range(2, count + 1):
        while count % radix == 0:
            radices.append(radix)
            count //= radix
    return radices


@inline
def _twiddled(X: complex, roots: np.ndarray, p: int, stride: int) -> complex:
    """The first root is 1, and the last pass has no other."""
    return X * roots[p * stride] if p else X


@inline
def _radix_4_pass(source: np.ndarray, target: np.ndarray, roots: np.ndarray, stride: int, span: int) -> None:
    quarter = span * stride
    for p in range(span):
        for q in range(stride):
            at = p * stride + q
            a, b = load_wide(source, at), load_wide(source, at + quarter)
            c, d = load_wide(source, at + 2 * quarter), load_wide(source, at + 3 * quarter)
            turned, at = rotated(b - d), 4 * p * stride + q
            store(target, at, (a + c) + (b + d))
            for k, X in enumerate((a - c + turned, (a + c) - (b + d), a - c - turned), 1):
                store(target, at + k * stride, times((X, rotated(X)), roots[k * p * stride]) if p else X)


@inline
def _radix_3_pass(source: np.ndarray, target: np.ndarray, roots: np.ndarray, stride: int, span: int) -> None:
    third = span * stride
    for p in range(span):
        for q in range(stride):
            at = p * stride + q
            a, b, c = source[at], source[at + third], source[at + 2 * third]
            middle, turned = a - (b + c) * 0.5, as_complex(b.imag - c.imag, c.real - b.real) * 0.75**0.5
            at = 3 * p * stride + q
            target[at] = a + (b + c)
            target[at + stride] = _twiddled(middle + turned, roots, p, stride)
            target[at + 2 * stride] = _twiddled(middle - turned, roots, p, 2 * stride)


@inline
def _any_pass(source: np.ndarray, target: np.ndarray, roots: np.ndarray, stride: int, span: int, radix: int) -> None:
    part, count = span * stride, len(roots)
    for p in range(span):
        for k in range(radix):
            turn, at = k * p * stride, (radix * p + k) * stride
            for q in range(stride):
                target[at + q] = source[p * stride + q] * roots[turn]
            for n in range(1, radix):
                turn += k * part - (count if turn + k * part >= count else 0)
                root, start = roots[turn], n * part + p * stride
                for q in range(stride):
                    target[at + q] += source[start + q] * root


@inline
def _term(root: complex, folded: np.ndarray, at: int) -> complex:
    return as_complex(root.real * folded[at], root.imag * folded[at + LANES * LANES])


@inline
def _first_pass(s: Fft, target: np.ndarray) -> None:
    """The sum over n1. The roots of n1 and 16 - n1 mirror each other, so those samples are folded together first."""
    rows, frame, folded = len(s.roots), s.frame, s.folded
    for first in range(0, rows, LANES):
        store(folded, 0, load(frame, first))
        store(folded, (COLUMNS - 1) * LANES, load(frame, rows * LANES + first))
        for n1 in range(1, LANES):
            early, late = load(frame, rows * n1 + first), load(frame, rows * (COLUMNS - n1) + first)
            store(folded, n1 * LANES, early - late)
            store(folded, (LANES - 1 + n1) * LANES, early + late)
        for lane in range(0, min(LANES, rows - first), 4):  # four rows at once, whose sums do not wait for each other
            a = b = c = d = as_complex(0, 0)
            for n1 in range(len(s.first_stage)):
                root, at = s.first_stage[n1], n1 * LANES + lane
                a, b = a + _term(root, folded, at), b + _term(root, folded, at + 1)
                c, d = c + _term(root, folded, at + 2), d + _term(root, folded, at + 3)
            for n2, total in enumerate((a, b, c, d), first + lane):
                store(target, n2, times(factor(total), s.twiddles[n2]))


@routine
def _transform(s: Fft, spectrum: np.ndarray) -> None:
    """`s.frame` to `spectrum`."""
    rows, source, target = len(s.roots), s.work[0], s.work[1]
    _first_pass(s, source)
    stride, span = 1, rows
    for radix in s.radices:  # Stockham's passes, which leave the result in order
        span //= radix
        if radix == 4:
            _radix_4_pass(source, target, s.roots, stride, span)
        elif radix == 3:
            _radix_3_pass(source, target, s.roots, stride, span)
        else:
            _any_pass(source, target, s.roots, stride, span, radix)
        source, target, stride = target, source, stride * radix
    for k2 in range(rows):
        X = source[k2] * s.half_sample[k2]
        if 2 * k2 < rows:
            spectrum[2 * k2] = X
        else:  # X[N - 1 - k] = -X[k]*
            spectrum[2 * (rows - k2) - 1] = as_complex(0 - reverse(X.real), reverse(X.imag))


@routine
def forward(s: Fft, samples: np.ndarray, window: np.ndarray, spectrum: np.ndarray) -> None:
    """Write the transform of `samples` times `window` to `spectrum`."""
    for n in range(0, len(s.frame), WIDE):
        store(s.frame, n, load_wide(samples, n) * load_wide(window, n))
    _transform(s, spectrum)


@inline
def _hartley(spectrum: np.ndarray, samples: np.ndarray) -> None:
    for tile in range(len(spectrum)):
        X = spectrum[tile]
        store(samples, tile * LANES, X.real - X.imag)
        store(samples, len(samples) - (tile + 1) * LANES, 0 - reverse(X.real + X.imag))


@routine
def inverse(s: Fft, spectrum: np.ndarray) -> None:
    """Leave N times the frame that has this `spectrum` in `s.frame`.

    Re X - Im X is a Hartley transform, which is its own inverse.
    """
    _hartley(spectrum, s.frame)
    _transform(s, s.spectrum)
    _hartley(s.spectrum, s.frame)
