"""How much of the microphone's power is being removed."""

import math

import numpy as np

from aec.core.spectra.framing import TINY
from aec.kernels.jit import routine
from aec.kernels.simd import LANES, load, power, total
from aec.kernels.state import State

FAST_STEP, SLOW_STEP = 0.02, 0.003  # per hop: 0.2 s and 1.3 s
CONVERGED_RATIO = 4.0  # 6 dB
METERED_TILES = 16  # up to 8 kHz
MUTED = 1e-14  # a frame's power that only a muted microphone gives
_ABOVE_RUMBLE = (np.arange(LANES) >= 2).astype(np.float32)


class Meter(State):
    """Averages of the microphone's and the error's power, over the hops in which echo is due."""

    def __init__(self) -> None:
        self.mic = self.error = self.slow_mic = self.slow_error = TINY
        self.converged = False
        self.seal()

    @property
    def erle_db(self) -> float:
        return 10 * math.log10(self.slow_mic / self.slow_error)


@routine
def level(spectrum: np.ndarray) -> float:
    """The power from 125 Hz to 8 kHz. Rumble, which no filter can remove, would swamp the meter."""
    result = power(spectrum[0]) * load(_ABOVE_RUMBLE, 0) + TINY
    for tile in range(1, min(len(spectrum), METERED_TILES)):
        result += power(spectrum[tile])
    return total(result)


@routine
def measure(s: Meter, mic: float, error: float) -> None:
    """Take the `level` of each. `converged` is set here, and cleared where a changed path is noticed."""
    s.mic += FAST_STEP * (mic - s.mic)
    s.error += FAST_STEP * (error - s.error)
    s.slow_mic += SLOW_STEP * (mic - s.slow_mic)
    s.slow_error += SLOW_STEP * (error - s.slow_error)
    s.converged = s.converged or s.mic > CONVERGED_RATIO * s.error
