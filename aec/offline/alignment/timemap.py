"""Where each moment of one recording lies in another."""

import bisect
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from aec.offline.signal import Read, Signal


class TimeMap(NamedTuple):
    """From `starts_s[k]` on, the target's time t holds the source's time (t - `lags_s[k]`) / `stretch`.

    The first lag also holds before its start. Before a lag grows, the source falls silent for as long.
    """

    starts_s: tuple[float, ...] = (0.0,)
    lags_s: tuple[float, ...] = (0.0,)
    stretch: float = 1  # a second of the source lasts so long in the target, as their clocks differ

    def source_s(self, times_s: ArrayLike) -> np.ndarray:
        pieces = np.searchsorted(self.starts_s[1:], times_s, "right")
        return (np.asarray(times_s) - np.take(self.lags_s, pieces)) / self.stretch

    def lag_at(self, times_s: ArrayLike) -> np.ndarray:
        """By how much the target is the later, drift included."""
        return np.asarray(times_s) - self.source_s(times_s)

    def moved(self, seconds: float) -> "TimeMap":
        """The map whose `warp` gives the same sound, that much later."""
        starts_s, lags_s = (tuple(each + seconds for each in times) for times in (self.starts_s, self.lags_s))
        return TimeMap(starts_s, lags_s, self.stretch)

    def warp(self, source: Signal, like: Signal) -> Signal:
        """`source` on the time line of the target `like`, and at its rate. It can be read before 0 too."""
        source = source.at(like.rate, self.stretch)
        starts, lags = ([round(each * like.rate) for each in times] for times in (self.starts_s[1:], self.lags_s))
        ends = [start - max(0, new - old) for start, old, new in zip(starts, lags, lags[1:], strict=False)]

        def read(read_source: Read, start: int, count: int) -> np.ndarray:
            parts = []
            while (piece := bisect.bisect(starts, start)) < len(ends) and start + count > ends[piece] and count:
                sounding, held = max(0, ends[piece] - start), min(count, starts[piece] - start)
                parts.append(np.pad(read_source(start - lags[piece], sounding), ((0, held - sounding), (0, 0))))
                start, count = start + held, count - held
            rest = read_source(start - lags[piece], count)
            return np.concatenate([*parts, rest]) if parts else rest

        return replace(source, frames=like.frames, open=lambda history_s: partial(read, source.reader(history_s)))
