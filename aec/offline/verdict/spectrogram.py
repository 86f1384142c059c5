"""A coarse spectrogram that costs little at any sample rate."""

import numpy as np

from aec.dsp.fft import rfft

RATE = 8000  # about: it is the signal's rate over a whole number
FRAME = 256  # about 32 ms, without overlap. Its bins tell a voice's harmonics apart
BINS = slice(5, 117)  # about 150 to 3650 Hz
_WINDOW = np.sin(np.pi * (np.arange(FRAME, dtype=np.float32) + 0.5) / FRAME) ** 2 / np.float32(FRAME * 3 / 16) ** 0.5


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
        frames = decimated.reshape(block.shape[1], count, FRAME).swapaxes(0, 1)
        spectra = rfft(frames * _WINDOW)[..., BINS]
        self._frames.append((spectra.real**2 + spectra.imag**2).astype(np.float32, copy=False))

    def take(self, count: int) -> np.ndarray:
        """The powers of the next frames, as `(count, channels, bins)`."""
        taken, *self._frames = np.split(np.concatenate(self._frames), [count])
        return taken
