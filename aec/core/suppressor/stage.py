"""Removes the echo that a linear filter leaves, and fills the gaps with the room's noise."""

import numpy as np

from aec.core.front import Front
from aec.core.spectra.framing import OVERLAP
from aec.core.suppressor.background import track
from aec.core.suppressor.cells import HEARD_TILES, get, shares
from aec.core.suppressor.features import Features, describe_frame, describe_hop
from aec.core.suppressor.leakage import learn
from aec.core.suppressor.network import Network, Weights, infer_frame, infer_hop
from aec.core.suppressor.powers import ERROR, measure
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, load, pack, sqrt, store
from aec.kernels.state import State

FRAME_HOPS = 4
MAX_COMFORT = 6.0  # the most comfort noise, as a multiple of the floor, which lies below the mean noise
HEADSET_HOPS = 750  # of far-end sound without any echo, after which the microphone is left alone
LOUDER = 10.0  # a rise in the far end's power after which that count starts again
_NOISE = pack(np.exp(2j * np.pi * np.random.default_rng(0).random(512 * LANES)))


class Suppressor(State):
    """While only `listening`, it tells whether someone talks and changes nothing."""

    def __init__(self, front: Front, weights: Weights, *, time_domain: bool, suppressing: bool) -> None:
        self.front, self.features, self.network = front, Features(front, time_domain), Network(weights)
        self.suppressing, self.listening = suppressing, suppressing
        self.tireless = False  # training watches every hop, even where there can be no echo
        self.cells = int(shares()[: front.framing.tiles * LANES].any(axis=0).sum())  # that this rate reaches
        self.noise, self.seed = _NOISE, 0
        self.hops = 0
        self.tried_peak, self.tried_since = 0.0, 0
        self.seal()


@inline
def _may_echo(s: Suppressor) -> bool:
    """Not if nothing has been played for long, or none has ever been heard."""
    front = s.front
    if front.far.peak > LOUDER * s.tried_peak:  # the echo of something so much louder may yet be heard
        s.tried_peak, s.tried_since = front.far.peak, front.far_hops
    headset = not front.search.found and front.far_hops - s.tried_since > HEADSET_HOPS
    return not headset and front.far.silent_hops < front.far.depth


@inline
def _listen(s: Suppressor, residual: np.ndarray, suspicion: float) -> None:
    front, features, powers = s.front, s.features, s.features.powers
    measure(powers, residual)
    if s.hops % FRAME_HOPS == 0:
        track(powers.background, powers.recent[ERROR], front.hearing)
        if front.hearing:
            learn(powers.leakage, powers.recent[ERROR], powers.background.floor, front.far_hops)
        describe_frame(features, suspicion)
        infer_frame(s.network, features.overview)
    s.hops += 1


@inline
def _apply(s: Suppressor) -> None:
    out, seed, gains, comfort = s.front.out, s.seed, s.network.gain, s.network.comfort
    # Frames of unrelated noise add up to only a part of the power of a signal's frames.
    scale = MAX_COMFORT * OVERLAP * s.front.hearing
    for at in range(0, s.cells, LANES):
        gain = load(gains, at)
        level = load(comfort, at) * load(s.features.powers.background.floor, at)
        store(comfort, at, sqrt(max(1 - gain * gain, 0) * level * scale))
    for tile in range(len(out)):
        out[tile] *= get(gains, tile)
        if tile < HEARD_TILES:
            seed = (seed * 1664525 + 1013904223) & 0xFFFFFFFF
            out[tile] += s.noise[seed >> 23] * get(comfort, tile)
    s.seed = seed


@routine
def suppress(s: Suppressor, residual: np.ndarray, suspicion: float) -> None:
    """Take a hop in whose `out` the filter expects to have left `residual`, and change that `out` in place."""
    _listen(s, residual, suspicion)
    if s.suppressing and (s.tireless or _may_echo(s)):
        describe_hop(s.features)
        infer_hop(s.network, s.features.details, s.cells)
        _apply(s)
