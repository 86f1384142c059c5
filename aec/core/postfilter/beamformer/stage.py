"""The beamformer. What a filter leaves still comes from the loudspeaker, so other microphones can null it.

In each bin, with e the filters' errors and ŷ their echo estimates, it keeps three spatial covariances:

    S   of e, where the suppressor's gain says that it is the talker
    N   of e elsewhere: the residual echo and the noise
    Y   of ŷ, which shows where the loudspeaker is, and needs no gain to tell it

The weights are those of a multichannel Wiener filter, scaled so that the talker comes out as loud as at the reference
microphone r:

    w ∝ (S + a N + b Y)⁻¹ S[:, r]        beam = wᴴ e        rest = e[r] - beam

The beam is mostly the talker, and passes. The rest holds the echo, and whatever of the talker lies in its direction,
so it gets the suppressor's gain. The two add up to e[r], so where the suppressor would cut nothing, a wrong beam
cannot null the talker. The result replaces the suppressor's own as far as someone talks, and the array can part them
from the echo.
"""

from collections.abc import Sequence

import numpy as np

from aec.core.constants import TINY
from aec.core.frame import Frame
from aec.core.nn.bands import get
from aec.core.postfilter.beamformer.hermitian import add_outer, element, quadratic, solve, trace
from aec.core.postfilter.beamformer.reference import Reference
from aec.core.postfilter.suppressor.powers import ERROR
from aec.core.postfilter.suppressor.residual_echo import FLOOR_BIAS
from aec.core.postfilter.suppressor.stage import Suppressor
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, REAL, as_complex, conj, power, splat, zeros
from aec.kernels.state import State

MAX_TILES = 16  # up to 8 kHz; above that the suppressor's result stands
LEARNING_HOPS, SOLVING_HOPS = 2, 8  # between updates of the covariances, and of the weights
KEPT, ECHO_KEPT = 0.998, 0.999  # of S and N, and of Y, in an update: 4 and 8 s
N_WEIGHT, Y_WEIGHT = 3.0, 10.0  # a and b, with each matrix at a trace of 1
LOADING = 1e-4  # of the diagonal, which keeps the sum regular when a microphone is dead, or given twice
MOST_SCALE = 1 + N_WEIGHT + Y_WEIGHT  # of the weights: what they need if talker and echo come from one place
SMOOTHING = 0.25  # of a power, per update
LEAK_SHARE = 0.3  # of the echo that the beam seems to hold, which is cut: more would make holes in the talker
LEAST_REST = 0.1  # of the beam's power
# The suppressor leaves echo where cutting it would make holes. An array need not, so a gain's odds are divided by this.
MASK_BOLDNESS, CUT_BOLDNESS = 16.0, 3.0
LIKELY, PRESENCE_DECAY = 0.8, 0.995  # a talker of this probability is present, which fades per hop: in 0.8 s


class Beamformer(State):
    """It does nothing for a single microphone. Arrays have a row for each tile."""

    def __init__(self, microphones: int, tiles: int) -> None:
        self.active, self.reference = microphones > 1, Reference(microphones)
        tiles = min(tiles, MAX_TILES) * self.active
        self.S, self.N, self.Y = zeros((3, tiles, microphones, microphones), COMPLEX)
        self.w = zeros((tiles, microphones), COMPLEX)
        self.error_level, self.echo_level, self.beam_power, self.rest_power = zeros((4, tiles), REAL)
        # The echo in the beam over that in the rest, and the talker in the rest over that in the beam.
        self.leak, self.spill = zeros((2, tiles), REAL)
        self.A, self.x = zeros((microphones, microphones), COMPLEX), zeros(microphones, COMPLEX)
        self.hops, self.presence, self.solved_for = 0, 0.0, 0
        self.seal()


@inline
def _gather(s: Beamformer, frames: Sequence[Frame], tile: int, echo: bool, levels: np.ndarray) -> float:
    """Fill `x`, and return the weight with which loud and quiet moments count alike."""
    level = splat(TINY)
    for index, frame in enumerate(frames):
        s.x[index] = frame.echo[tile] if echo else frame.error[tile]
        level += power(s.x[index])
    levels[tile] += SMOOTHING * (level - levels[tile])
    return 1 / levels[tile]


