"""One run: starts its parts, watches them, and closes them however it ends."""

import contextlib
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

from aec.config import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config
from aec.live.backends.devices import open_stream
from aec.live.backends.stream import CHECK_INTERVAL_S, Device, Stream
from aec.live.loop import Loop
from aec.live.meter import Meter
from aec.live.recorder import Recorder

TOO_SLOW = "The processor fell behind and audio was dropped: close other programs, or use a shorter filter."


class Part(Protocol):
    def start(self) -> None: ...
    def check(self) -> None: ...
    def close(self) -> None: ...


P = TypeVar("P", bound=Part)


@dataclass(frozen=True)
class Status:
    """`load` is the share of one core since the start, and the levels are relative to full scale."""

    seconds: float
    far_db: float
    mic_db: float
    clean_db: float
    echo_found: bool
    echo_removed_db: float
    delay_ms: float
    drift_ppm: float
    load: float
    dropouts: int
    findings: list[str]


class Session(contextlib.ExitStack):
    """A microphone and a canceller. A route adds the far end and the outputs; then call `run` inside `with`."""

    def __init__(self, config: Config, mic: Device, far_rate: int, far_channels: int) -> None:
        super().__init__()
        if not MIN_SAMPLE_RATE <= mic.sample_rate <= MAX_SAMPLE_RATE:
            raise ValueError(
                f"{mic} runs at {mic.sample_rate} Hz. Set it to a rate from {MIN_SAMPLE_RATE} to "
                f"{MAX_SAMPLE_RATE} Hz in the system's sound settings."
            )
        self.mic, self._far_channels = mic, far_channels
        self.loop = Loop(config, mic.sample_rate, far_rate, far_channels)
        self.finished: Callable[[], bool] = lambda: False
        self.after_start: Callable[[], None] = lambda: None
        self.dropout_counts: list[Callable[[], int]] = [lambda: self.loop.backlogs]
        self._meter = Meter(mic.sample_rate)
        self.loop.listeners.append(self._meter)
        self._parts: list[Part] = []
        self._recorders: list[Recorder] = []
        self._dumps: list[Recorder] = []
        self._began = time.perf_counter(), time.process_time()

    def add(self, part: P) -> P:
        """Parts start in the order in which they are added."""
        self._parts.append(part)
        self.callback(part.close)
        if isinstance(part, Stream):
            self.dropout_counts.append(lambda: part.dropouts)
        return part

    def record(self, signal: str, path: Path, *, is_dump: bool = False) -> None:
        """Save one of the `Blocks`. If the disk fails, a dump ends alone, and the call goes on."""
        channels = self._far_channels if signal == "far" else 1
        late = self.loop.canceller.latency_samples if signal == "clean" else 0
        recorder = Recorder(path, self.mic.sample_rate, channels, skip=late)
        (self._dumps if is_dump else self._recorders).append(recorder)
        self.loop.listeners.append(lambda blocks: recorder.write(getattr(blocks, signal)))

    def run(self, stop: Callable[[], bool] = lambda: False, watch: Callable[[Status], None] = lambda _: None) -> Status:
        """Go on until the route is finished or `stop` is true, and return the last status.

        Raises:
            OSError: A device was lost, a thread failed, or a file could not be completed.
        """
        self.add(open_stream(self.mic, 1, self.loop.hear_mic))
        with contextlib.ExitStack() as running:
            for recorder in self._recorders + self._dumps:
                recorder.start()
                running.callback(recorder.close)
            self._began = time.perf_counter(), time.process_time()
            self.loop.start()
            running.callback(self.loop.close)  # before the streams, which it writes to
            for part in self._parts:
                part.start()
            self.after_start()
            while not (self.finished() or stop()):
                time.sleep(CHECK_INTERVAL_S)
                self._check()
                watch(self._status())
            status = self._status()
        _raise_failure(self._recorders + self._dumps)
        return status

    def _check(self) -> None:
        for part in self.loop, *self._parts:
            part.check()
        _raise_failure(self._recorders)

    def _status(self) -> Status:
        stats, levels = self.loop.canceller.stats, self._meter.levels_db
        findings = self._meter.findings(stats.echo_found)
        findings += [TOO_SLOW] if self.loop.backlogs else []
        findings += [dump.failure for dump in self._dumps if dump.failure]
        return Status(
            seconds=self._meter.seconds,
            far_db=levels["far"],
            mic_db=levels["mic"],
            clean_db=levels["clean"],
            echo_found=stats.echo_found,
            echo_removed_db=self._meter.removed_db,
            delay_ms=stats.delay_ms,
            drift_ppm=stats.drift_ppm + self.loop.pairing.drift_ppm,
            load=(time.process_time() - self._began[1]) / (time.perf_counter() - self._began[0]),
            dropouts=sum(count() for count in self.dropout_counts),
            findings=findings,
        )


def _raise_failure(recorders: list[Recorder]) -> None:
    for recorder in recorders:
        if recorder.failure:
            raise OSError(recorder.failure)
