"""The room's steady noise in each cell: the least that the error's power has lately been."""

import numpy as np

from aec.core.spectra.framing import TINY
from aec.core.suppressor.cells import CELLS
from aec.kernels.jit import routine
from aec.kernels.simd import LANES, load, splat, store, zeros
from aec.kernels.state import State

STEP = 0.27  # of the average, per frame of 16 ms
SETTLING_FRAMES = 5  # after a mute, before the average means anything
RISE = 0.004  # per frame: 1 dB a second
# A floor that the power stays away from is too low, so its rise speeds up: to 27 dB a second after 4 s.
LATE_RISE, LATE_FRAMES = 0.1, 250


class Background(State):
    def __init__(self) -> None:
        self.floor, self.average, self.lateness = zeros((3, CELLS))
        self.heard_frames = 0
        self.seal()


@routine
def track(s: Background, error: np.ndarray, hearing: bool) -> None:
    """Take a frame's powers."""
    s.heard_frames = s.heard_frames + 1 if hearing else 0
    settled = s.heard_frames > SETTLING_FRAMES
    step = STEP if settled else 0.7 if hearing else 1
    for at in range(0, CELLS, LANES):
        floor, average = load(s.floor, at), load(s.average, at)
        average += step * (load(error, at) + TINY - average)
        late = min(load(s.lateness, at) + 1 / LATE_FRAMES, 1) * (average > 2 * floor)
        risen = floor * (1 + RISE + LATE_RISE * late * late * late)
        store(s.average, at, average)
        store(s.floor, at, min(risen, average) if settled else average)
        store(s.lateness, at, late if settled else splat(0))
