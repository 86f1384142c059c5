"""Spectra with the same frames and bands at every sample rate, and operations on their powers."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.dsp.stft import istft, power, sine_window, stft

FRAME_RATE = 50  # frames a second; each lasts two hops
# fmt: off
EDGES_HZ = np.array([
    0, 100, 175, 250, 325, 400, 500, 600, 700, 800, 925, 1075, 1250, 1450, 1675, 1925, 2200, 2500, 2850, 3250, 3700,
    4300, 5000, 5900,
])
# fmt: on
BANDS = len(EDGES_HZ)
SPEECH = slice(1, 20)  # the bands that every rate and codec carries
SILENCE = 1e-15  # a power under the rounding of 24 bits


class Bands:
    """Frame `k` is centred on sample `k * hop`, so `n + 1` frames restore the `n` hops between their centres."""

    def __init__(self, rate: int) -> None:
        self.hop = round(rate / FRAME_RATE)
        self._window = sine_window(2 * self.hop)
        self._band_of_bin = np.searchsorted(EDGES_HZ, np.fft.rfftfreq(2 * self.hop, 1 / rate), "right") - 1

    def powers(self, samples: np.ndarray) -> np.ndarray:
        """`(n + 2) * hop` samples become `(n + 1, bands)`. A frame's bands add up to its mean square."""
        firsts = np.flatnonzero(np.diff(self._band_of_bin, prepend=-1))
        return np.add.reduceat(power(stft(samples, self._window, self.hop)), firsts, axis=1) / self.hop**2

    def masked(self, samples: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """With a gain for each frame and band, and without the first and the last hop."""
        return istft(stft(samples, self._window, self.hop) * mask[:, self._band_of_bin], self._window)


def to_db(powers: np.ndarray) -> np.ndarray:
    return 10 * np.log10(powers + SILENCE)


def to_power(level_db: np.ndarray | float) -> np.ndarray:
    return np.exp(np.asarray(level_db, np.float32) * np.float32(np.log(10) / 10))


def neighbours(values: np.ndarray, before: int, after: int) -> np.ndarray:
    """Each row's surroundings in time, along a new first axis."""
    padded = np.concatenate([values[:1].repeat(before, axis=0), values, values[-1:].repeat(after, axis=0)])
    return np.moveaxis(sliding_window_view(padded, before + after + 1, axis=0), -1, 0)


def widened(flags: np.ndarray, lead: int, hangover: int) -> np.ndarray:
    """True from `lead` places before each true one until `hangover` after it."""
    return np.asarray(neighbours(flags, hangover, lead).any(axis=0))


def runs(flags: np.ndarray, step: int = 1) -> list[list[int]]:
    """The start and the end of each run of true values, each of which lasts `step`."""
    return list((step * np.flatnonzero(np.diff(flags, prepend=False, append=False))).reshape(-1, 2).tolist())


def nearest(times: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """For each of `wanted`, the index of the nearest of `times`, which are in order."""
    return np.searchsorted((times[1:] + times[:-1]) / 2, wanted)
