"""Streaming one track through a canceller for each speaker who is heard in it."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from aec.config import Config
from aec.offline.runner import cancelled
from aec.offline.signal import Signal
from aec.offline.tracks.analysis.ownership import Ownership
from aec.offline.tracks.cleaning.audit import Audit
from aec.offline.tracks.cleaning.canceller import LESSON_S, STEP_S, Canceller, Source
from aec.offline.tracks.cleaning.reference import Reference
from aec.offline.tracks.cleaning.room_tone import RoomTone
from aec.offline.verdict.judge import Judge
from aec.offline.verdict.judgement import Judgement, Span
from aec.offline.verdict.restore import restored

STEPS, RESTING = 24, 4  # in a block, which is whole moments, and after a lesson


class TrackCleaner:
    """Once all of `signal` has been read, it has a `judgement`.

    Attributes:
        spared: The stretches that are left as they were, as the judge found that cleaning harms the speaker there.
    """

    def __init__(self, ownership: Ownership, number: int, references: dict[int, Reference], config: Config) -> None:
        self._ownership, self._references, self._config, self.number = ownership, references, config, number
        self._track, self._links = ownership.tracks[number].signal, ownership.heard_in(number)
        self._judge, self._audit = Judge(self._track.rate), Audit(ownership, number)
        self._finishes = config.denoise or config.gain_control
        self.changes = bool(self._links) or self._finishes
        self.spared: list[Span] = []

    def signal(self) -> Signal:
        signal = self._track.derived(self._judged) if self._links else self._track
        return cancelled(signal, None, self._config) if self._finishes else signal

    def judgement(self) -> Judgement:
        if not self._links:
            return Judgement(False)
        found = self._judge.conclude(True, [*self._audit.left(), *self.spared])
        return replace(found, talker_harmed=[span for span in found.talker_harmed if not self._audit.explains(span)])

    def spare(self) -> bool:
        """Whether the speaker was harmed. If so, `signal` leaves those stretches as they were from now on."""
        self.spared = self.judgement().talker_harmed
        return bool(self.spared)

    def _judged(self) -> Iterator[np.ndarray]:
        """A block waits for the next one's audit, as a stretch that is restored fades in before it starts."""
        rate, self._judge, earlier = self._track.rate, Judge(self._track.rate), list[Span]()
        for (start, far, mic, out, harmed), following in itertools.pairwise(self._cleaned()):
            count = self._track.frames - start
            out = restored(out, mic, start, rate, [*self.spared, *earlier, *harmed, *following[-1]])[:count]
            self._judge.add(far[:count], mic[:count], out)
            earlier = harmed
            yield out

    def _cleaned(self) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray, list[Span]]]:
        """Each block's start, the others' voices, the track before and after, and where its speaker is harmed."""
        ownership, track, step = self._ownership, self._track, round(STEP_S * self._track.rate)
        config = replace(self._config, denoise=False, gain_control=False, high_pass=False)
        sources = [Source.of(ownership, each, self._references[each.source].signal()) for each in self._links]
        together = Source.together(ownership, self.number, sources)
        chain = [Canceller(each, track, config) for each in sources + [together] * bool(together.needed.any())]
        read, tone = track.reader(LESSON_S), RoomTone(ownership.tracks[self.number], STEPS, step)
        for canceller in sorted(chain, key=lambda canceller: canceller.source.lesson):
            lesson = read(canceller.source.lesson, LESSON_S * track.rate) - tone.offset
            canceller.learn(lesson, tone.noise[:RESTING].reshape(-1, track.channels))
        read = track.reader(1)
        # They are in series, so each works ahead of the next by its latency. They would turn an offset into thumps.
        size, latency = STEPS * step, chain[0].latency
        ahead, moments = latency * len(chain), (-1, 2 * step, track.channels)
        work = np.zeros((size + ahead, track.channels), np.float32)
        for start in range(-size, track.frames + size, size):
            mic = read(start, size + ahead)
            work, mic = np.concatenate([work[size:], mic[ahead:] - tone.offset]), mic[:size]
            for at, canceller in zip(range(ahead - latency, -1, -latency), chain, strict=True):
                canceller.clean(work[at : at + size + latency], start + at)
            if start >= 0:
                out = tone.filled(work[:size] + tone.offset, mic)
                harmed = self._audit.add(start / track.rate, mic.reshape(moments), out.reshape(moments))
                yield start, together.read(start, size), mic, out, harmed
