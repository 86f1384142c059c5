"""The steady ratio between two recordings' clocks, whatever their offset.

A delay leaves the magnitude spectrum of a long excerpt as it is, and a room changes it only smoothly. A wrong rate
scales it, which on a logarithmic axis of frequency is a shift. So one correlation tries every ratio: a Fourier-Mellin
transform.
"""

import numpy as np

from aec.dsp.fft import rfft
from aec.dsp.gcc_phat import BAND_HZ, PAUSE, RATE, SILENCE, SURROUNDINGS, whiten

EXCERPT = 1 << 18  # samples: about a minute, of which the two must share a good part
MAX_STRETCH = 6.1  # either way, as from 8 to 48 kHz
NEARLY_RIGHT = 0.025  # as the rate of any clock is
FOUND = 5  # standard deviations. Chance seldom gives more, and its ratio then fails the search for the lag


def find_stretch(source: np.ndarray, target: np.ndarray) -> float | None:
    """How many times as long the sound of `source` lasts in `target`, to a few parts in a million."""
    size = 1 << max(len(source), len(target), RATE).bit_length()
    hertz = np.geomspace(*BAND_HZ, 2 * size)
    step = np.log(hertz[1] / hertz[0])

    def transform(samples: np.ndarray) -> np.ndarray:
        magnitudes = np.abs(rfft(whiten(samples, PAUSE), size))
        scaled = np.interp(hertz * size / RATE, np.arange(len(magnitudes)), magnitudes)
        # The low frequencies have more points on this axis than they have independent bins.
        return rfft(((scaled - scaled.mean()) * np.sqrt(hertz / RATE)).astype(np.float32), 4 * size)

    products = np.fft.irfft(transform(source).conj() * transform(target))
    reach = SURROUNDINGS * int(np.ceil(np.log(MAX_STRETCH) / step / SURROUNDINGS))
    blocks = np.concatenate([products[-reach:], products[:reach]]).reshape(-1, SURROUNDINGS)
    scores = (blocks - blocks.mean(axis=1, keepdims=True)) / (blocks.std(axis=1, keepdims=True) + SILENCE)
    near = round(np.log(1 + NEARLY_RIGHT) / step)
    scores.ravel()[reach - near : reach + near] += 1  # so few ratios give chance fewer tries
    return float(np.exp((reach - scores.argmax()) * step)) if scores.max() > FOUND else None
