"""Turning peaks down, so that they do not clip."""

import numpy as np

ATTACK_S, RELEASE_S = 0.02, 0.2  # for the gain to cross its whole range
ROUNDING = 1.0001  # a sample at full scale may pass it by this much, and is then better clipped
HEADROOM = 0.99


class Limiter:
    """It looks ahead, so it holds some samples back. Away from peaks above `ceiling`, it changes none.

    Attributes:
        least_gain: The lowest so far.
    """

    def __init__(self, rate: int, channels: int, ceiling: float = 1) -> None:
        self.least_gain = self._gain = 1.0
        self._attack, self._release, self._ceiling = round(ATTACK_S * rate), round(RELEASE_S * rate), ceiling
        self._held = np.zeros((0, channels), np.float32)

    def __call__(self, block: np.ndarray, last: bool = False) -> np.ndarray:
        samples = np.concatenate([self._held, block], dtype=np.float32)
        count = len(samples) if last else max(0, len(samples) - self._attack)
        ready, self._held = samples[:count], samples[count:]
        limit = ROUNDING * self._ceiling
        if not count or (self._gain == 1 and -limit <= samples.min() and samples.max() <= limit):
            return ready
        peaks = np.abs(samples).max(axis=1)
        gains = np.where(peaks > limit, HEADROOM * self._ceiling / np.maximum(peaks, limit), 1)
        gains = _rising_slowly(gains[::-1], self._attack)[::-1]
        gains = _rising_slowly(np.append(self._gain, gains[:count]), self._release)[1:]
        self._gain, self.least_gain = float(gains[-1]), min(self.least_gain, float(gains.min()))
        return ready * gains.astype(np.float32)[:, None]


def _rising_slowly(gains: np.ndarray, samples: int) -> np.ndarray:
    """The highest curve under `gains` that takes at least so many `samples` to rise by 1."""
    ramp = np.arange(len(gains)) / samples
    return (np.minimum.accumulate(gains - ramp) + ramp).round(9)
