"""Far-end audio that waits for the microphone to catch up with it."""

import threading

import numpy as np

from aec.dsp.resampler import Resampler

MAX_QUEUED_S = 300
_EMPTY = np.zeros(0, np.float32)


class FarQueue:
    """Any thread may use it. Samples are flat, interleaved and float32.

    Audio waits at its own rate and is resampled as it is taken, together with the silence that an empty queue
    stands for. So the lag is the same for every sample, whatever was pushed or flushed before it.

    Attributes:
        paused: Silence is taken, and what is queued keeps its place.
        flushed_in_pause: The pause was followed by a flush, after which programs tend to forget it.
        pushed, waiting: Frames at the queue's rate: in all, and that have yet to be taken.
        flushes, underruns: How often it was flushed, and how often it gave silence for want of audio or in a pause.
    """

    def __init__(self, far_rate: int, mic_rate: int, channels: int) -> None:
        self.rate, self.channels = far_rate, channels
        self._resampler = None if far_rate == mic_rate else Resampler(far_rate, mic_rate, channels)
        self.lag_s = 0.0 if self._resampler is None else self._resampler.lag_s
        self._pull = self._copy if self._resampler is None else self._resampler.pull
        self._samples, self._start, self._lock = _EMPTY, 0, threading.Lock()
        self.paused = self.flushed_in_pause = False
        self.pushed = self.waiting = self.flushes = self.underruns = 0

    @property
    def waiting_s(self) -> float:
        return self.waiting / self.rate

    def push(self, samples: np.ndarray) -> None:
        """Keep `samples`, which nobody may change afterwards."""
        count = len(samples) // self.channels
        with self._lock:
            if self.waiting + count > MAX_QUEUED_S * self.rate:
                raise ValueError(
                    f"The far queue holds at most {MAX_QUEUED_S} s, and has no room for "
                    f"{count / self.rate:g} s on top of {self.waiting_s:g} s. "
                    "Push later, or call flush_far() if the microphone has stopped."
                )
            if not self.waiting:
                self._samples, self._start = samples, 0
            elif count:
                self._append(samples)
            self.pushed, self.waiting = self.pushed + count, self.waiting + count

    def _append(self, samples: np.ndarray) -> None:
        start, stop = self._start * self.channels, (self._start + self.waiting) * self.channels
        if stop + len(samples) > len(self._samples):
            larger = np.empty((stop - start) * 3 // 2 + len(samples), np.float32)
            larger[: stop - start] = self._samples[start:stop]
            self._samples, self._start, stop = larger, 0, stop - start
        self._samples[stop : stop + len(samples)] = samples

    def take(self, out: np.ndarray, even_if_paused: bool = False) -> None:
        """Fill `out` at the microphone's rate."""
        with self._lock:
            start, available = self._start, 0 if self.paused and not even_if_paused else self.waiting
            taken = self._pull(self._samples, start, start + available, out)
            if taken > available:
                taken, self.underruns = available, self.underruns + 1
            self._start, self.waiting = start + taken, self.waiting - taken
            if not self.waiting:
                self._samples = _EMPTY

    def _copy(self, source: np.ndarray, start: int, stop: int, out: np.ndarray) -> int:
        part = source[start * self.channels : min(start * self.channels + len(out), stop * self.channels)]
        out[: len(part)] = part
        if len(part) < len(out):
            out[len(part) :] = 0
        return len(out) // self.channels

    def peek(self, start_s: float, seconds: float) -> np.ndarray:
        """A stretch of what is queued, at its own rate, or as much of it as there is."""
        with self._lock:
            start, stop = (self._start + min(round(s * self.rate), self.waiting) for s in (start_s, start_s + seconds))
            return self._samples[start * self.channels : stop * self.channels]

    def drop(self, seconds: float) -> None:
        with self._lock:
            count = min(round(seconds * self.rate), self.waiting)
            self._start, self.waiting = self._start + count, self.waiting - count

    def flush(self) -> None:
        with self._lock:
            self._samples, self.waiting, self.flushes = _EMPTY, 0, self.flushes + 1
            self.flushed_in_pause = self.paused

    def resume(self) -> None:
        self.paused = self.flushed_in_pause = False
