"""The lags at which two tracks share sound, all along their length.

Every pair has to be searched, over minutes, and most pairs of a remote recording share nothing. So the search
correlates spectral flux, which is a hundred times cheaper than waveforms, and GCC-PHAT only confirms what it finds.
"""

import bisect
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.dsp.fft import rfft
from aec.offline.alignment import correlation
from aec.offline.alignment.scan import MIN_SCORE
from aec.offline.tracks.bands import FRAME_RATE
from aec.offline.tracks.levels import Levels

MAX_OFFSET_S = 15 * 60
WINDOW = 256  # frames with one lag: about 5 s
WINDOWS_AT_ONCE = 64
MIN_PEAK = 4.5  # standard deviations
PEAKS = 3  # kept of each window
JITTER, MAX_DRIFT = 0.1 * FRAME_RATE, 1e-3  # by which the lags of one path may differ, in frames and for each frame
MAX_PAUSE = 5 * 60 * FRAME_RATE  # drift is allowed for over this long
ROUND_TRIP = 3 * FRAME_RATE  # the longest between two paths at one time. Further ones are repeats, as of a jingle
SAMPLES_PER_FRAME = correlation.RATE // FRAME_RATE


class Match(NamedTuple):
    """A window of the first track that is found in the second."""

    frame: int  # its centre
    lag: float  # frames by which the second track is later
    score: float


Path = list[Match]  # whose lags follow on from each other
Route = list[Path]  # one after the other in time, with a jump between each two


def find_routes(first: Levels, second: Levels) -> list[Route]:
    """A room gives one route. A call gives one for each direction in which it echoes."""
    routes: list[Route] = []
    for path in sorted(_paths(_matches(first, second)), key=lambda path: -sum(match.score for match in path)):
        if routes and _is_repeat(path, [other for route in routes for other in route]):
            continue
        if not any(_confirmed(first, second, match) for match in sorted(path, key=lambda match: -match.score)[:3]):
            continue
        route = next((route for route in routes if not any(_overlap(path, other) for other in route)), None)
        if route is None:
            routes.append([path])
        else:
            route.append(path)
    return [sorted(route) for route in routes]


def lag_at(path: Path, frame: float) -> float:
    return float(np.interp(frame, [match.frame for match in path], [match.lag for match in path]))


def probe_lag(source: Levels, target: Levels, frame: float, lag: float, seconds: int) -> tuple[int, int] | None:
    """Where an excerpt of `target`'s waveform around `frame` starts, and its lag in samples, if GCC-PHAT agrees."""
    start, expected = round(frame * SAMPLES_PER_FRAME) - seconds * correlation.RATE // 2, round(lag * SAMPLES_PER_FRAME)
    heard = target.waveform.read(start, seconds * correlation.RATE)[:, 0]
    peak = correlation.find_peak(heard, start, source.waveform, expected, correlation.RATE // 2)
    near = [each for each in (peak, *peak.others) if abs(each.lag - expected) <= JITTER * SAMPLES_PER_FRAME / 2]
    return (start, near[0].lag) if near and near[0].score >= MIN_SCORE else None


def _confirmed(first: Levels, second: Levels, match: Match) -> bool:
    """Two people who keep time with each other match in flux, but not in waveform."""
    return probe_lag(first, second, match.frame + match.lag, match.lag, 6) is not None


def _matches(first: Levels, second: Levels) -> Iterator[Match]:
    reach = MAX_OFFSET_S * FRAME_RATE
    for begin in range(0, first.bands.frames, WINDOWS_AT_ONCE * WINDOW):
        end = min(begin + WINDOWS_AT_ONCE * WINDOW, first.bands.frames)
        low, high = max(-WINDOW, begin - reach), min(second.bands.frames, end + reach)
        if low >= high:
            return
        searched = second.flux(low, (-((low - high) // WINDOW) + 1) * WINDOW)
        # Overlap-save, with the bands last so that a matrix product adds them.
        blocks = rfft(sliding_window_view(searched, 2 * WINDOW, axis=0)[::WINDOW]).transpose(2, 0, 1).copy()
        energies = rfft(sliding_window_view(np.square(searched).sum(axis=1), 2 * WINDOW)[::WINDOW])
        for start in range(begin, end, WINDOW):
            window = first.flux(start, WINDOW)
            spectrum = rfft(window, 2 * WINDOW, axis=0).conj()
            products = np.fft.irfft((blocks @ spectrum[:, :, None])[:, :, 0].T)[:, :WINDOW].ravel()
            energy = rfft(np.square(window).sum(axis=1), 2 * WINDOW).conj()
            variances = np.maximum(np.fft.irfft(energies * energy)[:, :WINDOW].ravel(), 0)
            # By chance, the product varies as if a fifth of the cells were independent.
            scores = products / np.sqrt(5 * variances / window.shape[1] + 1)
            for position, score in _peaks(scores):
                yield Match(start + WINDOW // 2, low + position - start, score)


def _peaks(scores: np.ndarray) -> Iterator[tuple[float, float]]:
    """The highest, each with its position by parabolic interpolation."""
    for _ in range(PEAKS):
        index = int(scores[1:-1].argmax()) + 1
        before, score, after = map(float, scores[index - 1 : index + 2])
        if score < MIN_PEAK:
            return
        yield index + 0.5 * (after - before) / max(2 * score - before - after, abs(after - before), 1e-6), score
        scores[max(0, index - round(JITTER)) : index + round(JITTER) + 1] = 0


def _paths(matches: Iterator[Match]) -> list[Path]:
    paths: list[Path] = []
    by_lag: list[Path] = []  # in the order of their last lags, as hours of chance matches make thousands
    for match in matches:
        at = bisect.bisect(by_lag, match.lag, key=lambda path: path[-1].lag)
        path = min(by_lag[max(0, at - 1) : at + 1], key=lambda path: abs(path[-1].lag - match.lag), default=None)
        pause = match.frame - path[-1].frame if path else 0
        if path and pause and abs(path[-1].lag - match.lag) <= JITTER + MAX_DRIFT * min(pause, MAX_PAUSE):
            path.append(match)
        else:
            paths.append([match])
            by_lag.insert(at, paths[-1])
    return paths


def _is_repeat(path: Path, stronger: list[Path]) -> bool:
    """Whether it is too far from the others for a round trip, and too brief or too simultaneous for a jump."""
    if any(abs(path[0].lag - lag_at(other, path[0].frame)) <= ROUND_TRIP for other in stronger):
        return False
    return len(path) < 2 or any(_overlap(path, other) for other in stronger)


def _overlap(one: Path, other: Path) -> bool:
    """Whether they alternate in time. To meet in one window, as at a jump, is not enough."""
    return one[0].frame < other[-1].frame and other[0].frame < one[-1].frame
