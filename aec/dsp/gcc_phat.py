"""Generalised cross-correlation with the phase transform (GCC-PHAT): `whiten` two signals, then `correlate` them.

The transform is taken frame by frame, so that quiet moments count as much as loud ones.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.dsp.fft import rfft
from aec.dsp.stft import istft, sine_window, stft

RATE = 4000  # Hz: enough of speech and music for the purpose, and cheap
BAND_HZ = 150, 1850
FRAME = 256
PAUSE = 0.3  # of a frequency's mean magnitude in the far end: what is weaker counts for less
SILENCE = 1e-7  # a magnitude under the rounding of 24 bits
SURROUNDINGS = 1024  # samples
FOUND = 8.0  # the prominence of a match: unrelated speech reaches 6, and an echo usually twice this
OVER_EARLIER = 1.3  # a peak must be so many times an earlier one
_WINDOW = sine_window(FRAME)


def band_spectra(samples: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Half-overlapping frames, the first centred on sample 0, with nothing outside the band."""
    size = len(window)
    spectra = stft(np.pad(samples, (size // 2, size)), window, size // 2)
    spectra[:, : -(-BAND_HZ[0] * size // RATE)] = spectra[:, BAND_HZ[1] * size // RATE + 1 :] = 0
    return spectra


def whiten(samples: np.ndarray, pause: float) -> np.ndarray:
    """Keep only the phases, but fade what is under `pause` times its frequency's mean magnitude."""
    spectra = band_spectra(samples, _WINDOW)
    magnitudes = np.abs(spectra)
    spectra *= 1 / (magnitudes + (pause * magnitudes.mean(axis=0) + SILENCE))
    return istft(spectra, _WINDOW)[: len(samples)]


def correlate(segments: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """The correlation's power at each place where the rows of `segments`, end to end, can start in `signal`.

    Clock drift smears the peak of a long correlation, so the rows are correlated apart and added as powers.
    """
    size = segments.shape[1]
    places = len(signal) - segments.size
    count = -(-places // size)
    padded = np.pad(signal, (0, -len(signal) % size))
    windows = rfft(sliding_window_view(padded, 2 * size)[::size])
    power = np.zeros((count, size), windows.real.dtype)
    for row, segment in enumerate(rfft(segments, 2 * size).conj()):
        power += np.fft.irfft(windows[row : row + count] * segment)[:, :size] ** 2
    return power.ravel()[:places]


def prominences(segment: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """For each place where the whitened `segment` can start in `signal`: the correlation in standard deviations.

    Chance gives higher peaks where the signal is loud, so each is held against its surroundings too.
    """
    power = correlate(segment[None], signal)
    blocks = np.pad(power, (0, -len(power) % SURROUNDINGS)).reshape(-1, SURROUNDINGS)
    chance = np.maximum(blocks.mean(axis=1, keepdims=True), power.mean()) + SILENCE**2
    return np.sqrt(blocks / chance).ravel()[: len(power)]


def first_peak(segment: np.ndarray, signal: np.ndarray) -> tuple[int, float]:
    """The place and prominence of `segment` in `signal`. Audio may repeat, so the first good place wins."""
    if len(signal) <= len(segment):
        return 0, 0.0
    heights = prominences(segment, signal)
    first = int(np.argmax(heights * OVER_EARLIER >= heights.max()))
    place = first + int(heights[first : first + SURROUNDINGS].argmax())
    return place, float(heights[place])
