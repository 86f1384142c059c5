"""What the judge sees: a coarse spectrogram that costs little at any sample rate."""

from typing import NamedTuple

import numpy as np

from aec.dsp.quantile import quantile
from aec.dsp.stft import power, sine_window, stft

RATE = 8000  # about: it is the signal's rate over a whole number
FRAME = 256  # about 32 ms, without overlap. Its bins tell a voice's harmonics apart
BINS = slice(5, 117)  # about 150 to 3650 Hz
BRIEF = 0.02  # of the time: a bump or a knock is no louder passage
TINY = 1e-20
_WINDOW = sine_window(FRAME) ** 2


class Envelopes(NamedTuple):
    """Each signal's power in each frame."""

    far: np.ndarray
    mic: np.ndarray
    out: np.ndarray
    frame_s: float


def loud_power(powers: np.ndarray) -> float:
    """That of the loud passages: the mean weighted by power, which pauses do not lower."""
    if not powers.any():
        return 0.0
    lasting = np.minimum(powers, quantile(powers[powers > 0], 1 - BRIEF), dtype=float)
    return float(np.square(lasting).sum() / lasting.sum())


class Spectrogram:
    """Takes blocks of any length. Its decimation is a plain mean, as aliasing treats every signal alike."""

    def __init__(self, rate: int) -> None:
        self._factor = max(1, round(rate / RATE))
        self.frame_s = FRAME * self._factor / rate
        self._rest: np.ndarray | None = None
        self._frames: list[np.ndarray] = []

    def __len__(self) -> int:
        """How many frames wait."""
        return sum(map(len, self._frames))

    def add(self, block: np.ndarray) -> None:
        """`block` is `(n, channels)`."""
        if self._rest is not None and len(self._rest):
            block = np.concatenate([self._rest, block])
        count = len(block) // (FRAME * self._factor)
        whole, self._rest = np.split(block, [count * FRAME * self._factor])
        weights = np.full(self._factor, 1 / self._factor, np.float32)
        decimated = np.ascontiguousarray(whole.T, np.float32).reshape(-1, self._factor) @ weights
        if count:
            spectra = stft(decimated.reshape(block.shape[1], -1).T, _WINDOW, FRAME)
            self._frames.append(power(spectra[..., BINS]).astype(np.float32, copy=False))

    def take(self, count: int) -> np.ndarray:
        """The powers of the next frames, as `(count, channels, bins)`."""
        taken, *self._frames = np.split(np.concatenate(self._frames), [count])
        return taken
