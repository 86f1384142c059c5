"""One run: what lasts while its circuits come and go, and their closing however it ends."""

import contextlib
import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aec.canceller import EchoCanceller
from aec.config import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config
from aec.live.backends.stream import Device, Lost
from aec.live.circuit import Circuit
from aec.live.loop import Blocks, Loop
from aec.live.meter import Meter
from aec.live.pairing import Pairing
from aec.streams.recorder import Recorder

TOO_SLOW = "The processor fell behind and audio was dropped: close other programs, or use a shorter filter."
ROLES = "microphone", "speaker", "far end's input", "cleaned output"
ROOMS = 4  # pairs of a microphone and a speaker, whose echo paths are remembered
FLUSH_S = 0.5  # of silence, which leaves nothing of one call in the canceller to be heard in the next


@dataclass(frozen=True)
class Status:
    """`seconds` and `load`, a share of one core, cover the time spent `listening`. Levels are in dB of full scale."""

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
    listening: bool
    converged: bool
    echo_lost: bool
    talker_probability: float


class Session(ABC):
    """A route's base. `listeners` run on the loop's thread, and must not wait."""

    def __init__(self, config: Config, mic: Device, far_channels: int) -> None:
        """`mic` gives the rate for the whole run."""
        if not MIN_SAMPLE_RATE <= mic.sample_rate <= MAX_SAMPLE_RATE:
            raise ValueError(
                f"{mic} runs at {mic.sample_rate} Hz. Set it to a rate from {MIN_SAMPLE_RATE} to "
                f"{MAX_SAMPLE_RATE} Hz in the system's sound settings."
            )
        self.rate, self._far_channels = mic.sample_rate, far_channels
        self.tell: Callable[[str], None] = lambda _: None  # is given a sentence for each thing that it does by itself
        self._meter = Meter(self.rate)
        self.listeners: list[Callable[[Blocks], None]] = [self._meter]
        self._canceller_for = functools.lru_cache(ROOMS)(
            lambda _room, channels: EchoCanceller(self.rate, config, far_channels=channels)
        )
        self._loop = Loop(self._canceller_for(None, far_channels), Pairing(self.rate, None, far_channels))
        self._circuit: Circuit | None = None
        self._past_usage = np.zeros(3)
        self._recorders: list[Recorder] = []
        self._dumps: list[Recorder] = []
        self._trouble = ""

    def record(self, signal: str, path: Path, *, is_dump: bool = False) -> None:
        """Save one of the `Blocks`. If the disk fails, a dump ends alone, and the call goes on."""
        channels = self._far_channels if signal == "far" else 1
        late = self._loop.canceller.latency_samples if signal == "clean" else 0
        recorder = Recorder(path, self.rate, channels, skip=late)
        (self._dumps if is_dump else self._recorders).append(recorder)
        self.listeners.append(lambda blocks: recorder.write(_with_channels(getattr(blocks, signal), channels)))

    def run(self, stop: Callable[[], bool] = lambda: False, watch: Callable[[Status], None] = lambda _: None) -> Status:
        """Go on until the route is finished or `stop` is true, and return the last status.

        Raises:
            OSError: A device was lost that is not waited for, a thread failed, or a file could not be completed.
        """
        with contextlib.ExitStack() as files, contextlib.closing(self):
            self._start()  # first, so that no file is overwritten for a device that does not open
            for recorder in self._recorders + self._dumps:
                recorder.start()
                files.callback(recorder.close)
            while not stop() and self._tend():
                _raise_failure(self._recorders)
                watch(self._status())
            status = self._status()
        _raise_failure(self._recorders + self._dumps)
        return status

    def close(self) -> None:
        self._disconnect()

    @abstractmethod
    def _start(self) -> None: ...

    @abstractmethod
    def _tend(self) -> bool:
        """Wait a moment, check the circuit and mend what can be. False when the route is finished."""

    def _connect(self, mic: Device | None, speaker: Device | None, channels: int, block: int = 1) -> Circuit:
        """A circuit in place of the last, for the route to add streams to and start."""
        self._disconnect()
        self._meter.reset()
        canceller = self._canceller_for((mic and mic.name, speaker and speaker.name), channels)
        self._loop = Loop(canceller, Pairing(self.rate, speaker.sample_rate if speaker else None, channels, block))
        self._loop.listeners += self.listeners
        self._circuit = Circuit(self._loop, self.rate)
        return self._circuit

    def _disconnect(self) -> None:
        circuit, self._circuit = self._circuit, None
        if circuit:
            circuit.close()
            self._past_usage += circuit.usage
            silence = np.zeros((round(FLUSH_S * self.rate), self._loop.pairing.far_channels), np.float32)
            self._loop.canceller.process(far=silence, mic=silence[:, 0])

    def _check_circuit(self) -> None:
        if self._circuit:
            self._circuit.check()
            if self._loop.has_heard:
                self._recovered()

    def _outlast(self, loss: Lost) -> None:
        """Let the circuit go and say why, once. A recording must not have a hole in it, so it ends the run."""
        if self._recorders:
            raise loss
        self._disconnect()
        if loss.problem != self._trouble:
            self._trouble = loss.problem
            self.tell(f"{loss.problem} Waiting.")

    def _tell_changes(self, before: Sequence[Device | None], after: Sequence[Device | None]) -> None:
        """The devices are in the order of `ROLES`. A change explains any trouble that came just before it."""
        for role, old, new in zip(ROLES, before, after, strict=False):
            if (old and old.name) != (new and new.name):
                self._trouble = ""
                self.tell(f"The {role} is now {new}." if new else f"The {role} {old} is gone. Waiting for it.")

    def _recovered(self) -> None:
        if self._trouble:
            self._trouble = ""
            self.tell("Running again.")

    def _status(self) -> Status:
        stats, levels = self._loop.canceller.stats, self._meter.levels_db
        findings = self._meter.findings(stats)
        findings += [TOO_SLOW] if self._loop.backlogs else []
        listening = self._circuit is not None and self._loop.has_heard
        findings = findings if listening else []
        findings += [dump.failure for dump in self._dumps if dump.failure]
        seconds, processor_s, dropouts = (self._past_usage + (self._circuit.usage if self._circuit else 0)).tolist()
        return Status(
            seconds=self._meter.seconds,
            far_db=levels["far"],
            mic_db=levels["mic"],
            clean_db=levels["clean"],
            echo_found=stats.echo_found,
            echo_removed_db=self._meter.removed_db,
            delay_ms=stats.delay_ms,
            drift_ppm=stats.drift_ppm + self._loop.pairing.drift_ppm,
            load=processor_s / seconds if seconds else 0.0,
            dropouts=round(dropouts),
            findings=findings,
            listening=listening,
            converged=stats.converged,
            echo_lost=stats.echo_lost,
            talker_probability=stats.talker_probability,
        )


def _with_channels(block: np.ndarray, channels: int) -> np.ndarray:
    """A file keeps its channels when a speaker with others takes over."""
    return block if block.shape[1] == channels else block.mean(axis=1, keepdims=True).repeat(channels, axis=1)


def _raise_failure(recorders: list[Recorder]) -> None:
    for recorder in recorders:
        if recorder.failure:
            raise OSError(recorder.failure)
