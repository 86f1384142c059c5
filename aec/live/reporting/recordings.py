"""The files that a session keeps of what the canceller saw and gave."""

import contextlib
import os
from pathlib import Path

import numpy as np

from aec.live.transport.stream_group import Blocks
from aec.streams.recorder import Dump, Recorder


class Recordings(contextlib.ExitStack):
    """If the disk fails, a recording ends the run. The dump ends alone, and the call goes on."""

    def __init__(self, rate: int, far_channels: int, mic_channels: int, latency: int) -> None:
        super().__init__()
        self.recorders: dict[str, Recorder] = {}
        self._fed: dict[str, Recorder] = {}
        self.dump: Dump | None = None
        self._rate, self._channels, self._latency = rate, (far_channels, mic_channels), latency

    @property
    def paths(self) -> dict[str, Path]:
        """After `start`, the names that the recordings got."""
        return {name: recorder.path for name, recorder in self.recorders.items()}

    def add(self, signal: str, path: Path) -> None:
        """`signal` is "mic" or "clean". The two files are in step."""
        self._fed[signal] = self.add_unfed(signal, path, 1, skip=self._latency if signal == "clean" else 0)

    def add_unfed(self, name: str, path: Path, channels: int, skip: int = 0) -> Recorder:
        """One that the caller writes to."""
        self.recorders[name] = Recorder(path, self._rate, channels, skip)
        return self.recorders[name]

    def dump_to(self, folder: str | os.PathLike[str]) -> None:
        self.dump = Dump(folder, self._rate, *self._channels)

    def start(self) -> None:
        for writer in filter(None, [*self.recorders.values(), self.dump]):
            writer.start()
            self.callback(writer.close)

    def __call__(self, blocks: Blocks) -> None:
        for signal, recorder in self._fed.items():
            recorder.write(getattr(blocks, signal)[:, :1])
        if self.dump:
            self.dump.write(*map(_fitted, (blocks.far, blocks.mic), self._channels))

    def check(self, *, dump_too: bool = False) -> None:
        for writer in *self.recorders.values(), self.dump if dump_too else None:
            if writer and writer.failure:
                raise OSError(writer.failure)


def _fitted(block: np.ndarray, channels: int) -> np.ndarray:
    """For when a device with other channels has taken over."""
    return block if block.shape[1] == channels else np.repeat(block.mean(axis=1, keepdims=True), channels, axis=1)
