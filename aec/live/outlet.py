"""Passes audio to an output that has a clock of its own, and keeps the queue between them short."""

import math
from typing import Protocol

import numpy as np

from aec.streams.resampler import Resampler

CUSHION_S = 0.012  # what the queue should still hold at its emptiest: a little over a block
WINDOW_S = 1.0  # over which that is judged
STEER_S = 4.0  # the time constant with which a small excess or lack is resampled away
MAX_TRIM = 0.005  # a twelfth of a semitone
SKIP_OVER_S = 0.04  # a larger excess, which a stall leaves, is cut out at once
MAX_QUEUE_S = 0.3


class Queue(Protocol):
    def queued(self) -> int: ...
    def write(self, block: np.ndarray) -> None: ...


class Outlet:
    def __init__(self, queue: Queue, from_rate: int, to_rate: int, channels: int, held_s: float = 0.0) -> None:
        """`held_s` is what the writer keeps back from the start, which the queue makes up for."""
        self._queue, self._rate = queue, to_rate
        self._resample = Resampler(from_rate, to_rate, channels)
        self._cushion: np.ndarray | None = np.zeros((round((CUSHION_S + held_s) * to_rate), channels), np.float32)
        self._lowest, self._judged = math.inf, 0
        self._to_skip = 0

    def write(self, block: np.ndarray) -> None:
        block = self._resample(block)
        if self._cushion is not None:
            self._queue.write(self._cushion)  # apart, or the empty queue would be judged as a lack
            self._cushion = None
        if self._to_skip:
            skipped = min(self._to_skip, len(block))
            block, self._to_skip = block[skipped:], self._to_skip - skipped
        if len(block):
            queued = self._queue.queued()
            self._queue.write(block[: max(0, round(MAX_QUEUE_S * self._rate) - queued)])
            self._steer(queued, len(block))

    def _steer(self, queued: int, frames: int) -> None:
        self._lowest = min(self._lowest, queued)
        self._judged += frames
        if self._judged < WINDOW_S * self._rate:
            return
        excess_s = self._lowest / self._rate - CUSHION_S
        if excess_s > SKIP_OVER_S:
            self._to_skip, excess_s = round(excess_s * self._rate), 0
        self._resample.trim = min(max(excess_s / STEER_S, -MAX_TRIM), MAX_TRIM)
        self._lowest, self._judged = math.inf, 0
