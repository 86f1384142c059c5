"""The levels, and what they say about the microphone."""

import math
import statistics
from collections import deque

import numpy as np

from aec.canceller import Stats
from aec.live.loop import Blocks

PERIOD_S = 0.25
FLOOR_DB = -120.0
SILENT_DB = -90.0  # below the noise of any microphone that is switched on
PLAYING_DB = -55.0
CLIPPING_PEAK = 0.99
HOLD_S = 2.0  # how long silence must last to be reported, and how long clipping stays so
REMOVAL_PERIODS = 20  # of far-end sound, whose median is the echo removed
ECHO_EXPECTED_AFTER_S = 5.0  # of far-end sound

SILENT = "The microphone is silent: check its mute switch, and this program's permission to use it."
CLIPS = "The microphone clips, which leaves echo: turn down its gain or the speaker."
NO_ECHO = "The microphone hears no echo: right with headphones; otherwise check the volume and the devices."
ECHO_LOST = (
    "The filter stopped removing the echo, and has to learn it again: a device moved, its volume changed, or audio "
    "was lost."
)
FAR_IS_LATE = (
    "The speaker plays what the microphone has just heard: turn off any monitoring of the microphone, and check the "
    "devices."
)


class Meter:
    """Fed on the loop's thread, and read from any."""

    def __init__(self, rate: int) -> None:
        self.seconds, self._rate = 0.0, rate
        self.reset()

    def reset(self) -> None:
        """Forget all but the time, while nothing feeds it."""
        self.levels_db = dict.fromkeys(Blocks._fields, FLOOR_DB)
        self.removed_db = 0.0
        self._removals_db: deque[float] = deque(maxlen=REMOVAL_PERIODS)
        self._pending: list[Blocks] = []
        self._frames = 0
        self._played_s, self._heard_at, self._clipped_at = 0.0, self.seconds, -math.inf

    def __call__(self, blocks: Blocks) -> None:
        self._pending.append(blocks)
        self._frames += len(blocks.mic)
        if self._frames >= PERIOD_S * self._rate:
            self._measure(Blocks(*map(np.concatenate, zip(*self._pending, strict=True))))
            self._pending, self._frames = [], 0

    def findings(self, stats: Stats) -> list[str]:
        if self.seconds - self._heard_at >= HOLD_S:
            return [SILENT]
        holds = {
            CLIPS: self.seconds - self._clipped_at < HOLD_S,
            NO_ECHO: self._played_s >= ECHO_EXPECTED_AFTER_S and not stats.echo_found,
            ECHO_LOST: stats.echo_lost,
            FAR_IS_LATE: stats.far_is_late and not stats.converged,
        }
        return [finding for finding in holds if holds[finding]]

    def _measure(self, period: Blocks) -> None:
        self.levels_db = {name: _level_db(block) for name, block in period._asdict().items()}
        seconds = len(period.mic) / self._rate
        now = self.seconds + seconds
        if self.levels_db["far"] > PLAYING_DB:
            self._played_s += seconds
            self._removals_db.append(self.levels_db["mic"] - self.levels_db["clean"])
            self.removed_db = statistics.median(self._removals_db)
        if self.levels_db["mic"] > SILENT_DB:
            self._heard_at = now
        if np.abs(period.mic).max() >= CLIPPING_PEAK:
            self._clipped_at = now
        self.seconds = now


def _level_db(block: np.ndarray) -> float:
    """The variance leaves out an offset, which a muted input may still have."""
    power = (block if np.isfinite(block).all() else np.nan_to_num(block)).var(dtype=float)
    return max(FLOOR_DB, 10 * math.log10(power)) if power else FLOOR_DB
