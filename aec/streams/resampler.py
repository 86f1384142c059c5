"""Changing the sample rate with a short and constant lag, at a speed that can be trimmed to follow a clock.

A soxr stream holds back up to 37 ms, and unevenly, so an echo could arrive before its cause.
"""

import functools
import math

import numpy as np

from aec.kernels.jit import kernel
from aec.kernels.state import kind_of

ZERO_CROSSINGS = 16  # of the sinc on each side, and so the lag in samples of the lower rate
KAISER_BETA = 7.0  # a stop band 70 dB down
PHASES = 2048  # rounding a position to these errs by less than the stop band
FINENESS = 1024  # positions are whole numbers, this many to an input sample for each hertz of output


@functools.lru_cache(8)
def _filters(stretch: float) -> np.ndarray:
    """A row of taps for each phase. They take longer to work out than all the rest of a canceller."""
    reach = math.ceil(ZERO_CROSSINGS * stretch)
    distance = np.arange(1 - reach, reach + 1) - np.arange(PHASES + 1)[:, None] / PHASES
    window = np.i0(KAISER_BETA * np.sqrt(1 - (distance / reach) ** 2)) / np.i0(KAISER_BETA)
    filters = (np.sinc(distance / stretch) / stretch * window).astype(np.float32)
    filters.flags.writeable = False
    return filters


class Resampler:
    """Takes and gives float32 `(n, channels)`. Set `trim` to consume the input faster, by that fraction."""

    def __init__(self, from_rate: int, to_rate: int, channels: int) -> None:
        self.trim = 0.0
        self._from_rate, self._sample = from_rate, to_rate * FINENESS
        self._filters, self._channels = _filters(max(1.0, from_rate / to_rate)), channels
        self._taps = self._filters.shape[1]
        self.lag_s = (self._taps // 2 + 1) / from_rate
        self.reset()
        arguments = self._held, self._filters, 0, 0, 0, self._held  # of the same kinds on every call
        self._interpolate = _interpolate.loaded(tuple(map(kind_of, arguments)))  # now, and not in a callback

    def reset(self) -> None:
        self._held, self._position = np.zeros((self._channels, self._taps), np.float32), 0

    def needs(self, count: int) -> int:
        """How many samples go in for the next `count` that come out."""
        return (self._position + count * self._step) // self._sample - (self._held.shape[1] - self._taps)

    def __call__(self, block: np.ndarray, count: int | None = None) -> np.ndarray:
        """The next `count` samples, from a `block` of `needs(count)`; or as many as `block` allows."""
        held, step = self._held.shape[1], self._step
        source = np.empty((self._channels, held + len(block)), np.float32)
        source[:, :held], source[:, held:] = self._held, block.T
        if count is None:
            count = max(0, ((source.shape[1] - self._taps) * self._sample - self._position) // step)
        out = np.empty((count, self._channels), np.float32)
        self._interpolate(source, self._filters, self._position, step, self._sample, out)
        used, self._position = divmod(self._position + count * step, self._sample)
        self._held = source[:, used:].copy()
        return out

    @property
    def _step(self) -> int:
        return round(self._from_rate * FINENESS * (1 + self.trim))


@kernel
def _interpolate(source: np.ndarray, filters: np.ndarray, first: int, step: int, sample: int, out: np.ndarray) -> None:
    for frame in range(len(out)):
        whole, fraction = divmod(first + step * frame, sample)
        weights = filters[int(fraction * PHASES / sample + 0.5)]
        for channel in range(len(source)):
            nearby, total = source[channel, whole:], np.float32(0)
            for tap in range(len(weights)):
                total += weights[tap] * nearby[tap]
            out[frame, channel] = total
