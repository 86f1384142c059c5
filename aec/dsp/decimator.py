"""The last seconds of a signal, at the low rate at which two signals are correlated."""

import numpy as np

from aec.dsp.gcc_phat import RATE
from aec.kernels.jit import kernel
from aec.kernels.state import State, kind_of

_LARGEST_SUM = 1e7  # more than floats at the scale of 16 bits can give


class _Rings(State):
    def __init__(self, rate: int, channels: int, size: int) -> None:
        self.rings, self.sums = np.zeros((channels, size), np.float32), np.zeros(channels, np.float32)
        self.rate, self.low_rate, self.phase, self.written = rate, RATE, 0, 0
        self.seal()


class Decimator:
    """Each sample at `RATE` is the sum of those that it stands for.

    Attributes:
        written: Samples at `RATE`, in all.
    """

    def __init__(self, rate: int, channels: int, seconds: float) -> None:
        self._state = state = _Rings(rate, channels, int(seconds * RATE) + 1)
        self._write, self.written = _write.loaded((kind_of(state), kind_of(state.sums))), 0

    def write(self, samples: np.ndarray) -> None:
        """Takes flat, interleaved, contiguous float32."""
        self.written = self._write(self._state, samples)

    def latest(self, count: int, channel: int | None = None) -> np.ndarray:
        """One channel, or the mix of all. Bad samples are silence, as is the time before the first."""
        rings = self._state.rings if channel is None else self._state.rings[channel : channel + 1]
        stop = self.written % rings.shape[1]
        parts = rings[:, rings.shape[1] - max(0, count - stop) :], rings[:, max(0, stop - count) : stop]
        samples = np.concatenate(parts, axis=1)
        return samples[0] if len(samples) == 1 else samples.sum(axis=0)


def decimate(samples: np.ndarray, rate: int, channels: int) -> np.ndarray:
    """The mix of flat, interleaved `samples`, at `RATE`."""
    decimator = Decimator(rate, channels, len(samples) / channels / rate)
    decimator.write(samples)
    return decimator.latest(decimator.written)


def is_steady(samples: np.ndarray) -> bool:
    """As a noise floor is: the power of `samples` at `RATE` varies by less than 3 dB from one 100 ms to another."""
    parts = samples[len(samples) % (RATE // 10) :].reshape(-1, RATE // 10)
    steps = parts[:, 1:] - parts[:, :-1]  # without the rumble
    powers = np.einsum("ij,ij->i", steps, steps).tolist()
    return max(powers, default=0) <= 2 * min(filter(None, powers), default=0)  # a mute, or the time before the call


@kernel
def _write(s: _Rings, samples: np.ndarray) -> int:
    (channels, size), rate, low_rate = s.rings.shape, s.rate, s.low_rate
    frames = len(samples) // channels
    for channel, ring in enumerate(s.rings):
        phase, at, total = s.phase, s.written % size, s.sums[channel]
        for n in range(frames):
            phase, total = phase + low_rate, total + samples[n * channels + channel]
            if phase >= rate:
                ring[at] = total if abs(total) < np.float32(_LARGEST_SUM) else np.float32(0)
                phase, at, total = phase - rate, 0 if at + 1 == size else at + 1, np.float32(0)
        s.sums[channel] = total
    count, s.phase = divmod(s.phase + frames * low_rate, rate)
    s.written += count
    return s.written
