"""A call's dumps: one for each participant, and a new one at each change of format."""

import os
import weakref
from collections.abc import Callable, Hashable
from pathlib import Path

import numpy as np

from aec.streams.recorder import Dump


class Dumps:
    """The first goes into `folder`, and later ones into its subfolders 2, 3 and so on, passing over used ones.

    Only `wait` touches the disk on the caller's thread.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder, self._count = Path(folder).absolute(), 0
        self._open: dict[Hashable, Dump] = {}
        self._all: list[Dump] = []
        weakref.finalize(self, _stop, self._all)

    @property
    def failure(self) -> str | None:
        return next((dump.failure for dump in self._open.values() if dump.failure), None)

    def begin(self, participant: Hashable, rate: int, channels: int) -> Callable[[np.ndarray, np.ndarray], None]:
        """Returns what takes the flat samples of the mono far end and of the microphone."""
        self._count += 1
        self._open[participant] = dump = Dump(self._folder, rate, 1, channels, number=self._count, background=True)
        self._all.append(dump)
        dump.start()
        return lambda far, mic: dump.write(far[:, None], mic.reshape(-1, channels))

    def end(self, participant: Hashable) -> None:
        self._open.pop(participant).stop()

    def wait(self) -> None:
        """Until those that have ended are on the disk."""
        for dump in list(self._all):
            if dump not in list(self._open.values()):
                dump.close()
                self._all.remove(dump)


def _stop(dumps: list[Dump]) -> None:
    for dump in dumps:
        dump.stop()
