"""The input framer: samples that are not finite become silence, pass a high-pass filter, and fill a frame."""

import functools
import math

import numpy as np

from aec.core.constants import ABSURD
from aec.core.stft.transform import Stft
from aec.kernels.jit import exact
from aec.kernels.simd import LANES, WIDE, load, pack, prefetch, splat, store, zeros
from aec.kernels.state import State

MIC_CORNER_HZ = 40


@functools.lru_cache
def _responses(pole: float) -> tuple[np.ndarray, np.ndarray]:
    """What y[-1] adds to the next vector of y, and what each difference of x does."""
    ages = np.arange(LANES) - np.arange(LANES)[:, None]
    return pack(pole ** (1.0 + np.arange(LANES))), pack(np.triu((1 + pole) / 2 * pole**ages).ravel())


class HighPass(State):
    """A first-order high-pass filter: y[n] = pole y[n - 1] + (1 + pole) / 2 (x[n] - x[n - 1]).

    With a corner of 0 Hz, y is x.
    """

    def __init__(self, sample_rate: int, corner_hz: float = MIC_CORNER_HZ) -> None:
        self.pole = math.exp(-2 * math.pi * corner_hz / sample_rate)
        self.decay, self.spread = _responses(self.pole)
        self.seal()

    def response(self, size: int) -> np.ndarray:
        """At the frequencies of a real transform of `size` samples."""
        if self.pole == 1:
            return np.ones(size // 2 + 1)
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(size))
        return (1 + self.pole) / 2 * (1 - delay) / (1 - self.pole * delay)


class Framer(State):
    """One channel's newest frame, as it fills."""

    def __init__(self, stft: Stft, high_pass: HighPass) -> None:
        self.high_pass, self.frame, self.first = high_pass, stft.frame_buffer(), stft.size - stft.hop
        self.hop = stft.hop
        self.x, self.differences = zeros((2, stft.hop + 2 * LANES))  # in this hop; x starts with the sample before it
        self.seal()


@exact
def append(s: Framer, samples: np.ndarray, stride: int, filled: int, count: int) -> None:
    """Add one in `stride` of the `samples` to a hop that is `filled` so far.

    A vector that a block leaves unfinished is worked out again with the next, so the blocks do not affect the rounding.
    """
    x, differences, frame, high_pass = s.x, s.differences, s.frame, s.high_pass
    if filled == 0:
        x[0] = x[s.hop]
    for n in range(0, count * stride, WIDE):  # the next hop's, which a long block has in slow memory
        prefetch(samples, count * stride + n)
    for n in range(count):
        sample = samples[n * stride]
        x[1 + filled + n] = sample if abs(sample) < np.float32(ABSURD) else np.float32(0)
    if high_pass.pole == 1:
        for at in range(filled, filled + count, LANES):
            store(frame, s.first + at, load(x, 1 + at))
        return
    for at in range(filled & -LANES, filled + count, LANES):
        store(differences, at, load(x, 1 + at) - load(x, at))
    for at in range(filled & -LANES, filled + count, LANES):
        y = splat(0)
        for n in range(LANES):
            y += high_pass.spread[n] * differences[at + n]
        store(frame, s.first + at, y + high_pass.decay[0] * frame[s.first + at - 1])
