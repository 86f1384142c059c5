"""The thread that cancels. Callbacks hand it their blocks, and never wait for it."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from aec.canceller import EchoCanceller
from aec.live.backends.stream import GATHER_S
from aec.live.pairing import Pairing

MAX_BACKLOG_S = 1.0  # older audio is dropped, so that a processor that is too slow cannot pile up delay


class Blocks(NamedTuple):
    """What the canceller saw and gave, at the microphone's rate."""

    far: np.ndarray
    mic: np.ndarray
    clean: np.ndarray


class Loop:
    """`listeners` run on its thread, so they must not wait.

    `wait` returns once blocks have been heard. Replace it for streams that this thread is to serve itself.
    """

    def __init__(self, canceller: EchoCanceller, pairing: Pairing) -> None:
        self.canceller, self.pairing = canceller, pairing
        self.wait: Callable[[], None] = self._wait_for_callbacks
        self.listeners: list[Callable[[Blocks], None]] = []
        self.backlogs, self.has_heard = 0, False
        self._closing = False
        self._far: deque[tuple[np.ndarray, float]] = deque()  # blocks, with their times of arrival
        self._mic: deque[tuple[np.ndarray, float]] = deque()
        self._wake: queue.SimpleQueue[None] = queue.SimpleQueue()  # unlike an Event, it never makes a callback wait
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def hear_far(self, block: np.ndarray) -> None:
        self._far.append((block.copy(), time.perf_counter()))
        self._wake.put(None)

    def hear_mic(self, block: np.ndarray) -> None:
        self._mic.append((block.copy(), time.perf_counter()))
        self._wake.put(None)

    def start(self) -> None:
        self._thread.start()

    def check(self) -> None:
        if self._error:
            raise OSError(f"The canceller failed with {self._error!r}. Please report this.")

    def close(self) -> None:
        if self._thread.is_alive():
            self._closing = True
            self._wake.put(None)
            self._thread.join()

    def _wait_for_callbacks(self) -> None:
        self._wake.get()
        time.sleep(GATHER_S)

    def _run(self) -> None:
        try:
            while not self._closing:
                self.wait()
                while not self._wake.empty():
                    self._wake.get()
                self._cancel()
        except Exception as error:
            self._error = error

    def _cancel(self) -> None:
        now = time.perf_counter()
        for arrived, add in (self._far, self.pairing.add_far), (self._mic, self.pairing.add_mic):
            burst = [arrived.popleft() for _ in range(len(arrived))]
            if burst and burst[-1][1] - burst[0][1] > MAX_BACKLOG_S:
                self.backlogs += arrived is self._mic
                burst = burst[-1:]
            if burst:
                add(np.concatenate([block for block, _ in burst]), burst[-1][1])
        far, mic = self.pairing.take(now)
        if len(mic):
            self.has_heard = True
            blocks = Blocks(far, mic, self.canceller.process(far=far, mic=mic[:, 0])[:, None])
            for listener in self.listeners:
                listener(blocks)
