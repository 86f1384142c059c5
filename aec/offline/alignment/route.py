"""From the paths that follow each other to a time map, as where a loopback records nothing during silence.

Each jump is measured to the sample, so that the filter can go on with the echo path that it has learned.
"""

import itertools
import statistics

import numpy as np

from aec.dsp.fft import rfft
from aec.dsp.gcc_phat import PAUSE, RATE, SILENCE, whiten
from aec.offline.alignment.coarse import Coarse
from aec.offline.alignment.paths import WINDOW, Match, Path
from aec.offline.alignment.timemap import TimeMap

EARLY, TAPS = RATE // 100, RATE // 20  # of an impulse response: before its direct sound, and in all
OVERSAMPLING = 64
SAME_PATH = 0.4  # the correlation of two impulse responses
SETTLED = 4  # matches beside a jump: enough to say at which lag the echo lies, and whether its path is another


def follow(source: Coarse, target: Coarse, route: list[Path]) -> tuple[TimeMap, list[float]]:
    """A map under which the echo keeps the delay that it first has, and the times from which it has a new path."""
    starts_s, lags_s, restarts_s = [0.0], [route[0].matches[0].lag / RATE], []
    for before, after in itertools.pairwise(path.matches for path in route):
        last, first = _settled(before[::-1]), _settled(after)
        # A match next to a jump may be only partly on its side, so each is taken with one more second.
        old = _response(source, target, last.start - RATE, last.length + RATE, last.lag)
        new = _response(source, target, first.start, first.length + RATE, first.lag)
        shift, likeness = _shift(old, new)
        starts_s.append(max(starts_s[-1], _moment(source, target, last, first, old, new) / RATE))
        lags_s.append(lags_s[-1] + (first.lag - last.lag + shift * (likeness > SAME_PATH)) / RATE)
        if likeness <= SAME_PATH and min(len(before), len(after)) >= SETTLED:
            restarts_s.append(starts_s[-1])
    return TimeMap(tuple(starts_s), tuple(lags_s)), restarts_s


def _settled(matches: list[Match]) -> Match:
    """The first, at the lag of its neighbours: one second alone may favour a reflection."""
    return matches[0]._replace(lag=statistics.median_low(match.lag for match in matches[:SETTLED]))


def _moment(far: Coarse, mic: Coarse, before: Match, after: Match, old: np.ndarray, new: np.ndarray) -> int:
    """The microphone's sample from which the `new` response explains it better than the `old`."""
    skipped = max(0, before.lag - after.lag)  # of the far end, whose echo is not in the microphone
    last = after.end - after.lag - skipped
    first = min(max(before.start - before.lag, last - 4 * WINDOW), last - RATE)
    evidence = _evidence(far, mic, first, last - first, before.lag, old)
    evidence -= _evidence(far, mic, first + skipped, last - first, after.lag, new)
    return first + int(np.cumsum(evidence).argmax()) + skipped + after.lag


def _whitened(far: Coarse, mic: Coarse, start: int, count: int, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The microphone from `start` on, and all of the far end that `TAPS` need to make its echo."""
    played = far.samples(start - lag + EARLY - TAPS + 1, count + TAPS - 1)
    return whiten(played, PAUSE), whiten(mic.samples(start, count), 0)


def _response(far: Coarse, mic: Coarse, start: int, count: int, lag: int) -> np.ndarray:
    played, heard = _whitened(far, mic, start, count, lag)
    return np.correlate(played, heard)[::-1] / (played @ played + SILENCE)


def _evidence(far: Coarse, mic: Coarse, far_start: int, count: int, lag: int, response: np.ndarray) -> np.ndarray:
    """For each far sample, the log-likelihood ratio that its echo comes at `lag`."""
    played, heard = _whitened(far, mic, far_start + lag, count, lag)
    echo = np.convolve(played, response, "valid")
    return echo * (heard - echo / 2)


def _shift(old: np.ndarray, new: np.ndarray) -> tuple[float, float]:
    """By how many samples `new` is the later, and the correlation of the two there."""
    size = 2 * TAPS
    products = np.fft.irfft(rfft(new, size) * rfft(old, size).conj(), size * OVERSAMPLING)
    shifts = np.arange(-EARLY * OVERSAMPLING, EARLY * OVERSAMPLING)
    best = shifts[products[shifts].argmax()]
    likeness = OVERSAMPLING * products[best] / (np.linalg.norm(old) * np.linalg.norm(new) + SILENCE)
    return float(best / OVERSAMPLING), float(likeness)
