"""The residual echo suppressor: a gain for each band, and comfort noise in the gaps."""

import numpy as np

from aec.core.frame import Frame
from aec.core.nn.bands import BANDED_TILES, band_weights, get
from aec.core.postfilter.suppressor.features import Features, extract_band_features, update_features
from aec.core.postfilter.suppressor.network import Network, Weights, infer_contexts, infer_gains
from aec.core.postfilter.suppressor.talker import TalkerDetector, detect_talker
from aec.core.stft.transform import OVERLAP, Stft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, load, pack, sqrt, store
from aec.kernels.state import State

MAX_COMFORT = 6.0  # the most comfort noise, as a multiple of the floor, which lies below the mean noise
HEADSET_HOPS = 750  # of far-end sound without any echo, after which the microphone is left alone
LOUDER = 10.0  # a rise in the far end's power after which that count starts again
_NOISE = pack(np.exp(2j * np.pi * np.random.default_rng(0).random(512 * LANES)))


class Suppressor(State):
    """Unless it is `active`, it only detects the talker, and changes nothing."""

    def __init__(self, stft: Stft, weights: Weights, active: bool, least_gain: float) -> None:
        self.features, self.network, self.talker = Features(), Network(weights), TalkerDetector()
        self.active, self.least_gain = active, least_gain
        self.bands = int(band_weights()[: stft.tiles * LANES].any(axis=0).sum())  # that this rate reaches
        self.noise, self.seed = _NOISE, 0
        self.tried_peak, self.tried_since = 0.0, 0
        self.seal()


@inline
def _may_echo(s: Suppressor, frame: Frame) -> bool:
    """Not if nothing has been played for long, or none has ever been heard."""
    if frame.far_peak > LOUDER * s.tried_peak:  # the echo of something so much louder may yet be heard
        s.tried_peak, s.tried_since = frame.far_peak, frame.far_hops
    headset = not frame.echo_found and frame.far_hops - s.tried_since > HEADSET_HOPS
    return not headset and not frame.far_silent


@inline
def _apply_gains(s: Suppressor, frame: Frame, out: np.ndarray) -> None:
    seed, gains, comfort = s.seed, s.network.gain, s.network.comfort
    # Frames of unrelated noise add up to only a part of the power of a signal's frames.
    scale = MAX_COMFORT * OVERLAP * frame.unmuted
    for at in range(0, s.bands, LANES):
        gain = max(load(gains, at), s.least_gain)
        store(gains, at, gain)
        level = load(comfort, at) * load(s.features.powers.noise_floor.floor, at)
        store(comfort, at, sqrt(max(1 - gain * gain, 0) * level * scale))
    for tile in range(len(out)):
        out[tile] *= get(gains, tile)
        if tile < BANDED_TILES:
            seed = (seed * 1664525 + 1013904223) & 0xFFFFFFFF
            out[tile] += s.noise[seed >> 23] * get(comfort, tile)
    s.seed = seed


@routine
def suppress(s: Suppressor, frame: Frame, out: np.ndarray) -> None:
    if update_features(s.features, frame):
        detect_talker(s.talker, infer_contexts(s.network, s.features.frame_features))
    if s.active and _may_echo(s, frame):
        extract_band_features(s.features)
        infer_gains(s.network, s.features.band_features, s.bands)
        _apply_gains(s, frame, out)
