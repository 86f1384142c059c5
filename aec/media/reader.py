"""Reading any stretch of a recording at any rate, in bounded memory."""

from collections import deque
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from aec.media.decoding.decoder import resampled


class Sound(Protocol):
    """What is needed of a `Recording`."""

    @property
    def rate(self) -> float: ...
    @property
    def channels(self) -> int: ...
    @property
    def frames(self) -> int: ...
    def blocks(self) -> Iterator[np.ndarray]: ...


class ResamplingReader:
    """A recording at `rate`, with its channels multiplied by `mix`, and endless silence on both sides.

    It only ever decodes forwards, as many formats cannot seek exactly. Going back by more than
    `history_s` from an earlier read is allowed but slow: it decodes from the start again.
    """

    def __init__(self, recording: Sound, rate: int, mix: np.ndarray | None = None, history_s: float = 0) -> None:
        self.rate = rate
        self.frames = round(recording.frames * rate / recording.rate)
        self.channels = recording.channels if mix is None else mix.shape[1]
        self._recording, self._mix, self._history = recording, mix, round(history_s * rate)
        self._rewind()

    def read(self, start: int, count: int) -> np.ndarray:
        """`(count, channels)` float32 samples from `start` on."""
        result = np.zeros((count, self.channels), np.float32)
        first, end = max(start, 0), min(start + count, self.frames)
        if first >= end:
            return result
        if self._held and first < self._held[0][0]:
            self._rewind()
        while self._decoded < end and (block := next(self._source, None)) is not None:
            self._held.append((self._decoded, block))
            self._decoded += len(block)
            while len(self._held) > 1 and self._held[1][0] <= first - self._history:
                self._held.popleft()
        for position, block in self._held:
            low, high = max(first, position), min(end, position + len(block))
            if low < high:
                result[low - start : high - start] = block[low - position : high - position]
        return result

    def _rewind(self) -> None:
        self._source = _converted(self._recording, self.rate, self._mix)
        self._held: deque[tuple[int, np.ndarray]] = deque()  # blocks, each with its position
        self._decoded = 0


def _converted(recording: Sound, rate: int, mix: np.ndarray | None) -> Iterator[np.ndarray]:
    if mix is None or np.array_equal(mix, np.eye(recording.channels)):
        return resampled(recording.blocks(), recording.rate, rate, recording.channels)
    blocks = (np.dot(block, mix.astype(np.float32)) for block in recording.blocks())
    return resampled(blocks, recording.rate, rate, mix.shape[1])
