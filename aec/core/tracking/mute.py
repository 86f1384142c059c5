"""Which hops of the microphone's frame are digital silence.

A frame at the edge of a mute holds only a part of the echo, so it would teach the filter a wrong path. Its other
hops still need the whole estimate subtracted, and what that leaves in the muted ones is cleared afterwards.
"""

import numpy as np

from aec.core.spectra.framing import OVERLAP
from aec.kernels.jit import inline
from aec.kernels.state import State

_ALL, _OLDEST = (1 << OVERLAP) - 1, 1 << OVERLAP - 1


class Mute(State):
    def __init__(self) -> None:
        self.sounding = False  # so far in this hop
        self.sounded = 0  # a bit for each hop of the frame, the newest lowest
        self.seal()


@inline
def notice(s: Mute, samples: np.ndarray) -> None:
    for sample in samples:
        if s.sounding:
            return
        s.sounding = abs(sample) > 0


@inline
def end_hop(s: Mute) -> None:
    s.sounded, s.sounding = (s.sounded << 1 | s.sounding) & _ALL, False


@inline
def is_whole(s: Mute) -> bool:
    return s.sounded == _ALL


@inline
def is_edge(s: Mute) -> bool:
    return 0 < s.sounded < _ALL


@inline
def keep_silent(s: Mute, finished: np.ndarray) -> None:
    """Take the output for the frame's oldest hop."""
    if not s.sounded & _OLDEST:
        for n in range(len(finished)):
            finished[n] = 0
