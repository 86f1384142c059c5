"""An adaptive jitter buffer: it feeds an output with a clock of its own, and holds its queue at a target fill."""

import math
from typing import Protocol

import numpy as np

from aec.live.transport.drift import DriftResampler

TARGET_FILL_S = 0.012  # what the queue should still hold at its emptiest: a little over a block
WINDOW_S = 1.0  # over which that is measured
TOLERANCE_S = 0.003  # within this of the target, nothing is resampled
TIME_CONSTANT_S = 4.0  # the time constant with which a small excess or lack is resampled away
MAX_TRIM = 0.005  # a twelfth of a semitone
QUIET_PEAK = 0.003  # an excess is cut out of audio as quiet as this, where nobody hears the cut...
SKIP_OVER_S = 0.04  # ...and one this large, which a stall leaves, out of any
MAX_QUEUE_S = 0.3


class Queue(Protocol):
    def queued(self) -> int: ...
    def write(self, block: np.ndarray) -> None: ...


class JitterBuffer:
    def __init__(self, queue: Queue, from_rate: int, to_rate: int, channels: int, held_s: float = 0.0) -> None:
        """`held_s` is what the writer keeps back from the start, which the queue makes up for."""
        self._queue, self._rate = queue, to_rate
        self._resample = DriftResampler(from_rate, to_rate, channels)
        self._prefill: np.ndarray | None = np.zeros((round((TARGET_FILL_S + held_s) * to_rate), channels), np.float32)
        self._lowest, self._frames = math.inf, 0
        self._excess, self._is_urgent = 0, False

    def write(self, block: np.ndarray) -> None:
        block = self._resample(block)
        if self._prefill is not None:
            self._queue.write(self._prefill)  # apart, or the empty queue would be measured as a lack
            self._prefill = None
        if self._excess and (self._is_urgent or np.abs(block).max(initial=0) < QUIET_PEAK):
            skipped = min(self._excess, len(block))
            block, self._excess, self._resample.trim = block[skipped:], self._excess - skipped, 0.0
            self._lowest, self._frames = math.inf, 0
        if len(block):
            queued = self._queue.queued()
            self._queue.write(block[: max(0, round(MAX_QUEUE_S * self._rate) - queued)])
            self._control(queued, len(block))

    def _control(self, queued: int, frames: int) -> None:
        self._lowest = min(self._lowest, queued)
        self._excess = min(self._excess, max(0, queued - round(TARGET_FILL_S * self._rate)))  # less what was resampled
        self._frames += frames
        if self._frames < WINDOW_S * self._rate:
            return
        excess_s = self._lowest / self._rate - TARGET_FILL_S
        if abs(excess_s) < TOLERANCE_S:
            excess_s = 0.0
        self._excess, self._is_urgent = max(0, round(excess_s * self._rate)), excess_s > SKIP_OVER_S
        self._resample.trim = min(max(excess_s / TIME_CONSTANT_S, -MAX_TRIM), MAX_TRIM)
        self._lowest, self._frames = math.inf, 0
