"""Two clocks that differ make the delay creep, which turns each bin's path at a rate set by its frequency."""

import numpy as np

from aec.core.filters.subband import SubbandFilter
from aec.core.spectra.framing import Framing
from aec.kernels.jit import routine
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
        self.rate = 0.0  # positive when the delay grows
        self.hops = 0  # in which it was measured
        self.seal()


@routine
def follow(s: Drift, linear: SubbandFilter, trusted: bool) -> None:
    """Turn the paths by a hop's drift. If the filter is `trusted`, learn from the turn that it had to add."""
    if trusted:
        missed = splat(0)
        for tile in range(len(s.slope)):
            missed += s.slope[tile] * linear.turn[tile]
        s.hops += 1
        step = LAST_STEP + FIRST_STEP / (1 + (s.hops / SETTLING_HOPS) ** 2)
        s.rate = min(max(s.rate + step * total(missed), -MAX_DRIFT), MAX_DRIFT)
    for tile in range(len(s.radians)):
        half = s.radians[tile] * (s.rate / 2)
        scale = 1 / (1 + half * half)  # (1 - j half) / (1 + j half) has magnitude 1 at any angle
        linear.gain[tile] *= as_complex((1 - half * half) * scale, -2 * half * scale)
