"""The Fourier transform of a real frame whose length N is any multiple of 16.

    X[k] = Σ x[n] exp(-2πj (n + ½)(k + ½) / N),    k < N/2

Bins lie at odd multiples of half their spacing, so they fill whole vectors, with none at DC or Nyquist.
With n = R n1 + n2 (R = N/16) and k = k1 + 16 k2, the sum over n1 is a matrix product that leaves the
eight k1 that a real signal needs in the lanes of a vector. The sum over n2 is then an FFT of R vectors.
"""

import numpy as np

from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, as_complex, load, pack, reverse, store, zeros
from aec.kernels.state import State

COLUMNS = 2 * LANES


class Fourier(State):
    """The tables and scratch space for one frame length."""

    def __init__(self, size: int) -> None:
        rows, k1 = size // COLUMNS, np.arange(LANES) + 0.5
        self.first_stage = pack(_root(np.outer(np.arange(COLUMNS), k1).ravel() / COLUMNS))
        self.twiddles = pack(_root(np.outer(np.arange(rows) + 0.5, k1).ravel() / size))
        self.half_sample = pack(_root(np.repeat(np.arange(rows), LANES) / (2 * rows)))
        self.roots = pack(_root(np.repeat(np.arange(rows), LANES) / rows))
        self.radices = np.array(_radices(rows))
        self.work = zeros((2, rows), COMPLEX)
        self.frame = zeros(size)
        self.spectrum = zeros(rows, COMPLEX)
        self.seal()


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
def _radix_4_pass(source: np.ndarray, target: np.ndarray, roots: np.ndarray, stride: int, span: int) -> None:
    quarter = span * stride
    for p in range(span):
        for q in range(stride):
            at = p * stride + q
            a, b = source[at], source[at + quarter]
            c, d = source[at + 2 * quarter], source[at + 3 * quarter]
            turned = as_complex(b.imag - d.imag, d.real - b.real)  # -j (b - d)
            at = 4 * p * stride + q
            target[at] = (a + c) + (b + d)
            target[at + stride] = (a - c + turned) * roots[p * stride]
            target[at + 2 * stride] = ((a + c) - (b + d)) * roots[2 * p * stride]
            target[at + 3 * stride] = (a - c - turned) * roots[3 * p * stride]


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


@routine
def _transform(s: Fourier, spectrum: np.ndarray) -> None:
    """`s.frame` to `spectrum`."""
    rows, source, target = len(s.roots), s.work[0], s.work[1]
    for n2 in range(rows):
        upper = lower = as_complex(0, 0)
        for n1 in range(LANES):
            upper += s.first_stage[n1] * s.frame[np.uintp(rows * n1 + n2)]
            lower += s.first_stage[n1 + LANES] * s.frame[np.uintp(rows * (n1 + LANES) + n2)]
        source[n2] = (upper + lower) * s.twiddles[n2]
    stride, span = 1, rows
    for radix in s.radices:  # Stockham's passes, which leave the result in order
        span //= radix
        if radix == 4:
            _radix_4_pass(source, target, s.roots, stride, span)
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
def forward(s: Fourier, samples: np.ndarray, window: np.ndarray, spectrum: np.ndarray) -> None:
    """Write the transform of `samples` times `window` to `spectrum`."""
    for n in range(0, len(s.frame), LANES):
        store(s.frame, n, load(samples, n) * load(window, n))
    _transform(s, spectrum)


@inline
def _hartley(spectrum: np.ndarray, samples: np.ndarray) -> None:
    for tile in range(len(spectrum)):
        X = spectrum[tile]
        store(samples, tile * LANES, X.real - X.imag)
        store(samples, len(samples) - (tile + 1) * LANES, 0 - reverse(X.real + X.imag))


@routine
def inverse(s: Fourier, spectrum: np.ndarray) -> None:
    """Leave N times the frame that has this `spectrum` in `s.frame`.

    Re X - Im X is a Hartley transform, which is its own inverse.
    """
    _hartley(spectrum, s.frame)
    _transform(s, s.spectrum)
    _hartley(s.spectrum, s.frame)
