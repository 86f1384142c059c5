"""What `Speakerphone` and `Listener` share: a session that runs on its own threads, and is read in a loop."""

import asyncio
import atexit
import dataclasses
import math
import os
import time
from abc import ABC, abstractmethod
from concurrent.futures import Future
from typing import Generic, Self, TypeVar

import numpy as np

from aec.canceller import Stats
from aec.canceller.settings import NO_ASSIGNMENT
from aec.config import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config
from aec.live.api.capture_queue import MAX_UNREAD_S, CaptureQueue
from aec.live.backends.loopbacks import NO_PERMISSION
from aec.live.reporting.meter import SILENT_DB
from aec.live.reporting.status import CLIPS, NO_MIC, SILENT, TOO_SLOW
from aec.live.session import Session
from aec.live.worker import Worker
from aec.streams.problems import LOGGER, ProblemLog
from aec.support.checks import check_range

BEHIND_S = 2.0  # of unread audio
REMEMBER_S = 5.0  # how long that is still listed, so that the reader sees it after catching up
READER_BEHIND = (
    f"The microphone is not being read fast enough, and audio that waits over {MAX_UNREAD_S} s is dropped. "
    "Move slow work, such as recognition, out of the loop to a thread."
)
CODES = {
    SILENT: "mic_silent",
    NO_MIC: "mic_lost",
    CLIPS: "mic_clips",
    NO_PERMISSION: "far_silent",
    TOO_SLOW: "too_slow",
    READER_BEHIND: "reader_behind",
}
Item = TypeVar("Item")


class Reader(ABC, Generic[Item]):
    """It starts `session`, which must write to `capture`."""

    def __init__(self, session: Session, capture: CaptureQueue, dump: str | os.PathLike[str] | None) -> None:
        self._session, self._capture = session, capture
        self._problems, self._behind_at = ProblemLog(), -math.inf
        self._has_heard = self._has_raised = False
        self._watchdog = Worker(self._poll, finish=self._shut_down)
        session.notices.tell = LOGGER.info
        try:
            if dump is not None:
                session.recordings.dump_to(dump)
            session.start()
        except BaseException:
            session.close()
            raise
        self._watchdog.start()
        atexit.register(self._watchdog.close)

    @property
    def stats(self) -> Stats:
        """As they are now, however far behind the reader is."""
        stats = self._session.canceller.stats
        return dataclasses.replace(stats, problems=tuple(dict.fromkeys(stats.problems + self._problems.codes)))

    @property
    def config(self) -> Config:
        return self._session.canceller.config

    @config.setter
    def config(self, _: Config) -> None:
        raise AttributeError(NO_ASSIGNMENT)

    def configure(self, config: Config | None) -> None:
        """Change the post-filters' settings in mid-call, as `EchoCanceller.configure` does."""
        self._session.configure(config)

    def close(self) -> None:
        """Let the devices go. Iteration ends after the unread blocks."""
        self._watchdog.close()
        atexit.unregister(self._watchdog.close)
        if not self._has_raised:
            self._raise_failure()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Item:
        while isinstance(block := self._take(StopIteration), Future):
            block.result()
        return self._item(block)

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Item:
        await asyncio.sleep(0)  # or a reader that is behind would never let other tasks run
        while isinstance(block := self._take(StopAsyncIteration), Future):
            await asyncio.wrap_future(block)
        return self._item(block)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self.close)

    @abstractmethod
    def _item(self, block: np.ndarray) -> Item:
        """What a loop gets for a block of the queue."""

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


def as_names(*devices: str | int | None) -> list[str | None]:
    return [None if wanted is None else str(wanted) for wanted in devices]


def checked_rate(sample_rate: int) -> int:
    return int(check_range("sample_rate", sample_rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE, whole=True))
