"""Removes the room's noise from a spectrum, by a gain for each band and a comb filter at the voice's pitch."""

import numpy as np

from aec.core.constants import TINY
from aec.core.frame import Frame
from aec.core.nn.bands import BANDS, FINE_TILES, get
from aec.core.postfilter.denoiser.features import FLOOR, INPUT_BANDS, RECENT, Features, update_features
from aec.core.postfilter.denoiser.network import Network, Weights, infer
from aec.core.postfilter.denoiser.pitch import earlier
from aec.core.postfilter.suppressor.residual_echo import FLOOR_BIAS
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, load, store, total, zeros
from aec.kernels.state import State

RELEASE = 0.8  # the least share of a gain that the network's next step keeps: a voice sounds rough otherwise
FADE = 0.01  # the most that `dry` changes in a hop, so a network that starts in mid-call has 0.4 s to find the voice


class Denoiser(State):
    """The share `dry` of the input is left as it is, which limits the depth. It fades to `wanted_dry`."""

    def __init__(self, weights: Weights, dry: float) -> None:
        self.features, self.network, self.dry, self.wanted_dry = Features(), Network(weights), dry, dry
        self.gains = zeros(BANDS)
        self.seal()


@inline
def is_denoising(s: Denoiser) -> bool:
    return min(s.dry, s.wanted_dry) < 1


@inline
def _set_gains(s: Denoiser) -> None:
    """Above 8 kHz, what stands out from the floor passes as far as the octave below does."""
    for at in range(0, INPUT_BANDS, LANES):
        store(s.gains, at, max(load(s.network.gain, at), load(s.gains, at) * RELEASE))
    below, powers = total(load(s.gains, INPUT_BANDS - LANES)) / LANES, s.features.powers
    noise_share = FLOOR_BIAS * load(powers[FLOOR], INPUT_BANDS) / (load(powers[RECENT], INPUT_BANDS) + TINY)
    store(s.gains, INPUT_BANDS, max(1 - noise_share, 0) * below)


@routine
def denoise(s: Denoiser, frame: Frame, out: np.ndarray) -> None:
    if update_features(s.features, out, frame.unmuted):
        infer(s.network, s.features.inputs)
        _set_gains(s)
    s.dry = min(max(s.wanted_dry, s.dry - FADE), s.dry + FADE)
    for tile in range(len(out)):
        bins, gain = out[tile], get(s.gains, tile) * (1 - s.dry)
        out[tile] = bins * (gain + s.dry)
        if tile < FINE_TILES:
            out[tile] += (earlier(s.features.pitch, tile) - bins) * (gain * get(s.network.comb, tile))
