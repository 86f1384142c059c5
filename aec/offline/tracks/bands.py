"""A short-time Fourier transform with the same frames and bands at every sample rate, and operations on band levels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.dsp.fft import rfft

FRAME_RATE = 50  # frames a second; each lasts two hops
# fmt: off
EDGES_HZ = np.array([
    0, 100, 175, 250, 325, 400, 500, 600, 700, 800, 925, 1075, 1250, 1450, 1675, 1925,
    2200, 2500, 2850, 3250, 3700, 4300, 5000, 5900, 7200, 10000, 14000,
])
# fmt: on
BANDS = len(EDGES_HZ)
SPEECH = slice(1, 20)  # the bands that every rate and codec carries
SILENCE_DB, DIGITAL_SILENCE_DB = -150, -130
DECAY_DB = 1.6  # a frame, which is a reverberation time of 0.75 s
EARLY_DB = 3  # by which the reverberation starts under the sound itself


class Stft:
    """Frame `k` is centred on sample `k * hop`, so `n + 1` frames restore the `n` hops between their centres."""

    def __init__(self, rate: int) -> None:
        self.hop = round(rate / FRAME_RATE)
        self._window = np.sin(np.pi * np.arange(2 * self.hop) / (2 * self.hop)).astype(np.float32)
        self._band_of_bin = np.searchsorted(EDGES_HZ, np.fft.rfftfreq(2 * self.hop, 1 / rate), "right") - 1
        members = self._band_of_bin[:, None] == np.arange(BANDS)
        self.bins = members.sum(axis=0)  # in each band: none above half the rate
        self._sums = (members / self.hop**2).astype(np.float32)

    def analyse(self, samples: np.ndarray) -> np.ndarray:
        """`(n + 2) * hop` samples of each channel become `(n + 1, channels, bins)`."""
        frames = sliding_window_view(samples, 2 * self.hop, axis=0)[:: self.hop]
        return rfft(frames * self._window).astype(np.complex64, copy=False)

    def synthesise(self, spectra: np.ndarray) -> np.ndarray:
        """The inverse of `analyse`, without the first and the last hop."""
        frames = np.fft.irfft(spectra).astype(np.float32, copy=False) * self._window
        hops = frames[:-1, :, self.hop :] + frames[1:, :, : self.hop]
        return hops.transpose(0, 2, 1).reshape(-1, spectra.shape[1])

    def powers(self, spectra: np.ndarray) -> np.ndarray:
        """`(frames, BANDS)`, averaged over the channels. A frame's bands add up to its mean square."""
        return (spectra.real**2 + spectra.imag**2).mean(axis=1) @ self._sums

    def per_bin(self, bands: np.ndarray) -> np.ndarray:
        """A value for each band, as a factor for spectra."""
        return bands.astype(np.float32)[:, None, self._band_of_bin]


def to_db(power: np.ndarray) -> np.ndarray:
    return 10 * np.log10(power + 10 ** (SILENCE_DB / 10))


def to_power(level_db: np.ndarray | float) -> np.ndarray:
    return np.exp(np.asarray(level_db, np.float32) * np.float32(np.log(10) / 10))


def neighbours(values: np.ndarray, before: int, after: int) -> np.ndarray:
    """Each frame's surroundings in time, along a new first axis."""
    padded = np.concatenate([values[:1].repeat(before, axis=0), values, values[-1:].repeat(after, axis=0)])
    return np.moveaxis(sliding_window_view(padded, before + after + 1, axis=0), -1, 0)


def widened(flags: np.ndarray, lead: int, hangover: int) -> np.ndarray:
    """True from `lead` frames before each true one until `hangover` after it, as a column."""
    return np.asarray(neighbours(flags, hangover, lead).any(axis=0))[:, None]


def reverberated(level_db: np.ndarray) -> np.ndarray:
    """An upper envelope for a sound as another microphone hears it: a frame early or late, and with a decay."""
    slope = DECAY_DB * np.arange(len(level_db), dtype=np.float32)[:, None]
    decay = np.maximum.accumulate(level_db + slope) - slope - EARLY_DB
    return np.maximum(neighbours(level_db, 1, 1).max(axis=0), decay)


def flux(level_db: np.ndarray, floor_db: np.ndarray) -> np.ndarray:
    """How each speech band rises or falls, from -1 to 1. Gain and colour do not change it, and noise gives nearly 0."""
    before, _, after = neighbours(np.maximum(level_db, floor_db + 3)[:, SPEECH], 1, 1)
    change = np.tanh((after - before) / 6)
    return change - 0.7 * change.mean(axis=1, keepdims=True)  # any two syllables share their overall rise and fall


def quantile_where(values: np.ndarray, where: np.ndarray, quantile: float, default: np.ndarray | float) -> np.ndarray:
    """Of the chosen values in each row, or `default` if none is chosen."""
    counts = where.sum(axis=1)
    ordered = np.sort(np.where(where, values, np.inf))
    return np.where(counts > 0, ordered[np.arange(len(counts)), (quantile * counts).astype(int)], default)


def noise_floor(powers: np.ndarray) -> np.ndarray:
    """Each band's power in the pauses, by minimum statistics. A little digital silence, as at a start, is no pause."""
    sounding = to_db(powers.sum(axis=1)) > DIGITAL_SILENCE_DB
    smoothed = neighbours(powers[sounding] if sounding.mean() > 0.7 else powers, 2, 2).mean(axis=0)
    return 1.5 * np.quantile(smoothed, 0.05, axis=0)  # the factor undoes the quantile's bias
