"""One pass over a track that keeps all that the analysis needs, in temporary files, so that memory stays flat."""

import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np
import soxr

from aec.media.reader import ResamplingReader
from aec.media.recording import Recording
from aec.offline.alignment import correlation
from aec.offline.tracks.bands import (
    BANDS,
    DIGITAL_SILENCE_DB,
    EDGES_HZ,
    FRAME_RATE,
    SILENCE_DB,
    SPEECH,
    Stft,
    flux,
    noise_floor,
    to_db,
)

RATE = 16000
BLOCK = 10 * FRAME_RATE
LOUD_FRAMES = FRAME_RATE // 2  # the speech level is reached for this long at least, which a knock is not
LOUD_QUANTILE = 0.995


class Spool:
    """Rows of half-precision numbers in a temporary file, with endless rows of `fill` on both sides."""

    def __init__(self, files: ExitStack, width: int, fill: float = 0) -> None:
        self.frames = 0
        self._file = files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._width, self._fill, self._lock = width, fill, threading.Lock()

    def append(self, rows: np.ndarray) -> None:
        try:
            self._file.seek(2 * self._width * self.frames)
            self._file.write(rows.astype(np.float16).tobytes())
            self._file.flush()
        except OSError as error:
            raise OSError(
                f"A temporary file in {tempfile.gettempdir()} cannot be written: {error.strerror}. "
                "Make room there, or set TMPDIR to another folder."
            ) from None
        self.frames += len(rows)

    def read(self, start: int, count: int) -> np.ndarray:
        rows = np.full((count, self._width), self._fill, np.float32)
        first, end = max(start, 0), min(start + count, self.frames)
        if first < end:
            with self._lock:
                self._file.seek(2 * self._width * first)
                content = self._file.read(2 * self._width * (end - first))
            rows[first - start : end - start] = np.frombuffer(content, np.float16).reshape(-1, self._width)
        return rows

    def at(self, frames: np.ndarray) -> np.ndarray:
        """The rows nearest to `frames`, which lie close together."""
        indices = np.rint(frames).astype(int)
        return self.read(indices.min(), np.ptp(indices) + 1)[indices - indices.min()]


class Levels:
    """What is known of one track, once `measure` has run.

    Attributes:
        bands: The level in dB of each frame and band. Bands that the track or `RATE` lacks repeat the highest.
        waveform: The track at the rate of the alignment's cross-correlation, at unit power.
        noise_db: Each band's noise floor.
        speech_db: The level of the loud passages, whoever speaks in them.
    """

    def __init__(self, recording: Recording, files: ExitStack) -> None:
        self.recording = recording
        self.bands, self.waveform = Spool(files, BANDS, SILENCE_DB), Spool(files, 1)
        self.noise_db, self.speech_db = np.full(BANDS, SILENCE_DB, np.float32), float(SILENCE_DB)

    def measure(self) -> Iterator[float]:
        """Yields the fraction that is done."""
        recording, stft = self.recording, Stft(RATE)
        reader = ResamplingReader(recording, RATE, recording.mono_mix(), history_s=1)
        decimator = soxr.ResampleStream(RATE, correlation.RATE, 1, quality="LQ")
        rms = np.sqrt(recording.covariance.diagonal().max() / recording.frames) or 1
        highest = np.searchsorted(EDGES_HZ, 0.47 * min(RATE, recording.rate)) - 2
        carried = np.minimum(np.arange(BANDS), highest)
        floors, totals = [], []
        for start in range(0, reader.frames, BLOCK * stft.hop):
            count = min(BLOCK, -((start - reader.frames) // stft.hop))
            samples = reader.read(start - stft.hop, (count + 1) * stft.hop)
            powers = stft.powers(stft.analyse(samples))[:, carried]
            self.bands.append(to_db(powers))
            waveform = decimator.resample_chunk(samples[stft.hop :], last=count < BLOCK)
            self.waveform.append(np.clip(waveform / rms, -1e4, 1e4))
            totals.append(to_db(powers[:, SPEECH].sum(axis=1)))
            if totals[-1].max() > DIGITAL_SILENCE_DB:
                floors.append(noise_floor(powers))
            yield start / reader.frames
        if floors:
            self.noise_db = to_db(np.quantile(floors, 0.25, axis=0)).astype(np.float32)
            ordered = np.sort(np.concatenate(totals))
            self.speech_db = float(ordered[max(0, min(len(ordered) - LOUD_FRAMES, int(LOUD_QUANTILE * len(ordered))))])

    def flux(self, start: int, count: int) -> np.ndarray:
        return flux(self.bands.read(start - 1, count + 2), self.noise_db)[1:-1]
