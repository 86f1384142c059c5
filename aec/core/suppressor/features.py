"""What the suppressor's network sees of each frame of two hops.

Powers are logarithms, relative to a slowly decaying peak, so the level of a call does not matter.
"""

import math

import numpy as np

from aec.core.front import Front
from aec.core.spectra.framing import TINY
from aec.core.suppressor.bands import BAND_TILES, BANDS, BIN_TILES, BINS, Bands, to_bands
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, REAL, conj, float_bits, load, power, splat, store, total, zeros
from aec.kernels.state import State

# The rows of powers, and of the first features. COHERENT is the error that follows the echo estimate.
ERROR, MIC, ECHO, RESIDUAL, FLOOR, COHERENT, FAR, FAR_NOW = range(POWERS := 8)
BAND_FEATURES = POWERS + 2
FEATURES = BAND_FEATURES * BANDS + 8

PEAK_DECAY = 0.998  # per frame: 1 dB a second
RANGE = 1e-9  # of the peak, below which all powers look alike
SCALE, CENTRE = 1 / 6, 2.5  # bring that range, in doublings, to about ±2.5
CROSS_STEP = 0.1  # per hop
HOLD, RING = 0.93, 0.75  # per frame, of the far end before any delay, and of the two envelopes
# A low quantile of the error over an envelope, in doublings: what this device leaves when nobody talks.
USUAL_RISE, USUAL_FALL = 0.01, 0.07
USUAL_START = 0.0, 4.0


class Features(State):
    def __init__(self, front: Front, bands: Bands, time_domain: bool) -> None:
        self.front, self.bands, self.time_domain = front, bands, time_domain
        self.tiles = min(front.framing.tiles, BIN_TILES)
        self.bins, self.powers = zeros((POWERS, BINS)), zeros((POWERS, BANDS))
        self.cross, self.echo_power = zeros(BIN_TILES, COMPLEX), zeros(BIN_TILES, REAL)
        self.held, self.envelopes, self.usual = zeros(BANDS), zeros((2, BANDS)), zeros((2, BANDS))
        self.usual.T[:] = USUAL_START
        self.mic_peak = self.far_peak = TINY
        self.values = zeros(FEATURES)
        self.seal()


@inline
def _add(s: Features, row: int, tile: int, keep: float, value: float) -> None:
    store(s.bins[row], tile * LANES, load(s.bins[row], tile * LANES) * keep + value)


@routine
def collect(s: Features, residual: np.ndarray, floor: np.ndarray, first: bool) -> None:
    """Add a hop's powers to those of the frame, of which it may be the `first`."""
    front, far, keep = s.front, s.front.far, splat(not first)
    for tile in range(s.tiles):
        error, mic = front.out[tile], front.mic[tile]
        echo = mic - error
        s.cross[tile] += CROSS_STEP * (error * conj(echo) - s.cross[tile])
        s.echo_power[tile] += CROSS_STEP * (power(echo) + TINY - s.echo_power[tile])
        coherent = power(s.cross[tile] * (1 / s.echo_power[tile])) * power(echo)
        powers = power(error), power(mic), power(echo), residual[tile], floor[tile], coherent
        for row, value in enumerate((*powers, front.arriving[tile], far.power[tile])):
            _add(s, row, tile, keep, value)


@inline
def _log2(value: float) -> float:
    return float_bits(value) * 2.0**-23 - 127


@inline
def _sum(bands: np.ndarray) -> float:
    result = splat(TINY)
    for tile in range(BAND_TILES):
        result += load(bands, tile * LANES)
    return total(result)


@routine
def extract(s: Features, suspicion: float) -> None:
    """Fill `values` from a frame's two hops."""
    powers, values = s.powers, s.values
    to_bands(s.bands, s.bins, powers)
    s.mic_peak = max(s.mic_peak * PEAK_DECAY, _sum(powers[MIC]))
    s.far_peak = max(s.far_peak * PEAK_DECAY, _sum(powers[FAR_NOW]), 1e-9)
    for band in range(0, BANDS, LANES):
        held = max(load(s.held, band) * HOLD, load(powers[FAR_NOW], band))
        store(s.held, band, held)
        store(powers[FAR_NOW], band, held)
        for row in range(POWERS):
            share = load(powers[row], band) * (1 / (s.mic_peak if row < FAR else s.far_peak))
            store(values, row * BANDS + band, _log2(min(share, 100) + RANGE) * SCALE + CENTRE)
        error = _log2(load(powers[ERROR], band) + RANGE * s.mic_peak)
        for n, (row, peak) in enumerate(((ECHO, s.mic_peak), (FAR, s.far_peak))):
            envelope = RING * load(s.envelopes[n], band) + load(powers[row], band)
            store(s.envelopes[n], band, envelope)
            usual = load(s.usual[n], band)
            excess = error - _log2(envelope + RANGE * peak) - usual
            change = (excess > 0) * (USUAL_RISE + USUAL_FALL) - USUAL_FALL
            store(s.usual[n], band, usual + change * (envelope > 1e-4 * peak) * s.front.hearing)
            store(values, (POWERS + n) * BANDS + band, min(max(excess * 0.25 - 0.5, -3), 3))
    front, search, meter = s.front, s.front.search, s.front.meter
    for n, value in enumerate(
        (
            1.0 * search.found,
            math.log(1 + search.contrast) - 1,
            4 * math.sqrt(suspicion) - 1,
            min(max(math.log(meter.mic / meter.error) / 3, -1.0), 3.0),
            min(max(math.log(meter.slow_mic / meter.slow_error) / 3, -1.0), 3.0),
            2 * front.far_hops / (front.far_hops + 200),
            2 * front.settled_hops / (front.settled_hops + 200),
            1.0 * s.time_domain,
        )
    ):
        values[BAND_FEATURES * BANDS + n] = value
