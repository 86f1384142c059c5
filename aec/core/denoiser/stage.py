"""Removes the room's noise from a spectrum, by a gain for each cell and a comb filter at the voice's pitch."""

import numpy as np

from aec.core.denoiser.features import FLOOR, RECENT, SEEN_CELLS, Features, observe
from aec.core.denoiser.network import Network, Weights, infer
from aec.core.denoiser.pitch import earlier
from aec.core.spectra.framing import TINY
from aec.core.suppressor.cells import CELLS, FINE_TILES, get
from aec.core.suppressor.leakage import FLOOR_BIAS
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, load, store, total, zeros
from aec.kernels.state import State

RELEASE = 0.75  # the least share of a gain that the next frame keeps: a voice sounds rough otherwise


class Denoiser(State):
    def __init__(self, weights: Weights, active: bool) -> None:
        self.features, self.network, self.active = Features(), Network(weights), active
        self.gains = zeros(CELLS)
        self.seal()


@inline
def _set_gains(s: Denoiser) -> None:
    """Above 8 kHz, what stands out from the floor passes as far as the octave below does."""
    for at in range(0, SEEN_CELLS, LANES):
        store(s.gains, at, max(load(s.network.gain, at), load(s.gains, at) * RELEASE))
    below, powers = total(load(s.gains, SEEN_CELLS - LANES)) / LANES, s.features.powers
    noise_share = FLOOR_BIAS * load(powers[FLOOR], SEEN_CELLS) / (load(powers[RECENT], SEEN_CELLS) + TINY)
    store(s.gains, SEEN_CELLS, max(1 - noise_share, 0) * below)


@routine
def denoise(s: Denoiser, spectrum: np.ndarray, hearing: bool) -> None:
    """Take a hop, and change it in place."""
    if observe(s.features, spectrum, hearing):
        infer(s.network, s.features.seen)
        _set_gains(s)
    for tile in range(FINE_TILES):
        spectrum[tile] += (earlier(s.features.pitch, tile) - spectrum[tile]) * get(s.network.comb, tile)
    for tile in range(len(spectrum)):
        spectrum[tile] *= get(s.gains, tile)
