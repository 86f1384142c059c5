"""The lags at which two tracks share sound, all along their length.

Every pair has to be searched, over minutes, and most pairs of a remote recording share nothing. So new lags are
proposed by spectral flux, which is a hundred times cheaper than waveforms, and GCC-PHAT only confirms them.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.dsp.fft import rfft
from aec.dsp.gcc_phat import RATE
from aec.offline.alignment.paths import find_paths
from aec.offline.tracks.analysis.moments import (
    MIN_MOMENTS,
    MIN_SCORE,
    REACH_S,
    SAME_LAG_S,
    SHARED,
    SIZE,
    probe,
    shared_moments,
)
from aec.offline.tracks.analysis.track import MOMENT, Track
from aec.offline.tracks.bands import FRAME_RATE, SPEECH, to_db

MAX_OFFSET_S = 15 * 60
WINDOW = 16  # moments that are searched for together: about 5 s
FRAMES = WINDOW * MOMENT
WINDOWS_AT_ONCE = 64
MIN_PEAK = 4.5  # standard deviations
PATIENCE, STRIDE = 24, 3  # after so many windows without a new lag, only one in so many is searched
LAGS = 3  # that are tried in a window: a call has one for each direction, and a jump leaves two


def find_shared(first: Track, second: Track, thorough_s: float) -> np.ndarray:
    """All their `SHARED` moments, in order. An echo that is too faint for flux is found within `thorough_s`."""
    if anchors := list(_anchors(first, second)):
        places, lags_s = np.array(anchors).T
        windows = range(0, len(first.levels), WINDOW)
        nearby = (_distinct(lags_s[np.abs(places - start).argsort()].tolist()) for start in windows)
        return np.concatenate(
            [shared_moments(first, second, *each, WINDOW) for each in zip(nearby, windows, strict=True)]
        )
    return _faint(first, second, thorough_s)


def _anchors(first: Track, second: Track) -> Iterator[tuple[int, float]]:
    """A window's first moment, and a lag that holds there. New lags are sought for what the recent ones leave over."""
    proposer, recent, loud, fruitless = _Proposer(first, second), [0.0], first.sounding, 0
    for start in range(0, len(loud), WINDOW):
        left = set((start + np.flatnonzero(loud[start : start + WINDOW])).tolist())
        fruitless += 1
        searches = fruitless <= PATIENCE or fruitless % STRIDE == 0
        for lag_s in itertools.chain(recent, proposer.lags_s(start // WINDOW) if searches else ()):
            if len(left) < MIN_MOMENTS:
                break
            moments = shared_moments(first, second, [lag_s], start, WINDOW)
            indices = first.moments_at(moments["time_s"])
            if (found_s := _agreed(moments[np.isin(indices, list(left))])) is not None:
                yield start, found_s
                fruitless *= lag_s in recent
                recent = _distinct([found_s, *recent])
                left -= set(indices.tolist())


def _faint(first: Track, second: Track, reach_s: float) -> np.ndarray:
    """By the search of `aec process`, which adds up seconds. At a known lag, a lower peak is enough."""
    found = [np.zeros(0, SHARED)]
    for path in find_paths(first.coarse, second.coarse, max_offset_s=reach_s):
        for match in path.matches:
            start, count = round((match.start - match.lag) / SIZE), match.length // SIZE
            found.append(probe(first, second, match.lag / RATE, start, count, SAME_LAG_S))
    moments = np.concatenate([each[each["score"] > MIN_SCORE / 2] for each in found])
    moments = moments[first.sounding[first.moments_at(moments["time_s"])]]
    return moments[np.unique(moments["time_s"], return_index=True)[1]]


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
        count = max(0, min(self._second.spectrum.frames, (group + 1) * span + reach) - self._start) // FRAMES + 2
        flux = _flux(self._second, self._start, count * FRAMES)
        self._spectra = rfft(sliding_window_view(flux, 2 * FRAMES, axis=0)[::FRAMES]).swapaxes(1, 2).copy()
        self._energies = rfft(sliding_window_view(np.square(flux).sum(axis=1), 2 * FRAMES)[::FRAMES])


def _flux(track: Track, start: int, count: int) -> np.ndarray:
    """How each speech band rises or falls, from -1 to 1. Gain and colour do not change it, and noise gives nearly 0."""
    levels_db = to_db(np.maximum(track.spectrum.read(start - 1, count + 2), 2 * track.noise)[:, SPEECH])
    change = np.tanh((levels_db[2:] - levels_db[:-2]) / 6)
    return change - 0.7 * change.mean(axis=1, keepdims=True)  # any two syllables share their overall rise and fall
