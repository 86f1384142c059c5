"""Far-end audio that waits for the microphone to catch up with it."""

import threading
from collections import deque

import numpy as np

from aec.core.spectra.intake import ABSURD
from aec.streams.resampler import Resampler

MAX_QUEUED_S = 300


class FarQueue:
    """Any thread may `push` and `flush`; one thread at a time may `take`.

    Audio waits at its own rate and is resampled as it is taken, together with the silence that an empty queue
    stands for. So the lag is the same for every sample, whatever was pushed or flushed before it.
    """

    def __init__(self, far_rate: int, mic_rate: int, channels: int) -> None:
        self._far_rate, self._channels = far_rate, channels
        self._resampler = None if far_rate == mic_rate else Resampler(far_rate, mic_rate, channels)
        self._bursts: deque[np.ndarray] = deque()
        self._queued = 0
        self._lock = threading.Lock()
        self.lag_s = 0.0 if self._resampler is None else self._resampler.lag_s

    def push(self, samples: np.ndarray) -> None:
        """Keep float32 `(n, channels)`, which the caller must not use afterwards."""
        samples[~(np.abs(samples) < ABSURD)] = 0  # before resampling can smear them
        with self._lock:
            if self._queued + len(samples) > MAX_QUEUED_S * self._far_rate:
                raise ValueError(
                    f"The far queue holds at most {MAX_QUEUED_S} s, and has no room for "
                    f"{len(samples) / self._far_rate:g} s on top of {self._queued / self._far_rate:g} s. "
                    "Push later, or call flush_far() if the microphone has stopped."
                )
            if len(samples):
                self._bursts.append(samples)
                self._queued += len(samples)

    def flush(self) -> None:
        with self._lock:
            self._bursts.clear()
            self._queued = 0

    def reset(self) -> None:
        self.flush()
        if self._resampler is not None:
            self._resampler.reset()

    def take(self, count: int) -> np.ndarray:
        """The next `(count, channels)` at the microphone's rate."""
        if self._resampler is None:
            return self._pop(count)
        return self._resampler(self._pop(self._resampler.needs(count)), count)

    def _pop(self, count: int) -> np.ndarray:
        samples, filled = np.zeros((count, self._channels), np.float32), 0
        with self._lock:
            while self._bursts and filled < count:
                burst = self._bursts.popleft()
                used = min(len(burst), count - filled)
                samples[filled : filled + used] = burst[:used]
                filled += used
                if used < len(burst):
                    self._bursts.appendleft(burst[used:])
            self._queued -= filled
        return samples
