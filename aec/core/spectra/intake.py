"""What happens to samples as they come in: bad ones become silence, and the rumble is filtered out."""

import math

import numpy as np

from aec.kernels.jit import exact
from aec.kernels.state import State

ABSURD = 65536.0  # full scale is 1, but floats on the scale of 16-bit integers still work
MIC_CORNER_HZ = 40


class HighPass(State):
    """A first-order high-pass filter for each channel."""

    def __init__(self, sample_rate: int, corner_hz: float = MIC_CORNER_HZ, channels: int = 1) -> None:
        self.pole = math.exp(-2 * math.pi * corner_hz / sample_rate)
        self.rumble = np.zeros(channels)
        self.seal()

    def response(self, size: int) -> np.ndarray:
        """At the frequencies of a real transform of `size` samples."""
        delay = np.exp(-2j * np.pi * np.fft.rfftfreq(size))
        return (1 + self.pole) / 2 * (1 - delay) / (1 - self.pole * delay)


@exact  # or the output would depend on how the stream is cut into blocks
def take_in(s: HighPass, channel: int, samples: np.ndarray, stride: int, target: np.ndarray) -> None:
    """Fill `target` from one in `stride` of the `samples`."""
    pole, rumble = s.pole, s.rumble[channel]
    for n in range(len(target)):
        sample = samples[np.uintp(n * stride)]
        sample = sample if abs(sample) < np.float32(ABSURD) else np.float32(0)
        target[n] = (sample - rumble) * ((1 + pole) / 2)
        rumble = pole * rumble + (1 - pole) * sample
    s.rumble[channel] = rumble
