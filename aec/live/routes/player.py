"""Plays blocks that a thread reads ahead, so that the speaker's callback never touches the disk."""

import itertools
from collections.abc import Iterable

import numpy as np

from aec.config import MAX_FAR_CHANNELS
from aec.live.backends.stream import Device
from aec.live.worker import Worker
from aec.media.reader import ResamplingReader
from aec.media.recording import Recording
from aec.streams.fifo import Fifo
from aec.support.text import explain

AHEAD_S = 3.0
READ_S = 0.25
TAIL_S = 0.3  # of silence, in which the last of the sound gets through the devices' buffers


class Player:
    def __init__(self, blocks: Iterable[np.ndarray], rate: int, channels: int) -> None:
        self.channels, self.fifo, self._rate = channels, Fifo(), rate
        self._blocks = itertools.chain(blocks, [np.zeros((round(TAIL_S * rate), channels), np.float32)])
        self._worker = Worker(self._read_ahead)

    @classmethod
    def of_file(cls, recording: Recording, speaker: Device) -> "Player":
        """The file keeps its channels if the speaker has as many, and is mixed to one if not."""
        fits = recording.channels <= min(speaker.channels, MAX_FAR_CHANNELS)
        reader = ResamplingReader(recording, speaker.sample_rate, None if fits else recording.mono_mix())
        size = round(READ_S * reader.rate)
        blocks = (reader.read(start, min(size, reader.frames - start)) for start in range(0, reader.frames, size))
        return cls(blocks, reader.rate, reader.channels)

    def start(self) -> None:
        self._read_ahead(wait_s=0)
        self._worker.start()

    def has_finished(self) -> bool:
        is_reading = self._worker.is_alive()
        if self._worker.error:
            raise OSError(f"What was playing can no longer be read: {explain(self._worker.error)}")
        return not (is_reading or self.fifo.queued())

    def close(self) -> None:
        self._worker.closing.set()  # without waiting for a disk that hangs

    def _read_ahead(self, wait_s: float = READ_S) -> None:
        self._worker.closing.wait(wait_s)
        while self.fifo.queued() < AHEAD_S * self._rate:
            if (block := next(self._blocks, None)) is None:
                self.close()
                break
            self.fifo.write(np.clip(block, -1, 1))
