"""The suppressor's triangular bands: single bins to 1 kHz, and ever wider ones from there to 8 kHz."""

import numpy as np

from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, pack, splat, store
from aec.kernels.state import State

BANDS, SINGLE_BINS = 40, 16
BINS = 128  # up to 8 kHz, at any sample rate
BAND_TILES, BIN_TILES = BANDS // LANES, BINS // LANES
TOP_BANDS = 4  # whose mean serves the bins above 8 kHz


def triangles() -> np.ndarray:
    """Each band's share of each bin, `(BANDS, BINS)`. A bin's shares add up to 1."""
    wide = np.geomspace(SINGLE_BINS, BINS - 4, BANDS - SINGLE_BINS)
    centres = np.concatenate([np.arange(SINGLE_BINS, dtype=float), wide])
    return np.array([np.interp(np.arange(BINS), centres, peak) for peak in np.eye(BANDS)], np.float32)


def _spans(weights: np.ndarray) -> np.ndarray:
    """For each tile of rows, the first column that matters and the one after the last."""
    used = [np.flatnonzero(rows.any(axis=0)) for rows in weights.reshape(-1, LANES, weights.shape[1])]
    return np.array([(columns[0], columns[-1] + 1) for columns in used], np.uintp)


class Bands(State):
    def __init__(self, tiles: int) -> None:
        shares = triangles()
        above = np.zeros((BANDS, max(0, tiles * LANES - BINS)), np.float32)
        above[-TOP_BANDS:] = 1 / TOP_BANDS
        spread = np.hstack([shares, above])[:, : tiles * LANES]
        self.gather, self.bin_spans = pack(shares.T), _spans(shares)
        self.spread, self.band_spans = pack(spread), _spans(spread.T)
        self.seal()


@routine
def to_bands(s: Bands, bins: np.ndarray, bands: np.ndarray) -> None:
    """Sum each row of `bins` into that row of `bands`. Rows go four at a time, which is faster."""
    for row in range(0, len(bins), 4):
        for tile in range(BAND_TILES):
            a = b = c = d = splat(0)
            for n in range(s.bin_spans[tile, 0], s.bin_spans[tile, 1]):
                share = s.gather[n][tile]
                a, b = a + share * bins[row, n], b + share * bins[row + 1, n]
                c, d = c + share * bins[row + 2, n], d + share * bins[row + 3, n]
            for offset, result in enumerate((a, b, c, d)):
                store(bands[row + offset], tile * LANES, result)


@inline
def to_bins(s: Bands, bands: np.ndarray, tile: int) -> float:
    """One tile of the curve through `bands`."""
    result = splat(0)
    for band in range(s.band_spans[tile, 0], s.band_spans[tile, 1]):
        result += s.spread[band][tile] * bands[band]
    return result
