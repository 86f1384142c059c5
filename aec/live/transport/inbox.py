"""Hands blocks from the streams' callbacks to the cancelling thread."""

import math
import queue
import time
from collections import deque

import numpy as np

from aec.live.backends.stream import CHECK_INTERVAL_S, COALESCE_S
from aec.live.transport.synchroniser import StreamSynchroniser

MAX_BACKLOG_S = 1.0  # older audio is dropped, so that a processor that is too slow cannot pile up delay


class Inbox:
    """A callback never waits here. It copies to bytes, since NumPy's copy would let go of the interpreter's lock."""

    def __init__(self, synchroniser: StreamSynchroniser) -> None:
        self.overruns, self.overran_at, self._synchroniser = 0, -math.inf, synchroniser
        self._far: deque[tuple[bytes, float]] = deque()  # blocks, with their times of arrival
        self._mic: deque[tuple[bytes, float]] = deque()
        self._wake: queue.SimpleQueue[None] = queue.SimpleQueue()  # unlike an Event, it takes no lock

    def put_far(self, block: np.ndarray, now: float) -> None:
        self._far.append((block.tobytes(), now))
        self._wake.put(None)

    def put_mic(self, block: np.ndarray) -> None:
        self._mic.append((block.tobytes(), time.perf_counter()))
        self._wake.put(None)

    def deliver(self) -> None:
        """Wait a moment for blocks, and add them to the synchroniser."""
        try:
            self._wake.get(timeout=CHECK_INTERVAL_S)
        except queue.Empty:
            return
        time.sleep(COALESCE_S)
        while not self._wake.empty():
            self._wake.get()
        target = self._synchroniser
        for arrived, add, channels in (
            (self._far, target.add_far, target.far_channels),
            (self._mic, target.add_mic, target.mic_channels),
        ):
            if burst := [arrived.popleft() for _ in range(len(arrived))]:
                if burst[-1][1] - burst[0][1] > MAX_BACKLOG_S:
                    self.overruns += arrived is self._mic
                    self.overran_at, burst = time.perf_counter(), burst[-1:]
                samples = np.frombuffer(b"".join(block for block, _ in burst), np.float32)
                add(samples.reshape(-1, channels), burst[-1][1])
