"""The residual echo suppressor: a gain for each band, and comfort noise in the gaps."""

import numpy as np

from aec.core.frame import Frame
from aec.core.nn.bands import BANDED_TILES, band_weights, get
from aec.core.postfilter.suppressor.features import Features, extract_band_features, update_features
from aec.core.postfilter.suppressor.network import Network, Weights, infer_contexts, infer_gains, infer_talker
from aec.core.postfilter.suppressor.talker import TalkerDetector, detect_talker
from aec.core.stft.transform import OVERLAP, Stft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, WIDE, load_wide, pack, sqrt, store
from aec.kernels.state import State

MAX_COMFORT = 6.0  # the most comfort noise, as a multiple of the floor, which lies below the mean noise
HEADSET_HOPS = 750  # of far-end sound without any echo, after which the microphone is left alone
LOUDER = 10.0  # a rise in the far end's power after which that count starts again
ALIKE = 0.1  # and so it does at this correlation of the envelopes, which shows an echo that has no linear path
UNKNOWN, MARGIN = 1e30, 4.0  # a coupling, and by how much an echo may exceed the one that was measured
_NOISE_BITS = 9  # of the place in `_NOISE` at which a hop's comfort noise starts
_NOISE = pack(np.exp(2j * np.pi * np.random.default_rng(0).random((2**_NOISE_BITS + BANDED_TILES) * LANES)))


class Suppressor(State):
    """Unless it is `active`, it only detects the talker, and changes nothing."""

    def __init__(self, stft: Stft, weights: Weights, max_lag: int) -> None:
        self.features, self.network, self.talker = Features(stft, max_lag), Network(weights), TalkerDetector()
        self.active, self.suppressing, self.least_gain = False, False, 0.0
        self.bands = int(band_weights()[: stft.tiles * LANES][-1].argmax()) + 1  # that this rate reaches
        self.noise, self.seed = _NOISE, 0
        self.tried_peak, self.tried_since = 0.0, 0
        self.coupling = UNKNOWN  # the most that an echo's power can be, over the far end's, if none was heard
        self.seal()


@inline
def _may_echo(s: Suppressor, frame: Frame) -> bool:
    """Not if nothing has been played for long, none has ever been heard, or the far end is the talker's own voice."""
    powers, envelopes = s.features.powers, s.features.envelopes
    if frame.far_peak > LOUDER * s.tried_peak:  # the echo of something so much louder may yet be heard
        s.tried_peak, s.tried_since = frame.far_peak, frame.far_hops
    if frame.echo_found or envelopes.slow[envelopes.lag] > ALIKE:
        s.tried_since, s.coupling = frame.far_hops, UNKNOWN
    if frame.far_hops - s.tried_since > HEADSET_HOPS:
        s.coupling = min(s.coupling, powers.mic_peak / powers.far_peak)
        return False
    return not (frame.far_silent or frame.far_is_late) and powers.mic_peak < MARGIN * s.coupling * powers.far_peak


@inline
def _update_gains(s: Suppressor, frame: Frame) -> None:
    """Leaves the comfort noise's amplitudes in `comfort`."""
    gains, comfort = s.network.gain, s.network.comfort
    extract_band_features(s.features)
    infer_gains(s.network, s.features.band_features, s.bands)
    # Frames of unrelated noise add up to only a part of the power of a signal's frames.
    scale = MAX_COMFORT * OVERLAP * frame.unmuted
    for at in range(0, s.bands, WIDE):
        gain = max(load_wide(gains, at), s.least_gain)
        level = load_wide(comfort, at) * load_wide(s.features.powers.noise_floor.floor, at)
        store(gains, at, gain)
        store(comfort, at, sqrt(max(1 - gain * gain, 0) * level * scale))


@inline
def _apply_gains(s: Suppressor, out: np.ndarray) -> None:
    s.seed = (s.seed * 1664525 + 1013904223) & 0xFFFFFFFF
    start = s.seed >> 32 - _NOISE_BITS
    for tile in range(len(out)):
        out[tile] *= get(s.network.gain, tile)
        if tile < BANDED_TILES:
            out[tile] += s.noise[start + tile] * get(s.network.comfort, tile)


@routine
def suppress(s: Suppressor, frame: Frame, out: np.ndarray) -> None:
    gains_due, step_due = update_features(s.features, frame)
    if step_due:
        detect_talker(s.talker, infer_talker(s.network, s.features.frame_features))
        s.suppressing = s.active and _may_echo(s, frame)
        if s.suppressing:
            infer_contexts(s.network)
    if s.suppressing:
        if gains_due:
            _update_gains(s, frame)
        _apply_gains(s, out)
