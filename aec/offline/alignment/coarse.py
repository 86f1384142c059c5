"""A recording at the low rate at which it is aligned, in which the searches can go back and forth."""

import tempfile
import weakref

import numpy as np

from aec.dsp.gcc_phat import RATE
from aec.media.reader import ResamplingReader
from aec.media.recording import Progress, Recording

MAX_MEMORY_BYTES = 10 << 20  # about 11 minutes. More goes to a temporary file
STEP = 16 * RATE
SAMPLE_BYTES = 4


class Coarse:
    """One channel, with endless silence on both sides."""

    def __init__(self) -> None:
        self.frames = 0
        self._file = tempfile.SpooledTemporaryFile(MAX_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def append(self, samples: np.ndarray) -> None:
        try:
            self._file.write(samples.tobytes())
        except OSError as error:
            place = tempfile.gettempdir()
            raise OSError(f"Aligning needs room in {place}: {error.strerror}. TMPDIR names another place.") from None
        self.frames += len(samples)

    def read(self, start: int, count: int) -> np.ndarray:
        """`(count, 1)` samples."""
        result = np.zeros((count, 1), np.float32)
        first, end = max(start, 0), min(start + count, self.frames)
        if first < end:
            self._file.seek(first * SAMPLE_BYTES)
            self._file.readinto(result[first - start : end - start].data)
        return result


def coarse(recording: Recording, mix: np.ndarray, progress: Progress = lambda _: None) -> list[Coarse]:
    """One for each column of `mix`."""
    reader = ResamplingReader(recording, RATE, mix)
    signals = [Coarse() for _ in range(reader.channels)]
    for start in range(0, reader.frames, STEP):
        progress(start / reader.frames)
        for signal, samples in zip(signals, reader.read(start, min(STEP, reader.frames - start)).T, strict=True):
            signal.append(samples)
    return signals
