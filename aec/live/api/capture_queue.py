"""Cleaned audio, on its way from the cancelling thread to a program's loop."""

from collections import deque
from concurrent.futures import Future

import numpy as np

from aec.dsp.resampler import Resampler

BLOCK_S = 0.02
MAX_UNREAD_S = 30


class CaptureQueue:
    """Blocks of one size, the oldest of which make way. The writer never waits for the reader.

    Take `arrival` before finding `blocks` empty, and then wait for it, on a thread or in an event loop.
    """

    def __init__(self, from_rate: int, to_rate: int, channels: int = 1) -> None:
        self.blocks: deque[np.ndarray] = deque(maxlen=round(MAX_UNREAD_S / BLOCK_S))
        self.arrival, self.has_ended = _uncancellable(), False
        self._resample, self._size = Resampler(from_rate, to_rate, channels), round(BLOCK_S * to_rate)
        self._rest = np.zeros((0, channels), np.float32)

    @property
    def unread_s(self) -> float:
        return len(self.blocks) * BLOCK_S

    def write(self, block: np.ndarray) -> None:
        samples = np.concatenate([self._rest, self._resample(block)])
        whole = len(samples) - len(samples) % self._size
        self._rest = samples[whole:]
        if whole:
            self.blocks.extend(samples[:whole].reshape(-1, self._size, samples.shape[1]))
            arrived, self.arrival = self.arrival, _uncancellable()
            arrived.set_result(None)

    def end(self) -> None:
        """After the last `write`. From now on nobody waits."""
        self.has_ended = True
        self.arrival.set_result(None)


def _uncancellable() -> Future[None]:
    """A task that is cancelled while it waits must not cancel the future for others."""
    future: Future[None] = Future()
    future.set_running_or_notify_cancel()
    return future
