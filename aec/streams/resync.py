"""The reference resynchroniser: it keeps the far queue ahead of its echo.

The queue advances at the microphone's pace, and the player does not wait. So lost microphone audio shortens the
delay, and in the end the microphone carries the echo of audio that is still queued, where no search of the past can
find it. The same happens when a player goes on during what the program called a pause.
"""

import math
from collections import deque

import numpy as np

from aec.dsp.decimator import Decimator, decimate, is_steady
from aec.dsp.gcc_phat import FOUND, PAUSE, RATE, first_peak, whiten
from aec.streams.far_queue import FarQueue
from aec.streams.loss_detector import LONGEST_LOSS_S
from aec.streams.problems import ProblemLog

PERIOD_S = 0.2  # between reviews: a whole number of the usual blocks
HEARD_S = 0.5  # of the microphone, that a search looks for
NEAR_S, PAGE_S = 2, 8  # of the queue: the start, which every search covers, and one page of the rest
BEHIND_S = 1.55  # of what has left the queue, which every search covers too
EARLY_S = 0.002  # an echo that precedes its cause by less can be removed
AGREEMENT_S = 0.001  # between the places that two searches find, unless more was lost between them
BUFFERED_S = 1.0  # that a player may go on for after it was told to pause
FIRST_PATIENCE, PATIENCE = 6, 40  # searches in vain before they thin out: if no echo was ever removed, and if some was
MOST_DOUBLINGS = 5  # of the time between searches; but in a pause, nothing else would notice echo
LEAST_DELAY_S = 0.02  # that a skip leaves
LEAST_LOSS_S = 0.008  # a sudden fall in the delay that counts as lost audio
SHORT_DELAY_S, LOSSY_DELAY_S = 0.12, 0.3  # losses are made up below the first, and on a lossy line up to the second
LOSSY_S = 10  # two losses within this time make a lossy line


