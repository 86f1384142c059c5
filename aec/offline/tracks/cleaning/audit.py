"""A check of a cleaned track that trusts neither the masks nor the cancellers.

The judge believes the references. But where one sound fills a track, the lag has shown whose it is: the track's own
speaker must then keep their level, and anyone else must lose theirs.
"""

import numpy as np

from aec.offline.tracks.analysis.links import MOST
from aec.offline.tracks.analysis.moments import MIN_MOMENTS
from aec.offline.tracks.analysis.ownership import Ownership
from aec.offline.tracks.analysis.track import MOMENT, MOMENT_S
from aec.offline.tracks.bands import neighbours, to_power
from aec.offline.verdict.judgement import Span, spans_of

HARMED_DB, LEFT_DB = -2, -15  # of the output, against the input
AUDIBLE_DB = -40  # against the track's loud passages


class Audit:
    def __init__(self, ownership: Ownership, number: int) -> None:
        self._track = track = ownership.tracks[number]
        self._own, self._left = ownership.own[number], np.zeros(len(track.levels), bool)
        self._filled = ownership.filled[number]
        self._others = (self._filled | track.loud()) & ~ownership.talking[number].reshape(-1, MOMENT).any(axis=1)
        self._audible = max(track.speech_level * float(to_power(AUDIBLE_DB)), 4 * float(track.noise.sum()))

    def add(self, start_s: float, mic: np.ndarray, out: np.ndarray) -> list[Span]:
        """Takes `(moments, samples, channels)` of each, and gives the stretches in which the speaker is harmed."""
        moments = self._track.moments_at(start_s + MOMENT_S * (np.arange(len(mic)) + 0.5))
        before, after = (each[:, ::3].swapaxes(1, 2).copy().var(axis=2).mean(axis=1) for each in (mic, out))
        self._left[moments] = self._others[moments] & (after > np.maximum(before * to_power(LEFT_DB), self._audible))
        harmed = self._own[moments] & (after < before * to_power(HARMED_DB))
        return [(start_s + first_s, start_s + end_s) for first_s, end_s in spans_of(harmed, MOMENT_S)]

    def explains(self, span: Span) -> bool:
        """Whether the sound that went there was someone else's. Music and gates mislead the judge about that."""
        return bool(self._filled[self._track.moments_at(np.arange(*span, MOMENT_S))].mean() > 1 - MOST)

    def left(self) -> list[Span]:
        """Where others can be heard for more than a word, which may be the speaker's own."""
        return spans_of(self._left & (neighbours(self._left, 8, 8).sum(axis=0) >= MIN_MOMENTS), MOMENT_S)
