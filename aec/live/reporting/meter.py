"""The signals' levels, and the echo removed."""

import math
import statistics
from collections import deque
from collections.abc import Callable

import numpy as np

from aec.live.transport.stream_group import Blocks

PERIOD_S = 0.25
MEASURED_PER_S = 11000  # frames at most, which show a level as well as all would
FLOOR_DB = -120.0
SILENT_DB = -90.0  # below the noise of any microphone that is switched on
PLAYING_DB = -55.0
CLIPPING_PEAK = 0.99
REMOVAL_PERIODS = 20  # of far-end sound, whose median is the echo removed


class LevelMeter:
    """Fed on the cancelling thread, and read from any. Its times count the audio that it was fed."""

    def __init__(self, rate: int, gain_db: Callable[[], float] = float) -> None:
        """`gain_db` tells what gain control adds, which is no part of the echo removed."""
        self.seconds, self._rate, self._gain_db = 0.0, rate, gain_db
        self.reset()

    def reset(self) -> None:
        """Forget all but the time, while nothing feeds it."""
        self.far_db = self.mic_db = self.clean_db = FLOOR_DB
        self.removed_db = self.played_s = self.silent_s = 0.0
        self.unclipped_s = math.inf
        self._removals_db: deque[float] = deque(maxlen=REMOVAL_PERIODS)
        self._pending: list[Blocks] = []
        self._frames = 0

    def __call__(self, blocks: Blocks) -> None:
        self._pending.append(blocks)
        self._frames += len(blocks.mic)
        if self._frames >= PERIOD_S * self._rate:
            self._measure(*map(np.concatenate, zip(*self._pending, strict=True)))
            self._pending, self._frames = [], 0

    def _measure(self, far: np.ndarray, mic: np.ndarray, clean: np.ndarray) -> None:
        seconds, clips = len(mic) / self._rate, np.abs(mic).max() >= CLIPPING_PEAK
        step = 1 + self._rate // MEASURED_PER_S
        levels_db = (_level_db(each[::step].astype(float).ravel()) for each in (far, mic, clean))
        self.far_db, self.mic_db, self.clean_db = levels_db
        if self.far_db > PLAYING_DB:
            self.played_s += seconds
            self._removals_db.append(self.mic_db - self.clean_db + self._gain_db())
            self.removed_db = statistics.median(self._removals_db)
        self.silent_s = 0.0 if self.mic_db > SILENT_DB else self.silent_s + seconds
        self.unclipped_s = 0.0 if clips else self.unclipped_s + seconds
        self.seconds += seconds


def _level_db(samples: np.ndarray) -> float:
    """The variance leaves out an offset, which a muted input may still have."""
    total, squares = float(np.einsum("i->", samples)), float(np.einsum("i,i", samples, samples))
    if not math.isfinite(squares):
        return _level_db(np.nan_to_num(samples, posinf=1, neginf=-1))
    power = (squares - total * total / len(samples)) / len(samples)
    return max(FLOOR_DB, 10 * math.log10(min(power, 1e30))) if power > 0 else FLOOR_DB
