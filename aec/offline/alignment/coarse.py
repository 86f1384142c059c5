"""Signals at the low rate at which they are aligned, in which the searches can go back and forth."""

import tempfile
import threading
import weakref

import numpy as np
from numpy.typing import DTypeLike

from aec.dsp.gcc_phat import RATE
from aec.media.recording import Progress
from aec.offline.signal import Signal

MAX_MEMORY_BYTES = 1 << 20  # about a minute of a `Coarse`


class Spool:
    """Rows of `width` numbers, with endless zeros on both sides. Any but a short one is in a temporary file."""

    def __init__(self, width: int = 1, dtype: DTypeLike = np.float32) -> None:
        self.frames, self._row, self._lock = 0, np.zeros(width, dtype), threading.Lock()
        self._file = tempfile.SpooledTemporaryFile(MAX_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, rows: np.ndarray) -> None:
        try:
            with self._lock:
                self._file.seek(self.frames * self._row.nbytes)
                self._file.write(rows.astype(self._row.dtype, copy=False).tobytes())
        except OSError as error:
            place = tempfile.gettempdir()
            raise OSError(f"Aligning needs room in {place}: {error.strerror}. TMPDIR names another place.") from None
        self.frames += len(rows)

    def read(self, start: int, count: int) -> np.ndarray:
        """`(count, width)`."""
        result = np.zeros((count, len(self._row)), self._row.dtype)
        first, end = max(start, 0), min(start + count, self.frames)
        if first < end:
            with self._lock:
                self._file.seek(first * self._row.nbytes)
                self._file.readinto(result[first - start : end - start].data)
        return result


class Coarse(Spool):
    """One channel at `RATE`."""

    def samples(self, start: int, count: int) -> np.ndarray:
        return self.read(start, count)[:, 0]

    def signal(self) -> Signal:
        return Signal("", RATE, self.frames, np.ones((1, 1)), lambda _: self.read)


def coarse(signal: Signal, progress: Progress = lambda _: None) -> list[Coarse]:
    """One for each channel."""
    signal, channels = signal.at(RATE), [Coarse() for _ in range(signal.channels)]
    for block in signal.blocks():
        for channel, samples in zip(channels, block.T, strict=True):
            channel.append(samples)
        progress(channels[0].frames / signal.frames)
    return channels
