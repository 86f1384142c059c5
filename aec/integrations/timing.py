"""What the wall clock tells of a call: how far its player has got, and whether its microphone has lost audio."""

import math
import time

import numpy as np
import soxr

from aec.streams.far_queue import MAX_QUEUED_S
from aec.streams.fifo import Fifo

GAP_S = 0.25  # a longer wait for the microphone is more than jitter; the canceller mends shorter losses itself
DOUBT_S = 0.1  # after a gap, blocks that were only held up gain this much on the clock within this time
CATCH_UP_S = 0.2  # and have all arrived within this
ABSENT_S = 10  # no network holds blocks up for longer
PAST_S = 5  # that is kept of what was played, for its echo may be on its way


class Playback:
    """Mono 16-bit audio that a player was given and, by the clock, has yet to play or has just played."""

    def __init__(self, rate: int) -> None:
        self.rate, self.paused = rate, False
        self._fifo, self._past, self._updated_s = Fifo(), Fifo(), time.monotonic()

    def add(self, samples: np.ndarray) -> None:
        self._advance()
        self._fifo.write(samples)
        self.keep_last(MAX_QUEUED_S * self.rate)

    def keep_last(self, count: int) -> None:
        self._fifo.drop(max(0, self._fifo.queued() - count))

    def clear(self) -> None:
        self._advance()
        self._fifo = Fifo()

    def set_paused(self, paused: bool) -> None:
        self._advance()
        self.paused = paused

    def set_rate(self, rate: int) -> None:
        if rate != self.rate:
            rest = soxr.resample(self.unplayed(), self.rate, rate)
            self.clear()
            self.rate, self._past = rate, Fifo()
            self.add(rest)

    def unplayed(self) -> np.ndarray:
        self._advance()
        return _contents(self._fifo)

    def played(self) -> np.ndarray:
        """Up to the last call of any other method, with silence for the times when nothing was."""
        return _contents(self._past)

    def _advance(self) -> None:
        before_s, self._updated_s = self._updated_s, time.monotonic()
        count, most = max(0, round((self._updated_s - before_s) * self.rate)), PAST_S * self.rate
        played = np.zeros(min(count, most), np.int16)
        if not self.paused:
            self._fifo.drop(count - len(played))
            self._fifo.read_into(played)
        if count:
            self._past.write(played)
            self._past.drop(max(0, self._past.queued() - most))


def _contents(fifo: Fifo) -> np.ndarray:
    samples = np.empty(fifo.queued(), np.int16)
    fifo.read_into(samples)
    fifo.write(samples)
    return samples


class MicrophoneWatch:
    """Tells audio that was lost, while the player went on, from audio that only came late.

    Attributes:
        heard_s: When the last block arrived.
        in_doubt: That block follows a gap, and nothing shows yet which kind of gap it was.
    """

    def __init__(self) -> None:
        self.heard_s, self.in_doubt = -math.inf, False
        self._gap_s = self._missing_s = 0.0  # the gap that is being judged, and how much of it has not arrived since
        self._resumed_s = math.inf

    @property
    def silent_s(self) -> float:
        """Since the last block."""
        return time.monotonic() - self.heard_s

    @property
    def absent(self) -> bool:
        return self.silent_s > ABSENT_S

    def lost_before(self, block_s: float) -> float:
        """Note that a block has arrived. Each loss's seconds are returned once, at most `CATCH_UP_S` after it."""
        was_absent, now_s = self.absent, time.monotonic()
        gap_s, self.heard_s = now_s - self.heard_s - block_s, now_s
        if self._resumed_s < math.inf:
            self._missing_s += gap_s
        elif gap_s > GAP_S:
            self._gap_s, self._missing_s, self._resumed_s = gap_s, gap_s, now_s
        catches_up = self._missing_s < self._gap_s - DOUBT_S
        if now_s - self._resumed_s < (CATCH_UP_S if catches_up else DOUBT_S) and not was_absent:
            self.in_doubt = self._resumed_s < math.inf and not catches_up
            return 0.0
        self._resumed_s, self.in_doubt = math.inf, False
        return math.inf if was_absent else self._missing_s if self._missing_s > GAP_S / 2 else 0.0
