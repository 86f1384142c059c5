"""Recordings that are computed as they are read."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from aec.media.decoding.events import BLOCK_SAMPLES
from aec.media.reader import ResamplingReader
from aec.media.recording import Recording


@dataclass(frozen=True)
class Derived(Recording):
    produce: Callable[[], Iterator[np.ndarray]]

    def blocks(self) -> Iterator[np.ndarray]:
        return self.produce()

    def pick(self, channels: Sequence[int]) -> Recording:
        return derive(super().pick(channels), lambda: (block[:, channels] for block in self.blocks()))


def derive(like: Recording, produce: Callable[[], Iterator[np.ndarray]], **changes: Any) -> Recording:
    """A recording that is described as `like` is, but for `changes`, and whose blocks `produce` makes."""
    described = {field.name: getattr(like, field.name) for field in dataclasses.fields(Recording)}
    return Derived(**described | changes, produce=produce)


def excerpt(reader: ResamplingReader, start: int, end: int) -> Iterator[np.ndarray]:
    step = BLOCK_SAMPLES // reader.channels
    return (reader.read(position, min(step, end - position)) for position in range(start, end, step))
