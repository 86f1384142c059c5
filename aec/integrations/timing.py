"""What the wall clock tells of a call: how far its player has got, and whether its microphone has lost audio."""

import math
import time

import numpy as np
import soxr

from aec.streams.far_queue import MAX_QUEUED_S
from aec.streams.fifo import Fifo

GAP_S = 0.25  # a longer wait for the microphone is more than jitter; the canceller mends shorter losses itself
CATCH_UP_S = 0.2  # after a gap, blocks that were only held up arrive within this time
ABSENT_S = 10  # no network holds blocks up for longer


class Playback:
    """Mono 16-bit audio that a player was given and, by the clock, has yet to play."""

    def __init__(self, rate: int) -> None:
        self.rate, self.paused = rate, False
        self._fifo, self._updated_s = Fifo(), time.monotonic()

    def add(self, samples: np.ndarray) -> None:
        self._advance()
        self._fifo.write(samples)
        self.keep_last(MAX_QUEUED_S * self.rate)

    def keep_last(self, count: int) -> None:
        self._fifo.drop(max(0, self._fifo.queued() - count))

    def clear(self) -> None:
        self._fifo = Fifo()

    def set_paused(self, paused: bool) -> None:
        self._advance()
        self.paused = paused

    def set_rate(self, rate: int) -> None:
        if rate != self.rate:
            rest = soxr.resample(self.unplayed(), self.rate, rate)
            self.clear()
            self.rate = rate
            self.add(rest)

    def unplayed(self) -> np.ndarray:
        self._advance()
        rest = np.empty(self._fifo.queued(), np.int16)
        self._fifo.read_into(rest)
        self._fifo.write(rest)
        return rest

    def _advance(self) -> None:
        before_s, self._updated_s = self._updated_s, time.monotonic()
        if not self.paused:
            self._fifo.drop(max(0, round((self._updated_s - before_s) * self.rate)))


class MicrophoneWatch:
    """Tells audio that was lost, while the player went on, from audio that only came late."""

    def __init__(self) -> None:
        self._heard_s, self._verdict_s, self._missing_s = -math.inf, math.inf, 0.0

    @property
    def silent_s(self) -> float:
        """Since the last block."""
        return time.monotonic() - self._heard_s

    @property
    def absent(self) -> bool:
        return self.silent_s > ABSENT_S

    def lost_audio_before(self, block_s: float) -> bool:
        """Note that a block has arrived. True once for each loss, at most `CATCH_UP_S` after it."""
        was_absent, now_s = self.absent, time.monotonic()
        gap_s, self._heard_s = now_s - self._heard_s - block_s, now_s
        if self._verdict_s < math.inf:
            self._missing_s += gap_s
        elif gap_s > GAP_S:
            self._missing_s, self._verdict_s = gap_s, now_s + CATCH_UP_S
        if now_s < self._verdict_s and not was_absent:
            return False
        self._verdict_s = math.inf
        return self._missing_s > GAP_S / 2
