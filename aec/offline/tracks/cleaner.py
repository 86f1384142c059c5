"""Streaming one track through a canceller for each speaker who is heard in it."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aec.config import Config
from aec.offline.runner import Runner, cancelled
from aec.offline.signal import Read, Signal
from aec.offline.tracks.bands import FRAME_RATE, runs, to_power, widened
from aec.offline.tracks.links import Link
from aec.offline.tracks.ownership import Ownership
from aec.offline.tracks.reference import Reference
from aec.offline.tracks.room_tone import RoomTone
from aec.offline.verdict.judge import Judge
from aec.offline.verdict.judgement import Judgement, Span
from aec.offline.verdict.restore import restored

STEP_S, STEPS = 0.2, 10  # in which a canceller starts and stops, and how many make a block
LEAD_S = 0.15  # by which a reference is put before its bleed
SLACK_S = 0.1  # by which the lag may move before the reference follows; the canceller follows by itself until then
MAX_DELAY_MS = 375  # that the canceller searches
RINGING_S = 0.4
LESSON_S, LESSON_CHOICES = 5, 20  # its length, and how many of a link's first moments it may start at


class LinkCanceller:
    """It runs only while its source talks, so all of a track's together take about as long as one that never rests."""

    def __init__(self, ownership: Ownership, link: Link, reference: Signal, config: Config) -> None:
        track = ownership.tracks[link.target].signal
        self._map, self._rate, self._step = link.time_map, track.rate, round(STEP_S * track.rate)
        self._read_far = reference.at(track.rate).reader(2 * STEP_S * STEPS)
        self._gain = float(to_power(link.gain_db / 2))
        config = replace(config, delay_ms=None, max_delay_ms=MAX_DELAY_MS)
        self._runner = Runner(track.rate, config, 1, track.channels)
        self._runner.finish()
        self.latency = self._runner.canceller.latency_samples
        talking = ownership.talking[link.source]
        frames = link.time_map.source_s(np.arange(0, track.seconds + 2, STEP_S)) * FRAME_RATE
        talks = np.r_[False, talking, False][np.clip(frames.astype(int) + 1, 0, len(talking) + 1)]
        self._needed = widened(talks, 2, 1 + round(RINGING_S / STEP_S))
        early_s = link.sure_s[:LESSON_CHOICES]
        counts = np.searchsorted(link.sure_s, early_s + LESSON_S) - np.arange(len(early_s))
        self.position = max(0, round((early_s[counts.argmax()] - 2 * STEP_S) * track.rate))
        self._fed, self._shift, self._offset = self.position, 0.0, np.zeros(track.channels, np.float32)

    def learn(self, read: Read) -> None:
        """Hear the source where it first talks alone, as its first words may be over someone else's."""
        mic = read(self.position, LESSON_S * self._rate)
        self._offset, self._shift = mic.mean(axis=0), self._lag(self.position + len(mic) // 2)
        for start in range(0, len(mic), self._rate):
            self._feed(mic[start : start + self._rate], self.position + start)
        quiet = np.zeros_like(mic[: self._rate])
        self._runner.feed(quiet, quiet[:, :1])
        self._fed += len(quiet)

    def clean(self, samples: np.ndarray, start: int) -> None:
        """In place, but for the last `latency` of `samples`, which begin at `start`."""
        count = len(samples) - self.latency
        steps = np.clip((start + self._step * np.arange(count // self._step)) // self._step, 0, len(self._needed) - 1)
        for first, end in runs(self._needed[steps], self._step):
            if self._fed != start + first + self.latency:
                self._feed(samples[first : first + self.latency], start + first)
            samples[first:end] = self._feed(samples[self.latency :][first:end], start + first + self.latency)

    def arriving(self, start: int, count: int) -> np.ndarray:
        """The source's voice, about as it sounds in the track."""
        return self._gain * self._read_far(start - round(self._lag(start + count // 2)), count)

    def _feed(self, mic: np.ndarray, start: int) -> np.ndarray:
        # The clocks drift in the time that is skipped too, so move the reference to where the filter expects it.
        self._shift += 1e-6 * self._runner.canceller.stats.drift_ppm * (start - self._fed)
        if abs((lag := self._lag(start + len(mic) // 2)) - self._shift) > SLACK_S * self._rate:
            self._shift = lag
        self._fed = start + len(mic)
        far = self._read_far(start - round(self._shift - LEAD_S * self._rate), len(mic))
        return self._runner.feed(mic - self._offset, far) + self._offset

    def _lag(self, position: int) -> float:
        return self._rate * float(self._map.lag_at(position / self._rate))


class TrackCleaner:
    """Once the blocks of `signal` have been read, they can be judged.

    Attributes:
        spared: The stretches that are left as they were.
    """

    def __init__(self, ownership: Ownership, number: int, references: dict[int, Reference], config: Config) -> None:
        self._ownership, self._references, self._config = ownership, references, config
        self._track, self._links = ownership.tracks[number].signal, ownership.heard_in(number)
        self.number, self._judge = number, Judge(self._track.rate)
        self.spared: list[Span] = []
        self.changes = bool(self._links) or config.denoise or config.gain_control

    def signal(self) -> Signal:
        signal = self._track.derived(self._blocks) if self._links else self._track
        return cancelled(signal, None, self._config) if self._config.denoise or self._config.gain_control else signal

    def judgement(self) -> Judgement:
        return self._judge.conclude(True) if self._links else Judgement(False)

    def spare(self) -> bool:
        """Whether the speaker was harmed. If so, `signal` leaves those stretches as they were from now on."""
        self.spared = self.judgement().talker_harmed
        return bool(self.spared)

    def _blocks(self) -> Iterator[np.ndarray]:
        track, config = self._track, replace(self._config, denoise=False, gain_control=False, high_pass=False)
        cancellers = [
            LinkCanceller(self._ownership, link, self._references[link.source].signal(), config) for link in self._links
        ]
        read, self._judge = track.reader(LESSON_S + 1), Judge(track.rate)
        tone = RoomTone(self._ownership.tracks[self.number], STEPS, round(STEP_S * track.rate))
        learners: list[LinkCanceller | RoomTone] = [*cancellers, tone]
        for learner in sorted(learners, key=lambda learner: learner.position):
            learner.learn(read)
        # They are in series, so each works ahead of the next by its latency.
        size, latency = STEPS * round(STEP_S * track.rate), cancellers[0].latency
        ahead = latency * len(cancellers)
        out = np.zeros((size + ahead, track.channels), np.float32)
        for start in range(-size, track.frames, size):
            mic = read(start, size + ahead)
            out = np.concatenate([out[size:], mic[ahead:]])
            for at, canceller in zip(range(ahead - latency, -1, -latency), cancellers, strict=True):
                canceller.clean(out[at : at + size + latency], start + at)
            if start >= 0:
                count = min(size, track.frames - start)
                block = restored(tone.filled(out[:size], mic[:size]), mic[:size], start, track.rate, self.spared)[
                    :count
                ]
                far = functools.reduce(np.add, (canceller.arriving(start, count) for canceller in cancellers))
                self._judge.add(far, mic[:count], block)
                yield block
