"""The one rule for which of two recordings holds the original of a sound that they share.

Neither the lag's sign nor the level can say, as the starts and the gains of two files are unknown. Two facts of
physics can: a room's reflections follow its direct sound, and an effect holds all of its cause.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from aec.dsp.gcc_phat import RATE, SILENCE, band_spectra, whiten
from aec.dsp.stft import power, sine_window

CLEAR_DB = 1  # of evidence. A digital copy gives less, either way
REFLECTIONS = np.arange(RATE * 4 // 1000, RATE * 60 // 1000)  # where a room's are, after the direct sound
FLOOR = 10 ** (-30 / 20)  # against a response's peak or a signal's level: what is weaker is the estimate's own noise
_WINDOW = sine_window(1024) ** 2


class Evidence(NamedTuple):
    """Each is positive if the source caused the target, and negative for the reverse."""

    room_db: float  # how much more the target rings after the source than the source after the target
    whole_db: float  # how much more of the target the source lacks than the reverse

    @property
    def forward_db(self) -> float:
        return self.room_db + self.whole_db


def evidence(source: np.ndarray, target: np.ndarray, whitened: Sequence[np.ndarray] = ()) -> Evidence:
    """From a second or more of each at `RATE`, aligned to within a few milliseconds. They may come `whitened` too."""
    whitened = whitened or [whiten(each, 0) for each in (source, target)]
    x, y, white_x, white_y = (band_spectra(each, _WINDOW) for each in (source, target, *whitened))
    return Evidence(2 * (_tail_db(white_x, white_y) - _tail_db(white_y, white_x)), _added_db(y, x) - _added_db(x, y))


def _transfer(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (y * x.conj()).sum(axis=0) / (power(x).sum(axis=0) + SILENCE**2)


def _tail_db(x: np.ndarray, y: np.ndarray) -> float:
    """By how much the response from `x` to `y` is stronger after its peak than before."""
    response = np.abs(np.fft.irfft(_transfer(x, y)))
    # A mean of decibels, so that one more peak, as after a jump in the delay, counts for little.
    level = 20 * np.log10(response + FLOOR * response.max() + SILENCE)
    return float(np.mean(level[REFLECTIONS] - level[-REFLECTIONS]))


def _added_db(x: np.ndarray, y: np.ndarray) -> float:
    """How much sound it adds to `y` to subtract `x` from it, as a mean over time. A true cause adds none."""
    before, after = power(y).sum(axis=1), power(y - _transfer(x, y) * x).sum(axis=1)
    floor = FLOOR**2 * before.mean() + SILENCE**2
    return float(np.maximum(0, 10 * np.log10((after + floor) / (before + floor))).mean())
