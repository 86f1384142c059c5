"""What the network sees: an `overview` of each frame of four hops, and the `details` of each cell in each hop.

Powers are logarithms, relative to a slowly decaying peak or to the error, so the level of a call does not matter.
"""

import math

import numpy as np

from aec.core.front import Front
from aec.core.suppressor.cells import CELLS, log2
from aec.core.suppressor.powers import ARRIVING, COHERENT, ECHO, ERROR, FAR, LEAK, MIC, RESIDUAL, TONAL, Powers
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, load, store, total, zeros
from aec.kernels.state import State

BAND_EDGES = np.array([0, 2, 3, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 66, 68, 70, 72, 74, 77, CELLS])
BANDS, BAND_ROWS, FACTS = len(BAND_EDGES) - 1, 10, 12
OVERVIEW, DETAILS = 2 * CELLS + BAND_ROWS * BANDS + FACTS, 12
RANGE = 1e-10  # of the peak, below which all powers look alike
SCALE, CENTRE = 1 / 6, 2.5  # bring that range, in doublings, to about ±3
RATIO_SCALE, LIMIT = 1 / 4, 4.0  # a ratio reaches ±16 doublings
# A band is the sum over some lanes of one vector.
_BAND_STARTS = np.minimum(BAND_EDGES[:-1], CELLS - LANES)
_BAND_CELLS = _BAND_STARTS[:, None] + np.arange(LANES)
_BAND_MASKS = (np.digitize(_BAND_CELLS, BAND_EDGES[1:]) == np.arange(BANDS)[:, None]).astype(np.float32)


class Features(State):
    def __init__(self, front: Front, time_domain: bool) -> None:
        self.powers, self.time_domain = Powers(front), time_domain
        self.bands = zeros((BAND_ROWS + 1, BANDS))
        self.padded = zeros(CELLS + 2 * LANES)  # the error, with silence on both sides
        self.overview, self.details = zeros(OVERVIEW), zeros((DETAILS, CELLS))
        self.seal()


@inline
def _doublings(powers: float, peak: float) -> float:
    return log2(powers * (1 / peak) + RANGE)


@inline
def _level(doublings: float) -> float:
    return min(doublings * SCALE + CENTRE, LIMIT)


@inline
def _ratio(doublings: float) -> float:
    return min(max(doublings * RATIO_SCALE, -LIMIT), LIMIT)


@routine
def describe_hop(s: Features) -> None:
    """Fill `details`."""
    powers, details = s.powers, s.details
    now, recent, peak = powers.now, powers.recent, powers.mic_peak
    for at in range(0, CELLS, LANES):
        store(s.padded, LANES + at, load(now[ERROR], at))
    for at in range(0, CELLS, LANES):
        error = _doublings(load(now[ERROR], at), peak)
        store(details[0], at, _level(error))
        store(details[1], at, _level(_doublings(load(recent[ARRIVING], at), powers.far_peak)))
        others = (
            load(recent[ERROR], at),
            load(powers.slow_error, at),
            (load(s.padded, LANES + at - 1) + load(s.padded, LANES + at + 1)) * 0.5,
            load(now[MIC], at),
            load(now[ECHO], at),
            load(now[RESIDUAL], at),
            load(now[COHERENT], at),
            load(now[TONAL], at),
            load(recent[LEAK], at),
            load(powers.background.floor, at),
        )
        for row in range(DETAILS - 2):
            store(details[2 + row], at, _ratio(_doublings(others[row], peak) - error))


@routine
def _to_bands(cells: np.ndarray, bands: np.ndarray) -> None:
    for band in range(BANDS):
        bands[band] = total(load(cells, _BAND_STARTS[band]) * load(_BAND_MASKS, band * LANES))


@routine
def describe_frame(s: Features, suspicion: float) -> None:
    """Fill `overview`: two rows by cell, which show the harmonics, the others by band, and facts about the call."""
    powers, bands, overview = s.powers, s.bands, s.overview
    recent, peak = powers.recent, powers.mic_peak
    for at in range(0, CELLS, LANES):
        error = _doublings(load(recent[ERROR], at), peak)
        store(overview, at, _level(error))
        store(overview, CELLS + at, _ratio(error - _doublings(load(recent[LEAK], at), peak)))
    for band_row, row in enumerate((ARRIVING, FAR, MIC, ECHO, RESIDUAL, COHERENT, TONAL, LEAK)):
        _to_bands(recent[row], bands[band_row])
    _to_bands(powers.background.floor, bands[BAND_ROWS - 2])
    _to_bands(powers.now[ERROR], bands[BAND_ROWS - 1])
    _to_bands(recent[ERROR], bands[BAND_ROWS])
    for at in range(0, BANDS, LANES):
        error = _doublings(load(bands[BAND_ROWS], at), peak)
        for row in range(BAND_ROWS):
            value = load(bands[row], at)
            value = _level(_doublings(value, powers.far_peak)) if row < 2 else _ratio(_doublings(value, peak) - error)
            store(overview, 2 * CELLS + row * BANDS + at, value)
    front = powers.front
    search, meter = front.search, front.meter
    facts = (
        1.0 * search.found,
        min(math.log(1 + search.contrast) - 1, LIMIT),
        4 * math.sqrt(suspicion) - 1,
        min(max(math.log(meter.mic / meter.error) / 3, -1.0), 3.0),
        min(max(math.log(meter.slow_mic / meter.slow_error) / 3, -1.0), 3.0),
        2 * front.far_hops / (front.far_hops + 200),
        2 * front.settled_hops / (front.settled_hops + 200),
        1.0 * s.time_domain,
        4 * math.sqrt(front.sidetone.score) - 1,
        powers.leakage.excess - 1,
        2 / (1 + search.lag / 2),
        2 / (1 + powers.background.heard_frames / 20),
    )
    for n, value in enumerate(facts):
        overview[OVERVIEW - FACTS + n] = value
