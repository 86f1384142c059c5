"""Removes the echo that a linear filter leaves, and fills what it removes with the room's own noise."""

import numpy as np

from aec.core.front import Front
from aec.core.suppressor.background import Background, track
from aec.core.suppressor.bands import Bands, to_bins
from aec.core.suppressor.features import Features, collect, extract
from aec.core.suppressor.network import Network, Weights, infer
from aec.kernels.jit import inline
from aec.kernels.simd import LANES, REAL, pack, sqrt
from aec.kernels.state import State

MAX_COMFORT = 6.0  # the most comfort noise, as a multiple of the floor, which lies below the mean noise
COMFORT_SHARE = 0.7  # of the noise that the network asks for: a little less, as added noise stands out
HEADSET_HOPS = 750  # of far-end sound without any echo, after which the microphone is left alone
LOUDER = 10.0  # a rise in the far end's power after which that count starts again
OVERLAP_LOSS = 4.0  # frames of unrelated noise add up to a quarter of the power of a signal's frames
_NOISE = pack(np.exp(2j * np.pi * np.random.default_rng(0).random(512 * LANES)))


class Suppressor(State):
    def __init__(self, front: Front, weights: Weights, time_domain: bool) -> None:
        framing = front.framing
        self.front, self.bands = front, Bands(framing.tiles)
        self.background = Background(framing)
        self.features = Features(front, self.bands, time_domain)
        self.network = Network(weights)
        self.gain, self.comfort = framing.spectra(dtype=REAL), framing.spectra(dtype=REAL)
        self.noise, self.seed = _NOISE, 0
        self.first_hop = True  # of a frame
        self.idle = True  # there can be no echo: nothing has been played for long, or none has ever been heard
        self.tried_peak, self.tried_since = 0.0, 0
        self.seal()


@inline
def observe(s: Suppressor, residual: np.ndarray, suspicion: float) -> bool:
    """Take a hop in whose `out` the filter expects to have left `residual`. True when gains are due."""
    front = s.front
    collect(s.features, residual, s.background.floor, s.first_hop)
    s.first_hop = not s.first_hop
    if not s.first_hop:
        return False
    track(s.background, front.out, front.hearing)
    extract(s.features, suspicion)
    if front.far.peak > LOUDER * s.tried_peak:  # the echo of something so much louder may yet be heard
        s.tried_peak, s.tried_since = front.far.peak, front.far_hops
    headset = not front.search.found and front.far_hops - s.tried_since > HEADSET_HOPS
    s.idle = headset or front.far.silent_hops >= front.far.depth
    return not s.idle


@inline
def decide(s: Suppressor) -> None:
    """Gains for a frame's second hop and the hop after, so that they add no latency."""
    infer(s.network, s.features.values)
    for tile in range(len(s.gain)):
        s.gain[tile] = gain = to_bins(s.bands, s.network.gain, tile)
        level = to_bins(s.bands, s.network.comfort, tile) * s.background.floor[tile]
        s.comfort[tile] = sqrt(
            max(1 - gain * gain, 0) * level * (MAX_COMFORT * COMFORT_SHARE * OVERLAP_LOSS * s.front.hearing)
        )


@inline
def apply(s: Suppressor) -> None:
    """Change the front's `out` in place."""
    if s.idle:
        return
    out, seed = s.front.out, s.seed
    for tile in range(len(out)):
        seed = (seed * 1664525 + 1013904223) & 0xFFFFFFFF
        out[tile] = out[tile] * s.gain[tile] + s.noise[seed >> 23] * s.comfort[tile]
    s.seed = seed
