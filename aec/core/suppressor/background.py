"""The room's steady noise in each bin: the least that the output's power has lately been."""

import numpy as np

from aec.core.spectra.framing import TINY, Framing
from aec.kernels.jit import routine
from aec.kernels.simd import REAL, power, splat
from aec.kernels.state import State

STEP = 0.15  # of the average, per frame of 8 ms
SETTLING_FRAMES = 8  # after a mute, before the average means anything
RISE = 0.002  # per frame: 1 dB a second
# A floor that the power stays away from is too low, so its rise speeds up: to 27 dB a second after 4 s.
LATE_RISE, LATE_FRAMES = 0.05, 500


class Background(State):
    def __init__(self, framing: Framing) -> None:
        self.floor, self.average, self.lateness = (framing.spectra(dtype=REAL) for _ in range(3))
        self.heard_frames = 0
        self.seal()


@routine
def track(s: Background, spectrum: np.ndarray, hearing: bool) -> None:
    s.heard_frames = s.heard_frames + 1 if hearing else 0
    settled = s.heard_frames > SETTLING_FRAMES
    step = STEP if settled else 0.5 if hearing else 1
    for tile in range(len(spectrum)):
        s.average[tile] = average = s.average[tile] + step * (power(spectrum[tile]) + TINY - s.average[tile])
        late = min(s.lateness[tile] + 1 / LATE_FRAMES, 1) * (average > 2 * s.floor[tile])
        risen = s.floor[tile] * (1 + RISE + LATE_RISE * late * late * late)
        s.floor[tile] = min(risen, average) if settled else average
        s.lateness[tile] = late if settled else splat(0)
