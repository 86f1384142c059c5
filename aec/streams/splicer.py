"""Taking the silence that stood in for lost microphone audio out of the output again."""

import numpy as np


class Splicer:
    """The output lags by `latency` frames, so a gap leaves the canceller later than it went in.

    What comes out meanwhile is held back to take its place. So the output stays the audio that was really received,
    `latency` frames late.

    Attributes:
        active: A gap is on its way, so every block must pass through `splice`.
    """

    def __init__(self, latency: int, channels: int) -> None:
        self.active = False
        self._received = np.ones(latency, bool)  # for each frame on its way
        self._held = np.zeros((0, channels), np.float32)

    def gap(self, out: np.ndarray) -> None:
        """Take the flat output for a block of stand-in silence."""
        self._advance(out, received=False)
        self.active = len(self._held) > 0

    def splice(self, out: np.ndarray) -> None:
        """Correct the flat output for a block that was received."""
        count = self._advance(out, received=True)
        out[:], self._held = self._held[:count].ravel(), self._held[count:]
        self.active = len(self._held) > 0

    def _advance(self, out: np.ndarray, *, received: bool) -> int:
        frames = out.reshape(-1, self._held.shape[1])
        leaving, self._received = np.split(np.append(self._received, np.full(len(frames), received)), [len(frames)])
        self._held = np.concatenate([self._held, frames[leaving]])
        return len(frames)
