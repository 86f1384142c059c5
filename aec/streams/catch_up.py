"""Bringing the far queue back ahead of its echo, after microphone blocks have gone missing.

The queue advances at the microphone's pace, and the player does not wait. So after a gap, the microphone carries
the echo of audio that is still queued, where no search of the past can find it.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from aec.core.spectra.framing import TINY
from aec.core.spectra.intake import ABSURD
from aec.streams.far_queue import FarQueue

RATE = 4000  # at which the two ends are compared
LOW_HZ = 200
PERIODS_PER_S, HEARD_PERIODS = 4, 2  # it looks after each period, at the last two of the microphone
LEVELLING = 64  # samples that share one gain, so that quiet sounds count as much as loud ones
NEAR_S, PAGE_S = 2, 8  # of the queue: the start, which every look covers, and one page of the rest
SURROUNDINGS = 1024  # samples
LEAST_PROMINENCE = 8.0  # of a peak, in standard deviations of the correlation
OVER_NEAR = 1.3  # a peak must be so many times a nearer one, as audio may repeat
EARLY_S = 0.002  # an echo that precedes its cause by less can be removed
CONFIRMING_PERIODS = 4
AGREEMENT_S = 0.001  # between the delays that two looks find
LEAST_DELAY_S = 0.02  # that a skip leaves
PATIENCE, WEARY_PERIODS = 32, 16  # after so many periods in vain, it looks once in so many


class _Peak(NamedTuple):
    prominence: float
    delay_s: float  # negative if the echo came before its cause was taken from the queue


class CatchUp:
    """Looks ahead in the `queue` while the filter fails, and skips to the audio that is being played."""

    def __init__(self, queue: FarQueue, rate: int, earliest_s: float, latest_s: float) -> None:
        """The filter finds delays from `earliest_s` to `latest_s` by itself."""
        self._queue, self._rate, self._earliest_s, self._latest_s = queue, rate, earliest_s, latest_s
        self._past_periods = math.ceil(min(latest_s, PAGE_S) * PERIODS_PER_S) + HEARD_PERIODS
        self.reset()

    def reset(self) -> None:
        self._past: deque[list[np.ndarray]] = deque(maxlen=self._past_periods)  # the blocks of each period
        self._mic: deque[list[np.ndarray]] = deque(maxlen=HEARD_PERIODS)
        self._delay_s = self.skipped_s = 0.0
        self._start_over()
        self._begin_period()

    def _start_over(self) -> None:
        self._sightings: deque[float] = deque(maxlen=CONFIRMING_PERIODS)  # delays that were too early
        self._vain_periods = self._misses = 0

    def _begin_period(self) -> None:
        self._mic.append([])
        self._past.append([])
        self.room = self._rate // PERIODS_PER_S  # the samples that `hear` takes before the next `review`

    def hear(self, mic: np.ndarray, far: np.ndarray) -> None:
        """Keep the `(n, channels)` of both ends that the filter has just been given."""
        self._mic[-1].append(mic)
        self._past[-1].append(far)
        self.room -= len(mic)

    def review(self, delay_s: float | None, channel: int | None) -> None:
        """End a period, with the delay at which the filter is removing the echo, if it is.

        `channel` is the microphone's that is known to carry the echo. Without one, each look tries another.
        """
        if delay_s is not None:
            self._delay_s = delay_s
        if delay_s is not None and delay_s > EARLY_S:
            self._start_over()
        elif self._queue.waiting_s and not self._queue.paused:
            self._vain_periods += 1
            if self._vain_periods < PATIENCE or self._vain_periods % WEARY_PERIODS == 0:
                self._look(channel)
        self._begin_period()

    def _look(self, channel: int | None) -> None:
        """Skip once two looks have found the echo too early, and at the same delay."""
        flushes, heard = self._queue.flushes, _joined(self._mic)
        mic = _coarse(heard[:, [self._misses % heard.shape[1] if channel is None else channel]], self._rate)
        if not mic.any() or not np.abs(mic).max() < ABSURD:
            self._misses += heard.shape[1] > 1
            return
        peak = self._search(mic, self._misses // (heard.shape[1] if channel is None else 1))
        if peak.prominence < LEAST_PROMINENCE or peak.delay_s > self._earliest_s - EARLY_S:
            self._misses += 1
        elif all(abs(peak.delay_s - delay_s) > AGREEMENT_S for delay_s in self._sightings):
            self._sightings.append(peak.delay_s)
            self._vain_periods = min(self._vain_periods, PATIENCE - CONFIRMING_PERIODS)
        else:
            aim_s = max(min(max(self._delay_s, LEAST_DELAY_S), self._latest_s), self._earliest_s)
            self.skipped_s += self._queue.skip(aim_s - peak.delay_s, flushes)
            self._start_over()
            self._past.clear()
            self._mic.clear()

    def _search(self, mic: np.ndarray, page: int) -> _Peak:
        past = _coarse(_joined(self._past), self._rate)
        period_s = len(mic) / RATE
        best = _match(mic, np.concatenate([past, self._ahead(0, NEAR_S + period_s)]), -len(past) / RATE)
        if pages := max(0, math.ceil((self._queue.waiting_s - NEAR_S - period_s) / (PAGE_S - period_s))):
            start_s = NEAR_S + page % pages * (PAGE_S - period_s)
            further = _match(mic, self._ahead(start_s, PAGE_S), start_s)
            best = further if further.prominence > OVER_NEAR * best.prominence else best
        return best

    def _ahead(self, start_s: float, seconds: float) -> np.ndarray:
        return _coarse(self._queue.peek(start_s, seconds), self._queue.rate)


def _joined(periods: deque[list[np.ndarray]]) -> np.ndarray:
    return np.concatenate([block for period in periods for block in period])


def _coarse(samples: np.ndarray, rate: int) -> np.ndarray:
    """The channels' mix at `RATE`."""
    edges = np.arange(len(samples) * RATE // rate) * rate // RATE
    with np.errstate(all="ignore"):  # the microphone's samples may be anything
        return np.add.reduceat(samples.ravel(), edges * samples.shape[1]) if len(edges) else np.zeros(0, np.float32)


def _levelled(samples: np.ndarray) -> np.ndarray:
    """With a flatter spectrum, and a steady level."""
    blocks = np.pad(np.diff(samples), (1, -len(samples) % LEVELLING)).reshape(-1, LEVELLING)
    levels = blocks.std(axis=1, keepdims=True)
    return (blocks / (levels + levels.mean() / 20 + TINY)).ravel()[: len(samples)]


def _match(mic: np.ndarray, far: np.ndarray, start_s: float) -> _Peak:
    """Where `mic`, which has just ended, lies in `far`, which starts `start_s` from now. Only phases count."""
    if len(far) < len(mic):  # flushed meanwhile
        return _Peak(0.0, 0.0)
    mic, far = _levelled(mic), _levelled(far)
    size, places = 1 << max(len(far), 2 * SURROUNDINGS).bit_length(), len(far) - len(mic) + 1
    cross = np.fft.rfft(far, size) * np.fft.rfft(mic, size).conj()
    cross[: size * LOW_HZ // RATE] = 0
    powers = np.fft.irfft(cross / (np.abs(cross) + TINY)).reshape(-1, SURROUNDINGS) ** 2
    # Chance gives higher peaks where the far end is loud, so each is held against its surroundings too.
    prominences = np.sqrt(powers / (np.maximum(powers.mean(1, keepdims=True), powers.mean()) + TINY)).ravel()[:places]
    first = int(np.argmax(prominences * OVER_NEAR >= prominences.max()))
    at = first + int(powers.ravel()[:places][first : first + SURROUNDINGS].argmax())
    return _Peak(float(prominences[at]), -start_s - (at + len(mic)) / RATE)
