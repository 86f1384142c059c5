"""Following another clock, at no cost while there is nothing to follow."""

import numpy as np

from aec.dsp.resampler import Resampler


class DriftResampler:
    """A resampler that is bypassed while the rates are equal and `trim` is 0. A switch errs by about a sample.

    A block may be kept or passed on as it is, so it must not be changed afterwards.
    """

    def __init__(self, from_rate: int, to_rate: int, channels: int) -> None:
        self.trim = 0.0
        self._resampler = Resampler(from_rate, to_rate, channels)
        self._is_engaged = self._rates_differ = from_rate != to_rate
        self._lag = round(self._resampler.lag_s * from_rate)
        self._last = np.zeros((0, channels), np.float32)

    @property
    def lag_s(self) -> float:
        return self._resampler.lag_s if self._is_engaged else 0.0

    def __call__(self, block: np.ndarray) -> np.ndarray:
        last, self._last = self._last, block
        was_engaged, self._is_engaged = self._is_engaged, self._rates_differ or self.trim != 0
        if not self._is_engaged:
            return np.concatenate([last[-self._lag :], block]) if was_engaged else block
        self._resampler.trim = self.trim
        if was_engaged:
            return self._resampler(block)
        context = last[-self._lag :]
        return self._resampler(np.concatenate([context, block]))[len(context) + self._lag :]
