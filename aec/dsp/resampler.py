"""Changing the sample rate with a short and constant lag, at a speed that can be trimmed to follow a clock.

A soxr stream holds back up to 37 ms, and unevenly, so an echo could arrive before its cause.
"""

import functools
import math

import numpy as np

from aec.kernels.jit import inline, kernel
from aec.kernels.simd import LANES, load, pack, splat, total
from aec.kernels.state import State, kind_of

ZERO_CROSSINGS = 16  # of the sinc on each side, and so the lag in samples of the lower rate
KAISER_BETA = 7.0  # a stop band 70 dB down
PHASES = 2048  # rounding a position to these errs by less than the stop band
FINENESS = 1024  # positions are whole numbers, this many to an input sample for each hertz of output
TILES = 6  # vectors of taps in one unrolled pass, which is all that 24 to 16 kHz takes
BATCH = 1024  # input samples that are deinterleaved at a time


@functools.lru_cache(8)
def _filters(stretch: float) -> tuple[np.ndarray, int]:
    """A polyphase bank of windowed sincs, and their length. It takes longer to work out than a whole canceller."""
    reach = math.ceil(ZERO_CROSSINGS * stretch)
    distance = np.arange(1 - reach, reach + 1) - np.arange(PHASES + 1)[:, None] / PHASES
    window = np.i0(KAISER_BETA * np.sqrt(1 - (distance / reach) ** 2)) / np.i0(KAISER_BETA)
    return pack(
        np.pad(np.sinc(distance / stretch) / stretch * window, ((0, 0), (-2 * reach % (TILES * LANES), 0)))
    ), 2 * reach


class _Interpolator(State):
    def __init__(self, filters: np.ndarray, channels: int, unit: int) -> None:
        self.filters = filters
        self.window = np.zeros((channels, filters.shape[1] * LANES + BATCH), np.float32)  # starts with the last input
        self.unit, self.position = unit, 0  # an input sample, and the next output's place within one
        self.seal()


class Resampler:
    """Takes and gives float32 `(n, channels)`. Set `trim` to consume the input faster, by that fraction.

    Attributes:
        pull: For a reader that sets the pace, and has no `trim`. `pull(source, start, stop, out)` fills `out` from the
            frames `start` to `stop` of `source`, and then from silence, and returns how many it took in all. Both
            arrays must be flat, contiguous and float32.
    """

    def __init__(self, from_rate: int, to_rate: int, channels: int) -> None:
        filters, taps = _filters(max(1.0, from_rate / to_rate))
        self.trim, self.lag_s = 0.0, (taps // 2 + 1) / from_rate
        self._state = _Interpolator(filters, channels, to_rate * FINENESS)
        self._step, self._rest = from_rate * FINENESS, np.zeros((0, channels), np.float32)
        flat = self._rest.ravel()
        self._resample = _resample.loaded(tuple(map(kind_of, (self._state, 0, flat, 0, 0, flat))))  # not in a callback
        self.pull = functools.partial(self._resample, self._state, self._step)

    def __call__(self, block: np.ndarray) -> np.ndarray:
        """As many samples as the input so far allows."""
        state, step = self._state, round(self._step * (1 + self.trim))
        source = np.concatenate([self._rest, block], dtype=np.float32)
        out = np.empty((max(0, (len(source) * state.unit - state.position) // step), source.shape[1]), np.float32)
        self._rest = source[self._resample(state, step, source.ravel(), 0, len(source), out.ravel()) :]
        return out


@inline
def _fetch(window: np.ndarray, samples: np.ndarray, stride: int, count: int) -> None:
    """Fill `window` with `count` of the `samples`, one in `stride`, and then zeros."""
    for n in range(count):
        window[n] = samples[n * stride]
    for n in range(count, len(window)):
        window[n] = 0


@inline
def _interpolate(s: _Interpolator, step: int, window: np.ndarray, out: np.ndarray, stride: int, count: int) -> None:
    unit = s.unit
    (whole, part), at, fraction, phases_per_unit = divmod(step, unit), 0, s.position, PHASES / unit
    for n in range(count):
        weights, subtotal = s.filters[np.int64(fraction * phases_per_unit + 0.5)], splat(0)
        for first in range(0, len(weights), TILES):
            for tile in range(TILES):
                subtotal += weights[first + tile] * load(window, at + (first + tile) * LANES)
        out[n * stride] = total(subtotal)
        carry = fraction >= unit - part
        at, fraction = at + whole + carry, fraction + (part - unit if carry else part)


@kernel
def _resample(s: _Interpolator, step: int, source: np.ndarray, start: int, stop: int, out: np.ndarray) -> int:
    channels, taps = len(s.window), s.filters.shape[1] * LANES
    done, at = 0, start
    while done * channels < len(out):
        count = min(len(out) // channels - done, (BATCH * s.unit - s.position) // step)
        needed, position = divmod(s.position + count * step, s.unit)
        for channel, window in enumerate(s.window):
            available = max(0, min(needed, stop - at))
            _fetch(window[taps : taps + needed], source[at * channels + channel :], channels, available)
            _interpolate(s, step, window, out[done * channels + channel :], channels, count)
            for n in range(taps):
                window[n] = window[needed + n]
        done, at, s.position = done + count, at + needed, position
    return at - start