class Resynchroniser:
    """Write both ends to `mic` and `far` as the filter gets them, and call `review` after each `PERIOD_S`.

    Attributes:
        sighted: The last search found the echo of audio that is still queued.
        skipped_s: The sum of all skips.
    """

    def __init__(self, queue: FarQueue, mic: Decimator, rate: int, delays_s: tuple[float, float], problems: ProblemLog):
        """The filter finds the delays in the range `delays_s` by itself."""
        self._queue, self._mic, self._problems = queue, mic, problems
        self._earliest_s, self._latest_s = delays_s
        self._past = round((min(self._latest_s, PAGE_S) + HEARD_S + 0.05) * RATE)
        self.far = Decimator(rate, queue.channels, self._past / RATE)
        self.skipped_s = self._lost_s = self._delay_s = 0.0
        self._last_delay_s: float | None = None  # while the queue has flowed without a break
        self._last_skip_s, self._underruns, self._patience = -math.inf, 0, FIRST_PATIENCE
        self._pause, self._last_fall_s = (False, 0), -math.inf
        self._start_over()
        self._wait = int(HEARD_S / PERIOD_S)  # a few syllables would match by chance

    @property
    def expects_losses(self) -> bool:
        """Microphone audio seems to have been lost of late."""
        return self._mic.written / RATE - max(self._last_fall_s, self._last_skip_s) < LOSSY_S

    def note_skip(self, seconds: float) -> None:
        """The queue is moved on by that much."""
        if self._is_lossy():
            self._problems.report(
                "mic_gaps",
                "Microphone audio keeps going missing, and some echo passes at each gap. "
                "Put silence in the place of lost packets, or report them with skip_mic().",
            )
        self._last_skip_s, self.skipped_s = self._mic.written / RATE, self.skipped_s + seconds

    def _start_over(self) -> None:
        self._sightings: deque[float] = deque(maxlen=4)  # places in all that was pushed, less the microphone's time
        self._vain = self._wait = self._misses = 0
        self.sighted = False

    def review(self, delay_s: float | None, channels: range) -> float:
        """Returns the seconds by which the queue has fallen behind the player, which the caller must skip.

        `delay_s` is that at which the filter removes the echo, if it does. Of the microphone's `channels` that may
        carry the echo, each search tries another.
        """
        queue = self._queue
        if queue.underruns != self._underruns:
            self._underruns, self._last_delay_s, self._lost_s = queue.underruns, None, 0.0
        if self._pause != (pause := (queue.paused, queue.paused and queue.pushed)):
            self._pause, self._vain, self._wait = pause, 0, 0
        if self._problems.codes and not self._is_lossy():
            self._problems.clear("mic_gaps")
        if delay_s is not None:
            self._delay_s, self._patience = delay_s, PATIENCE
            if delay_s > EARLY_S and not queue.paused:
                if self._vain or self._sightings:
                    self._start_over()
                return self._make_up_losses(delay_s)
        self._wait -= 1
        if not queue.waiting:
            self.sighted = False
        return self._search(channels) if queue.waiting and self._wait < 0 else 0.0

    def _make_up_losses(self, delay_s: float) -> float:
        """The filter follows a shorter delay, so the queue need only move before the delay is used up."""
        if self._last_delay_s is not None and abs(self._last_delay_s - delay_s) > LEAST_LOSS_S:
            self._lost_s = max(0.0, self._lost_s + self._last_delay_s - delay_s)
            if delay_s < self._last_delay_s:
                self._last_fall_s = self._mic.written / RATE
        self._last_delay_s = delay_s
        if delay_s > SHORT_DELAY_S or not self._queue.waiting:
            return 0.0
        return self._skip(delay_s, delay_s + self._lost_s) if self._lost_s > LEAST_LOSS_S else 0.0

    def _search(self, channels: range) -> float:
        """Skip once two searches have found the echo too early, and at the same place or a loss apart."""
        queue, self.sighted = self._queue, False
        flushes, taken_s = queue.flushes, (queue.pushed - queue.waiting) / queue.rate
        turn, channel = divmod(self._misses, len(channels))
        mic = self._mic.latest(round(HEARD_S * RATE), channels[channel])
        delay_s = self._early_delay_s(mic, turn) if self._may_hold_echo(mic) else None
        if delay_s is None or flushes != queue.flushes:
            self._vain, self._misses = self._vain + 1, self._misses + 1
            doublings = min(self._vain - self._patience, 1 if queue.paused else MOST_DOUBLINGS)
            self._wait = 2 ** max(0, doublings) - 1
            return 0.0
        self.sighted, offset_s = True, taken_s - delay_s - self._mic.written / RATE
        losses_s = [offset_s - each for each in self._sightings if -AGREEMENT_S < offset_s - each < LONGEST_LOSS_S]
        self._sightings.append(offset_s)
        if not losses_s or (queue.paused and not queue.flushed_in_pause and -delay_s < BUFFERED_S):
            return 0.0
        if queue.paused:
            queue.resume()
            self._problems.report(
                "stale_pause",
                "The far end was paused, but the microphone hears it play, so the canceller has resumed by itself. "
                "Call resume_far() when the player goes on, also after flush_far().",
            )
            self._last_skip_s = -math.inf
        elif max(losses_s) > LEAST_LOSS_S:
            self.note_skip(0.0)  # so the line is lossy
        return self._skip(delay_s, max(self._delay_s + self._lost_s, LEAST_DELAY_S))

    def _may_hold_echo(self, mic: np.ndarray) -> bool:
        """Not if it is as steady as a noise floor while the far end is not, as with a headset."""
        if not is_steady(mic):
            return True
        far = self.far.latest(len(mic))
        return is_steady(far) and bool(far.any() and mic.any())

    def _early_delay_s(self, mic: np.ndarray, turn: int) -> float | None:
        """The delay of the echo in `mic`, if that is too short for the filter. Each `turn` covers another page."""
        heard, past = whiten(mic, 0), self.far.latest(min(self._past, round(BEHIND_S * RATE)))
        far, start_s = np.concatenate([past, self._ahead(0, NEAR_S + HEARD_S)]), -len(past) / RATE
        place, prominence = first_peak(heard, whiten(far, PAUSE))
        pages = math.ceil((self._queue.waiting_s - NEAR_S - HEARD_S) / (PAGE_S - HEARD_S))
        if prominence < FOUND and pages > 0:
            start_s = NEAR_S + turn % pages * (PAGE_S - HEARD_S)
            far = self._ahead(start_s, PAGE_S)
            place, prominence = first_peak(heard, whiten(far, PAUSE))
        delay_s = -start_s - (place + len(mic)) / RATE
        if prominence < FOUND or delay_s > self._earliest_s - EARLY_S:
            return None
        # A prompt that is played twice: the same audio lies where the filter can reach it.
        reachable = self.far.latest(self._past)[: self._past - round(self._earliest_s * RATE)]
        _, likeness = first_peak(whiten(far[place:][: len(mic)], PAUSE), whiten(reachable, PAUSE))
        return None if likeness > FOUND else delay_s

    def _ahead(self, start_s: float, seconds: float) -> np.ndarray:
        return decimate(self._queue.peek(start_s, seconds), self._queue.rate, self._queue.channels)

    def _is_lossy(self) -> bool:
        return self._mic.written / RATE - self._last_skip_s < LOSSY_S

    def _skip(self, delay_s: float, aim_s: float) -> float:
        """Each skip lets a little echo through, so a lossy line gets a delay that lasts for many losses."""
        if self._is_lossy() and self._queue.waiting_s > NEAR_S:  # one that is filled just in time has nothing to spare
            aim_s = max(aim_s, LOSSY_DELAY_S)
        aim_s = max(min(aim_s, self._latest_s), self._earliest_s)
        seconds = min(max(0.0, aim_s - delay_s), self._queue.waiting_s)
        self._start_over()
        self._last_delay_s, self._lost_s = None, 0.0
        self.note_skip(seconds)
        return seconds
