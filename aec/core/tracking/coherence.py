"""How steadily a signal's phase follows the far end's, at each of a run of lags.

Echo does; a talker, however loud, does not.
"""

import numpy as np

from aec.core.spectra.history import VOICE_TILES, FarHistory, position, unit
from aec.kernels.jit import routine
from aec.kernels.simd import COMPLEX, LANES, as_complex, conj, pack, power, splat, total, zeros
from aec.kernels.state import State

LOW_BINS = 3  # left out: hum, and less than small loudspeakers play
SUSPICIOUS = 0.08  # a score of the error's that chance does not reach, so the echo path has changed


class Coherence(State):
    """`scores` holds, for each lag, the mean squared magnitude of the averaged cross-spectrum: 0 to 1."""

    def __init__(self, far: FarHistory, lags: int) -> None:
        self.far = far
        used = np.arange(VOICE_TILES * LANES) >= LOW_BINS
        self.weight = pack(used / np.sqrt(used.sum()))
        self.phases = zeros(VOICE_TILES, COMPLEX)
        self.cross = zeros((lags, VOICE_TILES), COMPLEX)
        self.scores = np.zeros(lags, np.float32)
        self.seal()


@routine
def correlate(s: Coherence, spectrum: np.ndarray, first_lag: int, step: float) -> None:
    """Move the averages by `step` towards this frame, at the lags where the far end was active."""
    far, keep = s.far, splat(1 - step)
    for tile in range(VOICE_TILES):
        s.phases[tile] = unit(spectrum[tile]) * (s.weight[tile] * step)
    for lag in range(len(s.scores)):
        at = position(far, first_lag + lag)
        if far.active[at]:
            cross, far_phases, score = s.cross[lag], far.phases[at], splat(0)
            for tile in range(VOICE_TILES):
                cross[tile] = average = cross[tile] * keep + s.phases[tile] * conj(far_phases[tile])
                score += power(average)
            s.scores[lag] = total(score)


@routine
def forget(s: Coherence) -> None:
    for lag in range(len(s.scores)):
        s.scores[lag] = 0
        for tile in range(VOICE_TILES):
            s.cross[lag, tile] = as_complex(0, 0)


@routine
def strongest(s: Coherence) -> float:
    result = 0.0
    for score in s.scores:
        result = max(result, float(score))
    return result
