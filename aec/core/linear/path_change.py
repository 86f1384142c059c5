"""The subband filter's echo-path-change detector.

A talker and a changed path both raise the error, but only the second makes it coherent with the reference. The
detector also keeps the powers that say how large a misalignment would explain the error.
"""

import numpy as np

from aec.core.constants import MAX_ARRIVALS
from aec.core.delay.alignment import SPARE_LAGS
from aec.core.delay.arrivals import AFTER, used
from aec.core.delay.coherence import Coherence, correlate, max_score, set_frame
from aec.core.linear.filters.subband import LEAD_TAPS, SubbandFilter, variance_index
from aec.core.stft.reference import position, power_at
from aec.kernels.jit import inline, routine
from aec.kernels.simd import REAL, power, splat
from aec.kernels.state import State

CHANGE_SCORE = 0.08  # an error-reference coherence that chance does not reach
SMOOTHING = 0.02  # per hop
NEAR_DECAY, TAIL_DECAY, TAIL_LEVEL = 0.88, 0.96, 0.02  # a room's energy, per tap from the arrival


class PathChangeDetector(State):
    def __init__(self, subband: SubbandFilter, lags: int) -> None:
        """An arrival may lie at any of so many `lags`."""
        self.subband, stft = subband, subband.far.stft
        self.coherence = Coherence(subband.far, lags + AFTER + 2)
        self.scores, self.score = np.zeros(MAX_ARRIVALS), 0.0  # the highest around each arrival, and of those
        k = np.abs(np.arange(subband.w.shape[-1]) - LEAD_TAPS)
        self.profile = (NEAR_DECAY**k + TAIL_LEVEL * TAIL_DECAY**k).astype(np.float32)  # a room's power delay profile
        index = variance_index(len(k))
        self.variance_profile = (np.bincount(index, self.profile) / np.bincount(index)).astype(
            np.float32
        )  # the same for M
        self.error_power = stft.spectra(dtype=REAL)
        self.far_power, self.far_envelope = (stft.spectra(MAX_ARRIVALS, dtype=REAL) for _ in range(2))
        self.seal()


@inline
def _update_far_power(s: PathChangeDetector, slot: int, age: int) -> None:
    """Follow Σ profile |x|², and its average."""
    far, envelope, average = s.subband.far, s.far_envelope[slot], s.far_power[slot]
    at = position(far, max(s.subband.arrivals.lags[slot] - 1, 0) + age)
    for tile in range(len(average)):
        envelope[tile] = envelope[tile] * NEAR_DECAY + power_at(far, tile, at)
        average[tile] += SMOOTHING * (envelope[tile] - average[tile])


@routine
def replay_far_power(s: PathChangeDetector, slot: int) -> None:
    """An arrival has a new lag: look back at the far end as it sounded there."""
    for tile in range(len(s.error_power)):
        s.far_power[slot][tile] = s.far_envelope[slot][tile] = splat(0)
    for age in range(SPARE_LAGS, -1, -1):
        _update_far_power(s, slot, age)


@routine
def score_error(s: PathChangeDetector, all_lags: bool) -> bool:
    """Take each hop. True in every other one, when the error is scored around the arrivals or at `all_lags`."""
    subband, coherence = s.subband, s.coherence
    for slot in used(subband.arrivals):
        _update_far_power(s, slot, 0)
    for tile in range(len(s.error_power)):
        s.error_power[tile] += SMOOTHING * (power(subband.error[tile]) - s.error_power[tile])
    if subband.hops % 2:
        return False
    set_frame(coherence, subband.error, 2 * SMOOTHING)
    if all_lags:
        correlate(coherence, 0, len(coherence.scores))
    s.score = 0.0
    for slot in used(subband.arrivals):
        first, stop = max(subband.arrivals.lags[slot] - LEAD_TAPS, 0), subband.arrivals.lags[slot] + AFTER
        if not all_lags:
            correlate(coherence, first, stop)
        s.scores[slot] = max_score(coherence, first, stop)
        s.score = max(s.score, s.scores[slot])
    return True
