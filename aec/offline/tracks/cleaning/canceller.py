"""The canceller for one speaker in one other track."""

from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from aec.config import Config
from aec.offline.runner import Runner
from aec.offline.signal import Read, Signal
from aec.offline.tracks.analysis.links import Link
from aec.offline.tracks.analysis.order import PLENTY
from aec.offline.tracks.analysis.ownership import Ownership
from aec.offline.tracks.analysis.track import MOMENT_S
from aec.offline.tracks.bands import runs, to_power, widened

STEP_S = MOMENT_S / 2  # in which it starts and stops
EARLY, RINGING = 2, 4  # steps for which it runs before its source talks, and after
LEAD_S, MAX_DELAY_MS = 0.15, 375  # by which a reference is put before its bleed, and how far the canceller searches
LESSON_S = 5


class Source(NamedTuple):
    """A voice in a track: how it about sounds there, the steps in which it does, and where it first does alone."""

    read: Read
    needed: np.ndarray
    lesson: int

    @staticmethod
    def of(ownership: Ownership, link: Link, reference: Signal) -> "Source":
        target, gain = ownership.tracks[link.target], float(to_power(link.gain_db / 2))
        track = target.signal
        read = link.time_map.warp(reference, track).reader(LESSON_S)
        times_s = np.arange(0, track.frames + 1, round(STEP_S * track.rate)) / track.rate
        talking = ownership.talking_at(link.source, link.time_map.source_s(times_s))
        # Where the track is silent, the source is not heard in it, as its intro music is not. That would only mislead.
        sounding = widened(target.sounding, 2, 2)[target.moments_at(times_s)]
        early_s = link.sure_s[:PLENTY]
        counts = np.searchsorted(link.sure_s, early_s + LESSON_S) - np.arange(len(early_s))
        lesson = max(0, round((early_s[counts.argmax()] - MOMENT_S) * track.rate))
        return Source(lambda *span: gain * read(*span), widened(talking & sounding, EARLY, RINGING), lesson)

    @staticmethod
    def together(ownership: Ownership, target: int, sources: list["Source"]) -> "Source":
        """Where only others talk, and two at once, each one's canceller takes the other for the track's own speaker."""
        at_once = np.sum([each.needed for each in sources], axis=0) > 1
        at_once &= ~widened(ownership.talking_at(target, STEP_S * np.arange(len(at_once))), 1, 1)
        return Source(lambda *span: reduce(np.add, (each.read(*span) for each in sources)), at_once, sources[0].lesson)


class Canceller:
    """It runs only while its source talks, so all of a track's together take about as long as one that never rests."""

    def __init__(self, source: Source, track: Signal, config: Config) -> None:
        self.source, self._rate, self._step = source, track.rate, round(STEP_S * track.rate)
        self._runner = Runner(track.rate, replace(config, delay_ms=None, max_delay_ms=MAX_DELAY_MS), 1, track.channels)
        self._runner.finish()  # from now on, it gives as many samples as it takes
        self.latency, self._fed = self._runner.canceller.latency_samples, 0

    def learn(self, lesson: np.ndarray, room_tone: np.ndarray) -> None:
        """Hear the source where it first talks alone, as its first words may be over someone else's.

        That then rings out with the microphone muted, after which the suppressor has to learn the noise floor again.
        """
        self._feed(lesson, self.source.lesson)
        mic = np.concatenate([np.zeros_like(room_tone), room_tone])
        self._runner.feed(mic, np.zeros_like(mic[:, :1]))

    def clean(self, samples: np.ndarray, start: int) -> None:
        """In place: the whole steps of `samples`, which begin at `start`, before the last `latency` of them."""
        steps = start // self._step + np.arange((len(samples) - self.latency) // self._step)
        for first, end in runs(self.source.needed.take(steps, mode="clip"), self._step):
            if self._fed != start + first + self.latency:
                self._feed(samples[first : first + self.latency], start + first)
            samples[first:end] = self._feed(samples[self.latency :][first:end], start + first + self.latency)

    def _feed(self, mic: np.ndarray, start: int) -> np.ndarray:
        self._fed, far = start + len(mic), self.source.read(start + round(LEAD_S * self._rate), len(mic))
        return self._runner.feed(mic, far)
