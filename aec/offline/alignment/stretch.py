"""The steady ratio between two recordings' clocks, whatever their offset.

A delay leaves the magnitude spectrum of a long excerpt as it is, and a room changes it only smoothly. A wrong rate
scales it, which on a logarithmic axis of frequency is a shift. So one correlation tries every ratio: a Fourier-Mellin
transform.
"""

import numpy as np

from aec.dsp.fft import rfft
from aec.dsp.gcc_phat import BAND_HZ, PAUSE, RATE, SILENCE, SURROUNDINGS, whiten
from aec.dsp.quantile import quantile
from aec.offline.alignment.cause import FLOOR
from aec.offline.alignment.coarse import Coarse, coarse
from aec.offline.alignment.paths import Path, find_paths
from aec.offline.alignment.peaks import APART, STEP

DRIFTING = 150e-6  # a canceller follows less by itself
EXCERPT = (1 << 18) - 1  # samples: about a minute, of which the two must share a good part
MAX_STRETCH = 6.1  # either way, as from 8 to 48 kHz
NOTE = 25  # bins over which a spectrum is levelled: notes alone would match at any musical interval
FOUND = 5  # standard deviations. Chance seldom gives more, and its ratio then fails the search for the lag


def retimed(source: Coarse, target: Coarse, paths: list[Path]) -> tuple[float, Coarse, list[Path]]:
    """The stretch under which `source` explains most of `target`, and `source` and its `paths` under that.

    Only then does a path show its direction, as drift blurs a copy like a room.
    """
    starts = [(0, 0), *[(source.frames // 2, target.frames // 2)] * (target.frames > EXCERPT)]
    if paths and (half := len(paths[0].matches) // 2):
        times, lags = np.array([(match.start, match.lag) for match in paths[0].matches]).T
        slope = quantile((lags[half:] - lags[:-half]) / np.maximum(times[half:] - times[:-half], RATE), 0.5)
        starts = [(times[0] - lags[0], times[0])] if abs(slope) > DRIFTING or np.ptp(lags) > APART else []
    for one, other in starts:
        ends = (source, one), (target, other)
        stretch = find_stretch(*(each.samples(at, min(EXCERPT, each.frames - at)) for each, at in ends))
        if stretch and abs(stretch - 1) * target.frames > STEP:
            (stretched,) = coarse(source.signal().at(RATE, stretch))
            if _explained(found := find_paths(stretched, target)) > _explained(paths):
                return stretch, stretched, found
    return 1, source, paths


def find_stretch(source: np.ndarray, target: np.ndarray) -> float | None:
    """How many times as long the sound of `source` lasts in `target`, to a few parts in a million."""
    size = 1 << max(len(source), len(target), RATE).bit_length()
    hertz = np.geomspace(*BAND_HZ, 2 * size)
    step = np.log(hertz[1] / hertz[0])

    def transform(samples: np.ndarray) -> np.ndarray:
        magnitudes = np.abs(rfft(whiten(samples, PAUSE), size))
        magnitudes /= np.convolve(magnitudes, np.ones(NOTE, np.float32), "same") + SILENCE
        scaled = np.interp(hertz * size / RATE, np.arange(len(magnitudes)), magnitudes)
        # The low frequencies have more points on this axis than they have independent bins.
        return rfft(((scaled - scaled.mean()) * np.sqrt(hertz / RATE)).astype(np.float32), 4 * size)

    products = np.fft.irfft(transform(source).conj() * transform(target))
    reach = SURROUNDINGS * int(np.ceil(np.log(MAX_STRETCH) / step / SURROUNDINGS))
    blocks = np.concatenate([products[-reach:], products[:reach]]).reshape(-1, SURROUNDINGS)
    scores = (blocks - blocks.mean(axis=1, keepdims=True)) / (blocks.std(axis=1, keepdims=True) + SILENCE**2)
    return float(np.exp((reach - scores.argmax()) * step)) if scores.max() > FOUND else None


def _explained(paths: list[Path]) -> float:
    """By the best match in each second. A faint one counts a little."""
    matches = sorted((match for path in paths for match in path.matches), key=lambda match: match.share)
    return sum({match.start: max(match.share, FLOOR) for match in matches}.values())
