"""A speaker and a microphone without its echo, for a program that talks and listens."""

import asyncio
import atexit
import dataclasses
import math
import os
import time
from collections.abc import AsyncIterator, Iterator
from concurrent.futures import Future
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from aec.canceller import Stats
from aec.config import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config
from aec.live.api.capture_queue import MAX_UNREAD_S, CaptureQueue
from aec.live.api.play_queue import PlayQueue
from aec.live.backends.devices import mic_and_speaker
from aec.live.reporting.meter import SILENT_DB
from aec.live.reporting.status import CLIPS, SILENT, TOO_SLOW
from aec.live.routes.playback import Playback
from aec.live.worker import Worker
from aec.streams.problems import ProblemLog
from aec.streams.samples import Pcm
from aec.support.checks import check_range

BEHIND_S = 2.0  # of unread audio
REMEMBER_S = 5.0  # how long that is still listed, so that the reader sees it after catching up
READER_BEHIND = (
    f"The microphone is not being read fast enough, and audio that waits over {MAX_UNREAD_S} s is dropped. "
    "Move slow work, such as recognition, out of the loop to a thread."
)
CODES = {SILENT: "mic_silent", CLIPS: "mic_clips", TOO_SLOW: "too_slow", READER_BEHIND: "reader_behind"}


class Speakerphone:
    """Plays what it is given, and is iterated for the cleaned microphone, in float32 blocks of 20 ms.

    The devices open at once: use it in `with` or `async with`, or `close` it. Any thread may call it.

    Args:
        sample_rate: Of the microphone's blocks. The devices run at their own rates.
        mic, speaker: A number from `aec devices` or part of a name; by default, the system's.
        dump: A folder in which to keep far.wav and mic.wav, for `aec process --report`.

    Raises:
        OSError: A device cannot be opened. One that is lost later is named by iterating, by `play`, or else by `close`.
    """

    def __init__(
        self,
        sample_rate: int,
        config: Config | None = None,
        *,
        mic: str | int | None = None,
        speaker: str | int | None = None,
        dump: str | os.PathLike[str] | None = None,
    ) -> None:
        self.sample_rate = _checked_rate(sample_rate)
        source, sink = mic_and_speaker(*(None if wanted is None else str(wanted) for wanted in (mic, speaker)))
        self._play, self._capture = PlayQueue(sink.sample_rate), CaptureQueue(source.sample_rate, self.sample_rate)
        self._session = session = Playback(config, source, sink, self._play.read_into)
        session.observers.append(lambda blocks: self._capture.write(blocks.clean))
        if dump is not None:
            session.recordings.dump_to(dump)
        self._problems, self._behind_at = ProblemLog(), -math.inf
        self._has_heard = self._has_raised = False
        self._watchdog = Worker(self._poll, finish=self._shut_down)
        try:
            session.start()
        except BaseException:
            session.close()
            raise
        self._watchdog.start()
        atexit.register(self._watchdog.close)

    @property
    def playing(self) -> bool:
        """From `play` until the last of the reply has sounded, or until `interrupt`."""
        return self._play.playing and self._watchdog.is_alive()

    @property
    def stats(self) -> Stats:
        """As they are now, however far behind the reader is. `queued_s` is what waits to be played."""
        stats = self._session.canceller.stats
        problems = tuple(dict.fromkeys(stats.problems + self._problems.codes))
        return dataclasses.replace(stats, queued_s=self._play.queued_s, problems=problems)

    def play(self, samples: ArrayLike | Pcm, sample_rate: int | None = None) -> None:
        """Queue an array, or mono 16-bit bytes, and return at once. The rate is by default the microphone's.

        While `playing`, it continues the reply, so speech can be passed in pieces as it is made.
        """
        self._raise_failure()
        if self._watchdog.closing.is_set():
            raise ValueError("This Speakerphone is closed. Play inside its `with` block.")
        self._play.push(samples, self.sample_rate if sample_rate is None else _checked_rate(sample_rate))

    def interrupt(self) -> float:
        """Stop, drop what is queued, and return the seconds of this reply that were played: 0 if none is `playing`."""
        return self._play.interrupt()

    def close(self) -> None:
        """Let the devices go, without waiting for what is queued. Iteration ends after the unread blocks."""
        self.interrupt()
        self._watchdog.close()
        atexit.unregister(self._watchdog.close)
        if not self._has_raised:
            self._raise_failure()

    def __iter__(self) -> Iterator[np.ndarray]:
        return self

    def __next__(self) -> np.ndarray:
        while isinstance(block := self._take(StopIteration), Future):
            block.result()
        return block

    def __aiter__(self) -> AsyncIterator[np.ndarray]:
        return self

    async def __anext__(self) -> np.ndarray:
        await asyncio.sleep(0)  # or a reader that is behind would never let other tasks run
        while isinstance(block := self._take(StopAsyncIteration), Future):
            await asyncio.wrap_future(block)
        return block

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self.close)

    def _take(self, end: type[Exception]) -> np.ndarray | Future[None]:
        """The next block, or something to wait for."""
        arrival, has_ended = self._capture.arrival, self._capture.has_ended
        try:
            return self._capture.blocks.popleft()
        except IndexError:
            if not has_ended:
                return arrival
        self._raise_failure()
        raise end

    def _raise_failure(self) -> None:
        if self._watchdog.error:
            self._has_raised = True
            raise self._watchdog.error

    def _poll(self) -> None:
        self._session.poll()
        status, dump, now = self._session.status(), self._session.recordings.dump, time.monotonic()
        if self._capture.unread_s > BEHIND_S:
            self._behind_at = now
        self._has_heard |= status.mic_db > SILENT_DB
        findings = {*status.findings, *[READER_BEHIND] * (now - self._behind_at < REMEMBER_S)}
        if self._has_heard:  # a headset's noise gate gives digital silence too
            findings.discard(SILENT)
        for finding, code in CODES.items():
            self._problems.report(code, finding) if finding in findings else self._problems.clear(code)
        if dump and dump.failure:
            self._problems.report("dump_failed", dump.failure)

    def _shut_down(self) -> None:
        try:
            self._session.close()
        finally:
            self._capture.end()


def _checked_rate(sample_rate: int) -> int:
    return int(check_range("sample_rate", sample_rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE, whole=True))
