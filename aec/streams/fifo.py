"""A queue of samples from one thread to another."""

from collections import deque

import numpy as np


class Fifo:
    """Safe without a lock for one writer and one reader, as each count has one author."""

    def __init__(self) -> None:
        self.underflows = 0
        self._blocks: deque[np.ndarray] = deque()
        self._written = self._read = 0
        self._flowing = False

    def queued(self) -> int:
        return self._written - self._read

    def write(self, block: np.ndarray) -> None:
        self._written += len(block)
        self._blocks.append(block)

    def drop(self, count: int) -> None:
        """Read `count` samples, or all there are, to no purpose."""
        while self._blocks and count:
            count -= len(self._next(count))

    def read_into(self, out: np.ndarray) -> None:
        """Fill `out`, with silence for what is missing."""
        filled = 0
        while self._blocks and filled < len(out):
            block = self._next(len(out) - filled)
            out[filled : filled + len(block)] = block
            filled += len(block)
        out[filled:] = 0
        self.underflows += self._flowing and filled < len(out)
        self._flowing = filled == len(out)

    def _next(self, most: int) -> np.ndarray:
        block = self._blocks.popleft()
        if len(block) > most:
            self._blocks.appendleft(block[most:])
            block = block[:most]
        self._read += len(block)
        return block