@inline
def _learn(s: Beamformer, frames: Sequence[Frame], tile: int, mask: float, probability: float) -> None:
    """`mask` is the talker's share of the amplitude, if there is one."""
    weight, other = _gather(s, frames, tile, False, s.error_level), 1 - mask * probability
    add_outer(s.S[tile], KEPT, weight * mask * mask * probability, s.x)
    add_outer(s.N[tile], KEPT, weight * other * other, s.x)
    add_outer(s.Y[tile], ECHO_KEPT, _gather(s, frames, tile, True, s.echo_level), s.x)


@routine
def _steer(s: Beamformer, tile: int, reference: int) -> None:
    """Solve for the weights, and see how well they part the talker from the echo."""
    S, N, Y, A, w = s.S[tile], s.N[tile], s.Y[tile], s.A, s.w[tile]
    talker, other, echo = 1 / (trace(S) + TINY), 1 / (trace(N) + TINY), 1 / (trace(Y) + 1)
    for i in range(len(w)):
        for j in range(i + 1):
            A[i, j] = S[i, j] * talker + N[i, j] * (N_WEIGHT * other) + Y[i, j] * (Y_WEIGHT * echo)
        A[i, i] = as_complex(A[i, i].real * (1 + LOADING) + LOADING**2, 0)
        w[i] = element(S, i, reference) * talker
    solve(A, w)
    shared = splat(0)
    for i in range(len(w)):
        shared += (conj(w[i]) * element(S, i, reference)).real
    scale = min(max(shared, 0) / (quadratic(S, w) + TINY), MOST_SCALE)
    least = splat(LOADING)  # above what rounding leaves of the quadratic forms, which grows with the weights
    for i in range(len(w)):
        w[i] *= scale
        least += LOADING * power(w[i])
        s.x[i] = as_complex(i == reference, 0) - w[i]
    s.leak[tile] = (quadratic(N, w) * other + least) / (quadratic(N, s.x) * other + least)
    s.spill[tile] = (quadratic(S, s.x) * talker + least) / (quadratic(S, w) * talker + least)


@inline
def _combine(s: Beamformer, frames: Sequence[Frame], tile: int, reference: int, gain: float) -> complex:
    """The beam and the rest. Their powers tell of the talker too, and so adjust the `gain` for each."""
    beam = as_complex(0, 0)
    for index, frame in enumerate(frames):
        beam += conj(s.w[tile, index]) * frame.error[tile]
    rest = frames[reference].error[tile] - beam
    s.beam_power[tile] += SMOOTHING * (power(beam) + TINY - s.beam_power[tile])
    s.rest_power[tile] += SMOOTHING * (power(rest) + TINY - s.rest_power[tile])
    ratio = s.beam_power[tile] / s.rest_power[tile]
    passed, cut = gain * s.spill[tile] * ratio, max(1 - gain, 0)
    return beam * max(gain, 1 - LEAK_SHARE * s.leak[tile] / ratio) + rest * (1 - cut / (passed + cut + TINY))


@inline
def _trust(s: Beamformer, tile: int) -> float:
    """How well the array parts the two. A beam that leaves next to no rest has nulled nothing, whatever it learned."""
    return max(1 - s.leak[tile] * s.spill[tile], 0) * min(s.rest_power[tile] / (LEAST_REST * s.beam_power[tile]), 1)


@inline
def _bolder(gain: float, boldness: float) -> float:
    return gain / (gain + (1 - gain) * boldness)


@routine
def beamform(s: Beamformer, frames: Sequence[Frame], reference: int, suppressor: Suppressor, out: np.ndarray) -> None:
    """`out` is what the `suppressor` has left of the `reference` microphone's error."""
    probability, powers = suppressor.talker.probability, suppressor.features.powers
    s.hops, s.presence = s.hops + 1, max(s.presence * PRESENCE_DECAY, min(probability / LIKELY, 1.0) ** 2)
    for tile in range(len(s.w)):
        gain = get(suppressor.network.gain, tile) if suppressor.suppressing else splat(1)
        if (s.hops + tile) % SOLVING_HOPS == 0 or reference != s.solved_for:
            _steer(s, tile, reference)
        both = _combine(s, frames, tile, reference, _bolder(gain, CUT_BOLDNESS))
        out[tile] += (both - out[tile]) * (s.presence * _trust(s, tile))
        if s.hops % LEARNING_HOPS == 0:
            noise = FLOOR_BIAS * get(powers.noise_floor.floor, tile) / (get(powers.recent[ERROR], tile) + TINY)
            _learn(s, frames, tile, _bolder(gain, MASK_BOLDNESS) * max(1 - noise, 0), probability)
    s.solved_for = reference
