"""Clock drift: a delay that creeps rotates each bin's path, at a rate set by its frequency."""

import numpy as np

from aec.core.constants import MAX_ARRIVALS
from aec.core.delay.alignment import Alignment, move_delay
from aec.core.delay.arrivals import owner, used
from aec.core.delay.estimator import FINE_STEPS
from aec.core.linear.filters.subband import SubbandFilter
from aec.core.stft.transform import Stft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, as_complex, pack, splat, total
from aec.kernels.state import State

LOW_HZ, HIGH_HZ = 300, 4000  # where the rotation is measured
MAX_DRIFT = 1000e-6
# The share of the missed rotation that a hop adds to the rate. It shrinks, as clocks are steady and talkers are not.
FIRST_GAIN, LAST_GAIN, SETTLING_HOPS = 0.025, 0.003, 500


class DriftEstimator(State):
    def __init__(self, stft: Stft, rates: np.ndarray) -> None:
        hertz = stft.frequencies
        radians = 2 * np.pi * hertz * stft.hop / stft.sample_rate  # per hop, at a drift of 1
        measured = radians * (hertz > LOW_HZ) * (hertz < HIGH_HZ)
        self.radians = pack(radians)
        self.slope = pack(-measured[: 8 * LANES] / np.sum(measured**2))  # a least-squares fit
        self.rates = rates  # of each arrival, as each loudspeaker has its own clock
        self.hops = np.zeros(MAX_ARRIVALS, np.int64)  # in which each was measured
        self.creep = 0.0  # samples by which the delay has drifted since the estimator was told
        self.seal()


@routine
def compensate_drift(s: DriftEstimator, subband: SubbandFilter, trusted: bool) -> None:
    """Rotate the paths by a hop's drift. If the filter is `trusted`, learn from the rotation that it had to add."""
    for slot in used(subband.arrivals):
        if trusted:
            missed = splat(0)
            for tile in range(len(s.slope)):
                missed += s.slope[tile] * subband.phase_step[slot][tile]
            s.hops[slot] += 1
            loop_gain = LAST_GAIN + FIRST_GAIN / (1 + (s.hops[slot] / SETTLING_HOPS) ** 2)
            s.rates[slot] = min(max(s.rates[slot] + loop_gain * total(missed), -MAX_DRIFT), MAX_DRIFT)
        gain, half_rate = subband.gain[slot], splat(s.rates[slot] / 2)
        for tile in range(len(s.radians)):
            half = s.radians[tile] * half_rate
            scale = 1 / (1 + half * half)  # (1 - j half) / (1 + j half) has magnitude 1 at any angle
            gain[tile] *= as_complex((1 - half * half) * scale, -2 * half * scale)


@inline
def carry_delay(s: DriftEstimator, alignment: Alignment, converged: bool) -> bool:
    """Move the estimated delay along with the drift, which blurs the estimator's scores. True if its lag changed."""
    estimator, hop = alignment.estimator, alignment.far.stft.hop
    slot, lag = owner(alignment.arrivals, estimator.lag), estimator.lag
    if slot >= 0 and converged:
        s.creep += s.rates[slot] * hop
    if abs(s.creep) * FINE_STEPS >= hop:
        move_delay(alignment, estimator.delay + int(s.creep))
        s.creep -= int(s.creep)
    return estimator.lag != lag
