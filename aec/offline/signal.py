"""Sound that can be read anywhere and again, whether it comes from a file, an array or a computation."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aec.media.decoding.events import BLOCK_SAMPLES
from aec.media.reader import ResamplingReader, Sound
from aec.media.recording import Recording, mono_mix

REDUNDANT = 1e-5  # a mix of channels with less of the strongest mix's power holds nothing new
Read = Callable[[int, int], np.ndarray]  # from a start and a count to `(count, channels)` float32, silent past the ends
Blocks = Callable[[], Iterator[np.ndarray]]


@dataclass(frozen=True)
class Signal:
    """It holds no samples and no position, so any number of readers and threads may share it."""

    name: str
    rate: int
    frames: int
    covariance: np.ndarray  # between the channels, summed over the length. For computed sound it is only a guide
    open: Callable[[float], Read]  # what `reader` calls

    @staticmethod
    def of(recording: Recording) -> "Signal":
        opener = _in_order(recording, recording.rate)
        return Signal(str(recording), recording.rate, recording.frames, recording.covariance, opener)

    @staticmethod
    def of_array(samples: np.ndarray, rate: int, name: str = "") -> "Signal":
        """`samples` are `(n, channels)`. What is not a number counts as silence."""

        def read(start: int, count: int) -> np.ndarray:
            result = np.zeros((count, samples.shape[1]), np.float32)
            part = samples[max(0, start) : max(0, start + count)]
            np.copyto(result[max(0, -start) :][: len(part)], part, where=np.isfinite(part))
            return result

        signal = Signal(name, rate, len(samples), np.zeros((samples.shape[1],) * 2), lambda _: read)
        for block in signal.blocks():
            block -= block.mean(axis=0)
            signal.covariance[:] += np.einsum("ni,nj->ij", block, block)
        return signal

    def __str__(self) -> str:
        return self.name

    @property
    def channels(self) -> int:
        return len(self.covariance)

    @property
    def seconds(self) -> float:
        return self.frames / self.rate

    def reader(self, history_s: float = 0) -> Read:
        """For one thread. To go back by more than `history_s` is slow: most sound is then made again from its start."""
        return self.open(history_s)

    def blocks(self) -> Iterator[np.ndarray]:
        read, step = self.reader(), BLOCK_SAMPLES // self.channels
        return (read(start, min(step, self.frames - start)) for start in range(0, self.frames, step))

    def derived(self, blocks: Blocks, **changes: Any) -> "Signal":
        """Like this one but for `changes`, with the samples that each call of `blocks` gives from the start."""
        like = replace(self, **changes)
        return replace(like, open=_in_order(_Stream(like.rate, like.channels, like.frames, blocks), like.rate))

    def at(self, rate: int, stretch: float = 1) -> "Signal":
        """Resampled to `rate`, and made to last `stretch` times as long."""
        if (rate, stretch) == (self.rate, 1):
            return self
        source = _Stream(self.rate / stretch, self.channels, self.frames, self.blocks)
        return replace(self, rate=rate, frames=round(self.frames * rate / source.rate), open=_in_order(source, rate))

    def mixed(self, matrix: np.ndarray) -> "Signal":
        """A channel for each column of `matrix`."""
        if np.array_equal(matrix, np.eye(self.channels)):
            return self
        weights = matrix.astype(np.float32)

        def open_mix(history_s: float) -> Read:
            read = self.reader(history_s)
            return lambda start, count: np.dot(read(start, count), weights)

        return replace(self, covariance=matrix.T @ self.covariance @ matrix, open=open_mix)

    def pick(self, channels: Sequence[int]) -> "Signal":
        return self.mixed(np.eye(self.channels)[:, channels])

    def mono(self) -> "Signal":
        return self.mixed(mono_mix(self.covariance))

    def compact(self, max_channels: int) -> "Signal":
        """What differs between the channels: no silence, and no copies."""
        powers, mixes = np.linalg.eigh(self.covariance)
        count = int(np.clip(np.sum(powers > REDUNDANT * powers[-1]), 1, max_channels))
        sounding = np.flatnonzero(self.covariance.diagonal() > REDUNDANT * powers[-1])
        if len(sounding) == count:
            return self.pick(sounding.tolist())
        principal = mixes[:, ::-1][:, :count]
        return self.mixed(principal * np.where(principal.sum(axis=0) < 0, -1, 1) / np.abs(principal).sum(axis=0))


def stacked(signals: Sequence[Signal]) -> Signal:
    """The channels of all, which have one rate."""
    if len(signals) == 1:
        return signals[0]

    def open_all(history_s: float) -> Read:
        readers = [signal.reader(history_s) for signal in signals]
        return lambda start, count: np.hstack([read(start, count) for read in readers])

    covariance = np.diag(np.concatenate([signal.covariance.diagonal() for signal in signals]))
    return replace(signals[0], frames=max(each.frames for each in signals), covariance=covariance, open=open_all)


@dataclass(frozen=True)
class _Stream:
    rate: float
    channels: int
    frames: int
    blocks: Blocks


def _in_order(stream: Sound, rate: int) -> Callable[[float], Read]:
    return lambda history_s: ResamplingReader(stream, rate, history_s=history_s).read
