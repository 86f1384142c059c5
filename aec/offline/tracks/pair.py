"""Two microphones in one room, given as a far end and a microphone."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from aec.media.decoding.events import BLOCK_SAMPLES
from aec.media.recording import Progress, Recording
from aec.offline.tracks.analysis import analyse
from aec.offline.tracks.bands import FRAME_RATE
from aec.offline.tracks.levels import Spool
from aec.offline.tracks.reference import MaskedReader

MAX_ROUND_TRIP_S = 0.1  # from one microphone to the other and back. A call takes longer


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
        if len(ownership.links) == 2:
            there, back = ownership.links
            round_trips = there.lags + back.lag_at(there.times - there.lags)
            if abs(np.median(round_trips)) <= MAX_ROUND_TRIP_S * FRAME_RATE:
                loudest = far.pick([int(far.covariance.diagonal().argmax())])
                yield _Masked(**vars(loudest), whole=far, mask=ownership.masks[0])
                return
        yield None
