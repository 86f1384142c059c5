"""The noise-floor estimator: the least that each band's power has lately been."""

import numpy as np

from aec.core.constants import TINY
from aec.core.nn.bands import BANDS
from aec.kernels.jit import routine
from aec.kernels.simd import WIDE, load_wide, splat_wide, store, zeros
from aec.kernels.state import State

SMOOTHING = 0.27  # per update, every 16 ms
SETTLING_UPDATES = 5  # after a mute, before the average means anything
RISE = 0.004  # per update: 1 dB a second
# A floor that the power stays away from is too low, so its rise speeds up: to 27 dB a second after 4 s.
LATE_RISE, LATE_UPDATES = 0.1, 250


class NoiseFloor(State):
    def __init__(self) -> None:
        self.floor, self.average, self.lateness = zeros((3, BANDS))
        self.unmuted_updates = 0
        self.seal()


@routine
def update_floor(s: NoiseFloor, error: np.ndarray, unmuted: bool) -> None:
    """Take a frame's powers."""
    s.unmuted_updates = s.unmuted_updates + 1 if unmuted else 0
    settled = s.unmuted_updates > SETTLING_UPDATES
    smoothing = SMOOTHING if settled else 0.7 if unmuted else 1
    for at in range(0, BANDS, WIDE):
        floor, average = load_wide(s.floor, at), load_wide(s.average, at)
        average += smoothing * (load_wide(error, at) + TINY - average)
        late = min(load_wide(s.lateness, at) + 1 / LATE_UPDATES, 1) * (average > 2 * floor)
        risen = floor * (1 + RISE + LATE_RISE * late * late * late)
        store(s.average, at, average)
        store(s.floor, at, min(risen, average) if settled else average)
        store(s.lateness, at, late if settled else splat_wide(0))
