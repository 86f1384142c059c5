"""The lags at which two tracks share sound, all along their length.

Every pair has to be searched, over minutes, and most pairs of a remote recording share nothing. So new lags are
proposed by spectral flux, which is a hundred times cheaper than waveforms, and GCC-PHAT only confirms them.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.dsp.fft import rfft
from aec.offline.tracks.bands import FRAME_RATE, SPEECH, to_db
from aec.offline.tracks.moments import REACH_S, SHARED, shared_moments
from aec.offline.tracks.track import MOMENT, Track

MAX_OFFSET_S = 15 * 60
WINDOW = 16  # moments that are searched for together: about 5 s
FRAMES = WINDOW * MOMENT
WINDOWS_AT_ONCE = 64
MIN_PEAK = 4.5  # standard deviations
LAGS = 3  # that are tried in a window: a call has one for each direction, and a jump leaves two
MIN_MOMENTS, SAME_LAG_S = 3, 0.001  # so many with one lag are no accident


def find_shared(first: Track, second: Track) -> np.ndarray:
    """All their `SHARED` moments, in order."""
    windows = range(-(-len(first.levels) // WINDOW))
    proposer, anchors, recent = _Proposer(first, second), [], [0.0]
    sounding = first.sounding()
    for window in windows:
        if not sounding[window * WINDOW :][:WINDOW].any():
            continue
        for lag_s in itertools.chain(recent, proposer.lags_s(window)):
            if (found_s := _agreed(shared_moments(first, second, window * WINDOW, WINDOW, [lag_s]))) is not None:
                anchors.append((window, found_s))
                recent = _distinct([found_s, *recent])
                break
    if not anchors:
        return np.zeros(0, SHARED)
    places, lags_s = np.array(anchors).T
    nearby = (_distinct(lags_s[np.abs(places - window).argsort()].tolist()) for window in windows)
    return np.concatenate([shared_moments(first, second, n * WINDOW, WINDOW, each) for n, each in enumerate(nearby)])


def _agreed(moments: np.ndarray) -> float | None:
    """The lag that most have, if enough do. Two people who keep time match in flux, but not in this."""
    lags_s = moments["lag_s"]
    counts = (np.abs(lags_s - lags_s[:, None]) <= SAME_LAG_S).sum(axis=1)
    return float(lags_s[counts.argmax()]) if counts.max(initial=0) >= MIN_MOMENTS else None


def _distinct(lags_s: list[float]) -> list[float]:
    """The first few that do not cover each other."""
    kept: list[float] = []
    for lag_s in lags_s:
        if len(kept) < LAGS and all(abs(lag_s - other) > REACH_S / 2 for other in kept):
            kept.append(lag_s)
    return kept


class _Proposer:
    """Correlates a window's flux with all of the second track that is within reach."""

    def __init__(self, first: Track, second: Track) -> None:
        self._first, self._second, self._group = first, second, -1

    def lags_s(self, window: int) -> Iterator[float]:
        if window // WINDOWS_AT_ONCE != self._group:
            self._transform(window // WINDOWS_AT_ONCE)
        flux = _flux(self._first, window * FRAMES, FRAMES)
        spectrum, energy = (rfft(each, 2 * FRAMES, axis=0).conj() for each in (flux, np.square(flux).sum(axis=1)))
        products = np.fft.irfft(np.einsum("wfb,fb->wf", self._spectra, spectrum))[:, :FRAMES].ravel()
        variances = np.maximum(np.fft.irfft(self._energies * energy)[:, :FRAMES].ravel(), 0)
        # By chance, the product varies as if a fifth of the cells were independent.
        scores = products / np.sqrt(5 * variances / flux.shape[1] + 1)
        for _ in range(LAGS):
            if scores[index := int(scores.argmax())] < MIN_PEAK:
                return
            yield (self._start + index - window * FRAMES) / FRAME_RATE
            scores[max(0, index - MOMENT) : index + MOMENT] = 0

    def _transform(self, group: int) -> None:
        """For overlap-save."""
        reach, span = MAX_OFFSET_S * FRAME_RATE, WINDOWS_AT_ONCE * FRAMES
        self._group, self._start = group, max(-FRAMES, group * span - reach)
        count = max(0, min(self._second.frames, (group + 1) * span + reach) - self._start) // FRAMES + 2
        flux = _flux(self._second, self._start, count * FRAMES)
        self._spectra = rfft(sliding_window_view(flux, 2 * FRAMES, axis=0)[::FRAMES]).swapaxes(1, 2).copy()
        self._energies = rfft(sliding_window_view(np.square(flux).sum(axis=1), 2 * FRAMES)[::FRAMES])


def _flux(track: Track, start: int, count: int) -> np.ndarray:
    """How each speech band rises or falls, from -1 to 1. Gain and colour do not change it, and noise gives nearly 0."""
    levels_db = to_db(np.maximum(track.powers(start - 1, count + 2), 2 * track.noise)[:, SPEECH])
    change = np.tanh((levels_db[2:] - levels_db[:-2]) / 6)
    return change - 0.7 * change.mean(axis=1, keepdims=True)  # any two syllables share their overall rise and fall
