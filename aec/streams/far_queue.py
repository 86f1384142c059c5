"""Far-end audio that waits for the microphone to catch up with it."""

import threading

import numpy as np

from aec.core.spectra.intake import ABSURD
from aec.streams.fifo import Fifo
from aec.streams.resampler import Resampler

MAX_QUEUED_S = 300


class FarQueue:
    """Any thread may `push` and `flush`; one thread at a time may `take`.

    Audio waits at its own rate and is resampled as it is taken, together with the silence that an empty queue
    stands for. So the lag is the same for every sample, whatever was pushed or flushed before it.
    """

    def __init__(self, far_rate: int, mic_rate: int, channels: int) -> None:
        self.rate, self._channels = far_rate, channels
        self._resampler = None if far_rate == mic_rate else Resampler(far_rate, mic_rate, channels)
        self._fifo, self._lock = Fifo(), threading.Lock()
        self.paused = False  # silence is taken, and what is queued keeps its place
        self.flushes = 0
        self.lag_s = 0.0 if self._resampler is None else self._resampler.lag_s

    @property
    def waiting_s(self) -> float:
        return self._fifo.queued() / self.rate

    def push(self, samples: np.ndarray) -> None:
        """Keep float32 `(n, channels)`, which the caller must not use afterwards."""
        samples[~(np.abs(samples) < ABSURD)] = 0  # before resampling can smear them
        with self._lock:
            if self._fifo.queued() + len(samples) > MAX_QUEUED_S * self.rate:
                raise ValueError(
                    f"The far queue holds at most {MAX_QUEUED_S} s, and has no room for "
                    f"{len(samples) / self.rate:g} s on top of {self._fifo.queued() / self.rate:g} s. "
                    "Push later, or call flush_far() if the microphone has stopped."
                )
            if len(samples):
                self._fifo.write(samples)

    def flush(self) -> None:
        with self._lock:
            self._fifo, self.flushes = Fifo(), self.flushes + 1

    def reset(self) -> None:
        self.flush()
        self.paused = False
        if self._resampler is not None:
            self._resampler.reset()

    def peek(self, start_s: float, seconds: float) -> np.ndarray:
        """A stretch of what is queued, at its own rate, or as much of it as there is."""
        with self._lock:
            blocks = self._fifo.blocks()
        start, stop = round(start_s * self.rate), round((start_s + seconds) * self.rate)
        parts = [np.zeros((0, self._channels), np.float32)]
        for block in blocks:
            if stop <= 0:
                break
            if start < len(block):
                parts.append(block[max(start, 0) : stop])
            start, stop = start - len(block), stop - len(block)
        return np.concatenate(parts)

    def skip(self, seconds: float, flushes: int) -> float:
        """Drop audio that has been played already, unless the count of `flushes` is out of date. Returns how much."""
        with self._lock:
            seconds = min(seconds, self.waiting_s) if flushes == self.flushes else 0.0
            self._fifo.drop(round(seconds * self.rate))
        return seconds

    def take(self, count: int, *, even_if_paused: bool = False) -> np.ndarray:
        """The next `(count, channels)` at the microphone's rate."""
        needed = count if self._resampler is None else self._resampler.needs(count)
        samples = np.zeros((needed, self._channels), np.float32)
        if even_if_paused or not self.paused:
            with self._lock:
                self._fifo.read_into(samples)
        return samples if self._resampler is None else self._resampler(samples, count)
