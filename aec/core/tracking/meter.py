"""How much of the microphone's power is being removed, and whether what is removed is really there."""

import math

import numpy as np

from aec.core.spectra.framing import TINY
from aec.core.spectra.history import VOICE_TILES
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, REAL, conj, load, power, splat, total, zeros
from aec.kernels.state import State

FAST_STEP, SLOW_STEP = 0.02, 0.003  # per hop: 0.2 s and 1.3 s
CONVERGED_RATIO = 4.0  # 6 dB
METERED_TILES = 16  # up to 8 kHz
MUTED = 1e-14  # a frame's power that only a muted microphone gives
FIT_STEP, AGREEMENT_STEP = 0.2, 0.008  # per hop: 20 ms and 0.5 s
AGREEING, DISAGREEING = 0.7, 0.5  # of the estimate, found in the microphone
SCANT = 0.5  # bins' worth of echo estimate, which say too little to judge it by
_ABOVE_RUMBLE = (np.arange(LANES) >= 2).astype(np.float32)


class Meter(State):
    """Averages of the microphone's and the error's power, over the hops in which echo is due.

    A talker raises the error as a failing filter does. But the microphone then still holds all of the echo
    estimate ŷ: the share Re Σ y ŷ* / Σ |ŷ|² stays near 1, where a wrong estimate leaves it near 0.
    """

    def __init__(self) -> None:
        self.mic = self.error = self.slow_mic = self.slow_error = TINY
        self.cross, self.mic_power, self.echo_power = (zeros(VOICE_TILES, REAL) for _ in range(3))
        self.fit = 0.0  # that share just now, or 0 while there is no estimate
        self.found = self.claimed = 0.0  # its two sums, averaged
        self.converged = False
        self.lost = False  # it was converged once, and is not now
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


@inline
def lose(s: Meter) -> None:
    s.lost, s.converged = s.lost or s.converged, False


@inline
def doubt(s: Meter) -> None:
    """There is a sign that the path has changed."""
    if s.mic < 2 * s.error:
        lose(s)


@inline
def at_its_best(s: Meter) -> bool:
    """The filter removes 5 dB or more, and is within 3 dB of what it usually does."""
    return s.mic / s.error > max(3, s.slow_mic / s.slow_error / 2)


@inline
def _compare(s: Meter, mic: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """The two sums, with each bin weighed by its power, so that the loud ones do not rule."""
    found = claimed = splat(0)
    for tile in range(VOICE_TILES):
        echo = mic[tile] - error[tile]
        s.cross[tile] += FIT_STEP * ((mic[tile] * conj(echo)).real - s.cross[tile])
        s.mic_power[tile] += FIT_STEP * (power(mic[tile]) + TINY - s.mic_power[tile])
        s.echo_power[tile] += FIT_STEP * (power(echo) - s.echo_power[tile])
        weight = 1 / (s.mic_power[tile] + s.echo_power[tile])
        found, claimed = found + s.cross[tile] * weight, claimed + s.echo_power[tile] * weight
    return total(found), total(claimed)


@routine
def measure(s: Meter, mic: np.ndarray, error: np.ndarray, echo_due: bool) -> None:
    found, claimed = _compare(s, mic, error)
    s.fit = found / (claimed + SCANT)
    if not echo_due:
        return
    mic_level, error_level = level(mic), level(error)
    s.mic += FAST_STEP * (mic_level - s.mic)
    s.error += FAST_STEP * (error_level - s.error)
    s.slow_mic += SLOW_STEP * (mic_level - s.slow_mic)
    s.slow_error += SLOW_STEP * (error_level - s.slow_error)
    s.found += AGREEMENT_STEP * (found - s.found)
    s.claimed += AGREEMENT_STEP * (claimed - s.claimed)
    if s.found + SCANT < DISAGREEING * s.claimed:
        lose(s)
    elif s.mic > CONVERGED_RATIO * s.error and s.found > AGREEING * s.claimed:
        s.converged, s.lost = True, False
