"""The denoiser's inputs: `CHANNELS` numbers for each band up to 8 kHz, in every other hop.

The first is the band's level under a slowly decaying peak, and most others are ratios to that level.
"""

import numpy as np

from aec.core.constants import TINY
from aec.core.nn.bands import BANDS, FINE_BANDS, FINE_TILES, band_powers, log2, smooth, summed
from aec.core.nn.noise_floor import NoiseFloor, update_floor
from aec.core.postfilter.denoiser.pitch import Pitch, search_pitch, update_pitch
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, WIDE, load, load_wide, pack, store, zeros
from aec.kernels.state import State

FEATURE_VERSION = 1  # raise it with any change to what the network sees, and train again
NETWORK_HOPS, INPUT_BANDS = 2, 72
# The rows of powers. LOWER and UPPER are the halves of a fine band, which two resonators part. The last channel is no
# power: it says how much the band resembles itself at the voice's period.
RECENT, NOW, BEFORE, SLOW, FLOOR, LOWER, UPPER, PERIODIC = range(CHANNELS := 8)
RECENT_SMOOTHING, SLOW_SMOOTHING, RESONATOR_SMOOTHING = 0.35, 0.04, 0.3  # per hop
PEAK_DECAY = 0.999  # per hop: 1 dB a second
RANGE, LIMIT = 1e-10, 4.0  # the share of the peak below which all powers look alike, and a feature's largest size
_SCALES = np.array([1 / 6, 1 / 2, 1 / 2, 1 / 3, 1 / 4, 1 / 2, 1 / 2], np.float32)  # from log2 power to about ±2
_CENTRES = np.array([2.5, 0.25, 0.25, 0.25, 1, 0.7, 0.7], np.float32)
_POLES = pack((1 - RESONATOR_SMOOTHING) * np.exp(0.5j * np.pi * (np.arange(FINE_BANDS) + np.array([[0.25], [0.75]]))))


class Features(State):
    def __init__(self) -> None:
        self.powers, self.noise_floor = zeros((PERIODIC, BANDS)), NoiseFloor()
        self.poles, self.resonators = _POLES, zeros((2, FINE_TILES), COMPLEX)
        self.pitch = Pitch()
        self.inputs = zeros((CHANNELS, INPUT_BANDS))
        self.peak, self.hops = TINY, 0
        self.seal()


@inline
def _update_powers(s: Features, spectrum: np.ndarray) -> None:
    now, recent, slow = s.powers[NOW], s.powers[RECENT], s.powers[SLOW]
    for at in range(0, BANDS, WIDE):
        store(s.powers[BEFORE], at, load_wide(now, at))
    band_powers(spectrum, now)
    for at in range(0, BANDS, WIDE):
        smooth(recent, at, load_wide(now, at), RECENT_SMOOTHING)
        smooth(slow, at, load_wide(now, at), SLOW_SMOOTHING)
    s.peak = max(s.peak * PEAK_DECAY, summed(now), TINY)
    for tile in range(FINE_TILES):
        bins = spectrum[tile]
        for half in range(2):
            s.resonators[half, tile] = s.poles[half, tile] * s.resonators[half, tile] + RESONATOR_SMOOTHING * bins
    update_pitch(s.pitch, spectrum)


@inline
def _extract(s: Features) -> None:
    powers, unit = s.powers, 1 / s.peak
    for at in range(0, BANDS, LANES):
        store(powers[FLOOR], at, load(s.noise_floor.floor, at))
    for row in LOWER, UPPER:
        band_powers(s.resonators[row - LOWER], powers[row])
        store(powers[row], FINE_BANDS, load(powers[RECENT], FINE_BANDS))
    for at in range(0, INPUT_BANDS, LANES):
        level = log2(load(powers[RECENT], at) * unit + RANGE)
        for row in range(PERIODIC):
            log_power = log2(load(powers[row], at) * unit + RANGE) - level * (row != RECENT)
            store(s.inputs[row], at, min(max(log_power * _SCALES[row] + _CENTRES[row], -LIMIT), LIMIT))
    search_pitch(s.pitch, s.noise_floor.floor, s.peak, s.inputs[PERIODIC])


@routine
def update_features(s: Features, spectrum: np.ndarray, unmuted: bool) -> bool:
    """Take a hop. True if the network's step is due, and `inputs` are new."""
    hop, s.hops = s.hops, s.hops + 1
    _update_powers(s, spectrum)
    if unmuted and hop % (2 * NETWORK_HOPS) == 0:  # a gate opens on speech, so the floor waits through a mute
        update_floor(s.noise_floor, s.powers[RECENT], True)
    if hop % NETWORK_HOPS == 0:
        _extract(s)
    return hop % NETWORK_HOPS == 0
