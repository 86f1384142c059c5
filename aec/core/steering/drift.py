"""Two clocks that differ make the delay creep, which turns each bin's path at a rate set by its frequency."""

import numpy as np

from aec.core.filters.subband import SubbandFilter
from aec.core.front import Front, announce
from aec.core.spectra.framing import Framing
from aec.core.tracking.arrivals import MAX_ARRIVALS, owner, used
from aec.core.tracking.delay import FINE_STEPS
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, as_complex, pack, splat, total
from aec.kernels.state import State

LOW_HZ, HIGH_HZ = 300, 4000  # where the turn is measured
MAX_DRIFT = 1000e-6
# The share of the missed turn that a hop adds to the rate. It shrinks, as clocks are steady and talkers are not.
FIRST_STEP, LAST_STEP, SETTLING_HOPS = 0.025, 0.003, 500


class Drift(State):
    def __init__(self, framing: Framing) -> None:
        hertz = framing.frequencies
        radians = 2 * np.pi * hertz * framing.hop / framing.sample_rate  # per hop, at a drift of 1
        measured = radians * (hertz > LOW_HZ) * (hertz < HIGH_HZ)
        self.radians = pack(radians)
        self.slope = pack(-measured[: 8 * LANES] / np.sum(measured**2))  # a least-squares fit
        self.rates = np.zeros(MAX_ARRIVALS)  # each loudspeaker has its own clock; positive when the delay grows
        self.hops = np.zeros(MAX_ARRIVALS, np.int64)  # in which each was measured
        self.creep = 0.0  # samples by which the delay has drifted since the search was told
        self.seal()


@routine
def follow(s: Drift, linear: SubbandFilter, trusted: bool) -> None:
    """Turn the paths by a hop's drift. If the filter is `trusted`, learn from the turn that it had to add."""
    for slot in used(linear.arrivals):
        if trusted:
            missed = splat(0)
            for tile in range(len(s.slope)):
                missed += s.slope[tile] * linear.turn[slot][tile]
            s.hops[slot] += 1
            step = LAST_STEP + FIRST_STEP / (1 + (s.hops[slot] / SETTLING_HOPS) ** 2)
            s.rates[slot] = min(max(s.rates[slot] + step * total(missed), -MAX_DRIFT), MAX_DRIFT)
        gain, half_rate = linear.gain[slot], splat(s.rates[slot] / 2)
        for tile in range(len(s.radians)):
            half = s.radians[tile] * half_rate
            scale = 1 / (1 + half * half)  # (1 - j half) / (1 + j half) has magnitude 1 at any angle
            gain[tile] *= as_complex((1 - half * half) * scale, -2 * half * scale)


@inline
def carry_delay(s: Drift, front: Front) -> bool:
    """Move the search's delay along with the drift, which blurs what the search sees. True if its lag changed."""
    search, hop = front.search, front.framing.hop
    slot, lag = owner(front.arrivals, search.lag), search.lag
    s.creep += s.rates[slot] * hop * (slot >= 0 and front.meter.converged)
    if abs(s.creep) * FINE_STEPS >= hop:
        announce(front, search.delay + int(s.creep))
        s.creep -= int(s.creep)
    return search.lag != lag
