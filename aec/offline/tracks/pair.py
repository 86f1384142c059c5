"""Two microphones in one room, given as a far end and a microphone."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aec.media.decoding.events import BLOCK_SAMPLES
from aec.media.recording import Progress, Recording
from aec.offline.tracks.analysis import analyse
from aec.offline.tracks.levels import Spool
from aec.offline.tracks.links import crosses_a_room
from aec.offline.tracks.reference import MaskedReader


@dataclass(frozen=True)
class _Masked(Recording):
    whole: Recording
    mask: Spool

    def blocks(self) -> Iterator[np.ndarray]:
        reader = MaskedReader(self.whole, self.mask, self.rate)
        for start in range(0, self.frames, BLOCK_SAMPLES):
            yield reader.read(start, min(BLOCK_SAMPLES, self.frames - start))


@contextlib.contextmanager
def room_reference(far: Recording, mic: Recording, progress: Progress = lambda _: None) -> Iterator[Recording | None]:
    """If each is heard in the other across a room, `far` in mono without the microphone's own speaker, or else None.

    It can be read until the block ends.
    """
    with contextlib.ExitStack() as files:
        ownership, _ = analyse([far, mic], files, progress)
        links = [link for link in ownership.links if link.certain]
        if any(crosses_a_room(link, links) for link in links):
            loudest = far.pick([int(far.covariance.diagonal().argmax())])
            yield _Masked(**vars(loudest), whole=far, mask=ownership.masks[0])
        else:
            yield None
