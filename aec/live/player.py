"""Plays blocks that a thread reads ahead, so that the speaker's callback never touches the disk."""

import threading
from collections.abc import Iterable, Iterator

import numpy as np

from aec.config import MAX_FAR_CHANNELS
from aec.live.backends.stream import Device
from aec.media.recording import Recording
from aec.media.tape import Tape
from aec.streams.fifo import Fifo
from aec.support.text import explain

AHEAD_S = 3.0
READ_S = 0.25
TAIL_S = 0.3  # of silence, in which the last of the sound gets through the devices' buffers


class Player:
    def __init__(self, blocks: Iterable[np.ndarray], rate: int, channels: int) -> None:
        self.channels, self.fifo = channels, Fifo()
        self._blocks, self._rate = blocks, rate
        self._error: Exception | None = None
        self._ready, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    @classmethod
    def of_file(cls, recording: Recording, speaker: Device) -> "Player":
        """The file keeps its channels if the speaker has as many, and is mixed to one if not."""
        fits = recording.channels <= min(speaker.channels, MAX_FAR_CHANNELS)
        tape = Tape(recording, speaker.sample_rate, None if fits else recording.mono_mix())
        return cls(_blocks_of(tape), tape.rate, tape.channels)

    @property
    def finished(self) -> bool:
        return not (self._thread.is_alive() or self.fifo.queued() or self._error)

    def start(self) -> None:
        self._thread.start()
        self._ready.wait(AHEAD_S)

    def check(self) -> None:
        if self._error:
            raise OSError(f"What was playing can no longer be read: {explain(self._error)}")

    def close(self) -> None:
        self._closing.set()

    def _run(self) -> None:
        try:
            for block in self._blocks:
                self.fifo.write(np.clip(block, -1, 1))
                while self.fifo.queued() > AHEAD_S * self._rate:
                    self._ready.set()
                    if self._closing.wait(READ_S):
                        return
            self.fifo.write(np.zeros((round(TAIL_S * self._rate), self.channels), np.float32))
        except Exception as error:
            self._error = error
        finally:
            self._ready.set()


def _blocks_of(tape: Tape) -> Iterator[np.ndarray]:
    size = round(READ_S * tape.rate)
    for start in range(0, tape.frames, size):
        yield tape.read(start, min(size, tape.frames - start))
