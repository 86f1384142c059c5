"""What makes the subband filter learn again when its echo path has changed.

Left alone, M shrinks as the filter converges, and a changed path would be taken for a talker.
"""

import numpy as np

from aec.core.filters.subband import LEAD_TAPS, SubbandFilter
from aec.core.front import SPARE_LAGS, Front
from aec.core.spectra.framing import TINY
from aec.core.spectra.history import position, power_at
from aec.core.tracking.arrivals import AFTER, MAX_ARRIVALS, used
from aec.core.tracking.coherence import SUSPICIOUS, Coherence, aim, correlate, strongest
from aec.core.tracking.meter import doubt
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, REAL, power, splat, total
from aec.kernels.state import State

STEP = 0.02  # of the averages, per hop
FIRST_VARIANCE, MAX_VARIANCE = 0.01, 1e4  # of M at an arrival
NEAR_DECAY, TAIL_DECAY, TAIL_LEVEL = 0.88, 0.96, 0.02  # a room's energy, per tap from the arrival
FAR_FLOOR = 1e-3  # of the far end's mean power, so that M stays bounded in bins where nothing is played
SHARE_PER_SUSPICION = 6.0  # coherence at one lag shows only a part of a missed path
GAIN_SHARE = 0.6  # how much of a change may be one of the gain alone


class Recovery(State):
    def __init__(self, front: Front, linear: SubbandFilter) -> None:
        framing = front.framing
        self.linear, self.meter = linear, front.meter
        self.coherence = Coherence(linear.far, len(front.search.coherence.scores) + AFTER + 2)  # of the error
        self.suspicion = 0.0  # its highest score around an arrival
        k = np.abs(np.arange(linear.w.shape[-1]) - LEAD_TAPS)
        self.shape = (NEAR_DECAY**k + TAIL_LEVEL * TAIL_DECAY**k).astype(np.float32)
        linear.M["lanes"][0] = FIRST_VARIANCE * self.shape[:, None]
        self.error_power = framing.spectra(dtype=REAL)
        self.far_power, self.far_envelope = (framing.spectra(MAX_ARRIVALS, dtype=REAL) for _ in range(2))
        self.seal()


@inline
def _track_far(s: Recovery, slot: int, age: int) -> None:
    """Follow Σ shape |x|², and its average."""
    far, envelope, average = s.linear.far, s.far_envelope[slot], s.far_power[slot]
    at = position(far, max(s.linear.arrivals.lags[slot] - 1, 0) + age)
    for tile in range(len(average)):
        envelope[tile] = envelope[tile] * NEAR_DECAY + power_at(far, tile, at)
        average[tile] += STEP * (envelope[tile] - average[tile])


@routine
def catch_up(s: Recovery, slot: int) -> None:
    """An arrival has a new lag: look back at the far end as it sounded there."""
    for tile in range(len(s.error_power)):
        s.far_power[slot][tile] = s.far_envelope[slot][tile] = splat(0)
    for age in range(SPARE_LAGS, -1, -1):
        _track_far(s, slot, age)


@routine
def reopen(s: Recovery, slot: int, share: float) -> None:
    """Raise an arrival's M to explain `share` of the error as misalignment: the paper's m1."""
    linear, far_power, floor = s.linear, s.far_power[slot], splat(TINY)
    for tile in range(len(far_power)):
        floor += far_power[tile]
    least, G = total(floor) * FAR_FLOOR / (16 * LANES), linear.gain_variance[slot]
    for tile in range(len(far_power)):
        m = min(share * s.error_power[tile] / (far_power[tile] + least), MAX_VARIANCE)
        G[tile] = max(G[tile], GAIN_SHARE * share * s.meter.error / s.meter.mic)
        for channel in range(len(linear.far.spectra)):
            M = linear.M[slot, channel, tile]
            for k in range(linear.lengths[tile]):
                M[k] = max(M[k], m * s.shape[k])


@routine
def watch(s: Recovery, widely: bool) -> None:
    """After each hop of the filter: keep the averages, and notice a changed path.

    Every other hop, the error is scored around the arrivals, or `widely` at all lags.
    """
    linear, coherence = s.linear, s.coherence
    for slot in used(linear.arrivals):
        _track_far(s, slot, 0)
    for tile in range(len(s.error_power)):
        s.error_power[tile] += STEP * (power(linear.error[tile]) - s.error_power[tile])
    if linear.hops % 2:
        return
    aim(coherence, linear.error, 2 * STEP)
    if widely:
        correlate(coherence, 0, len(coherence.scores))
    s.suspicion = 0.0
    for slot in used(linear.arrivals):
        first, stop = max(linear.arrivals.lags[slot] - LEAD_TAPS, 0), linear.arrivals.lags[slot] + AFTER
        if not widely:
            correlate(coherence, first, stop)
        score = strongest(coherence, first, stop)
        s.suspicion = max(s.suspicion, score)
        if score > SUSPICIOUS and linear.wander[slot]:
            doubt(s.meter)
            if linear.hops % 4 == 0:
                reopen(s, slot, SHARE_PER_SUSPICION * score)
