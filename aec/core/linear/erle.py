"""The ERLE estimator: how much of the microphone's power is removed, and whether what is removed is really there."""

import numpy as np

from aec.core.constants import TINY
from aec.core.stft.microphone import Microphone, speech_band_power
from aec.core.stft.reference import VOICE_TILES
from aec.kernels.jit import inline, routine
from aec.kernels.simd import REAL, conj, power, splat, total, zeros
from aec.kernels.state import State

FAST_SMOOTHING, SLOW_SMOOTHING = 0.02, 0.003  # per hop: 0.2 s and 1.3 s
FIT_SMOOTHING, AGREEMENT_SMOOTHING = 0.2, 0.008  # per hop: 20 ms and 0.5 s
SCANT = 0.5  # bins' worth of echo estimate, which say too little to judge it by


class ErleEstimator(State):
    """Averages of the microphone's and the error's power, over the hops in which the far end is active.

    A talker raises the error as a failing filter does. But the microphone then still holds all of the echo
    estimate ŷ: the share Re Σ y ŷ* / Σ |ŷ|² stays near 1, where a wrong estimate leaves it near 0.
    """

    def __init__(self) -> None:
        self.mic = self.error = self.slow_mic = self.slow_error = TINY
        self.cross, self.mic_power, self.echo_power = (zeros(VOICE_TILES, REAL) for _ in range(3))
        self.fit = 0.0  # that share just now, or 0 while there is no estimate
        self.found = self.claimed = 0.0  # its two sums, averaged
        self.seal()


@inline
def near_usual(s: ErleEstimator) -> bool:
    """The filter removes 5 dB or more, and is within 3 dB of what it usually does."""
    return s.mic / s.error > max(3, s.slow_mic / s.slow_error / 2)


@inline
def _compare(s: ErleEstimator, mic: np.ndarray, error: np.ndarray) -> tuple[float, float]:
    """The two sums, with each bin weighed by its power, so that the loud ones do not rule."""
    found = claimed = splat(0)
    for tile in range(VOICE_TILES):
        echo = mic[tile] - error[tile]
        s.cross[tile] += FIT_SMOOTHING * ((mic[tile] * conj(echo)).real - s.cross[tile])
        s.mic_power[tile] += FIT_SMOOTHING * (power(mic[tile]) + TINY - s.mic_power[tile])
        s.echo_power[tile] += FIT_SMOOTHING * (power(echo) - s.echo_power[tile])
        weight = 1 / (s.mic_power[tile] + s.echo_power[tile])
        found, claimed = found + s.cross[tile] * weight, claimed + s.echo_power[tile] * weight
    return total(found), total(claimed)


@routine
def update_erle(s: ErleEstimator, mic: Microphone, error: np.ndarray, far_active: bool) -> None:
    found, claimed = _compare(s, mic.spectrum, error)
    s.fit = found / (claimed + SCANT)
    if not far_active:
        return
    mic_level, error_level = mic.level, speech_band_power(error)
    s.mic += FAST_SMOOTHING * (mic_level - s.mic)
    s.error += FAST_SMOOTHING * (error_level - s.error)
    s.slow_mic += SLOW_SMOOTHING * (mic_level - s.slow_mic)
    s.slow_error += SLOW_SMOOTHING * (error_level - s.slow_error)
    s.found += AGREEMENT_SMOOTHING * (found - s.found)
    s.claimed += AGREEMENT_SMOOTHING * (claimed - s.claimed)
