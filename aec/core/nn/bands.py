"""The networks' bands: single bins up to 4 kHz, 500 Hz each up to 8 kHz, and 1 kHz each up to 16 kHz.

A band's power is the mean of its bins', and they share its gain. Bins above 16 kHz follow the last band.
"""

import functools

import numpy as np

from aec.kernels.jit import inline
from aec.kernels.simd import LANES, float_bits, load, splat, store, total

FINE_TILES, BANDED_TILES = 8, 32
FINE_BANDS, BANDS = FINE_TILES * LANES, 80
_NARROW_TILES = 16  # each of which, above the fine ones, is one band


@functools.cache
def band_weights() -> np.ndarray:
    """What each banded bin adds to each band, `(bins, BANDS)`."""
    widths = [1] * FINE_BANDS + [LANES] * (_NARROW_TILES - FINE_TILES)
    widths += [2 * LANES] * (BANDS - len(widths))
    return np.repeat(np.eye(BANDS) / widths, widths, axis=0).astype(np.float32)


@inline
def _band_of(tile: int) -> int:
    return min(FINE_BANDS - FINE_TILES + min(tile, (tile + _NARROW_TILES) >> 1), BANDS - 1)


@inline
def put(bands: np.ndarray, tile: int, powers: float) -> None:
    """Enter a banded tile's powers. Tiles must come in order."""
    if tile < FINE_TILES:
        store(bands, tile * LANES, powers)
    elif tile < _NARROW_TILES:
        bands[np.uintp(_band_of(tile))] = total(powers) * np.float32(1 / LANES)
    else:
        band = np.uintp(_band_of(tile))
        bands[band] = total(powers) * np.float32(0.5 / LANES) + (bands[band] if tile & 1 else np.float32(0))


@inline
def get(bands: np.ndarray, tile: int) -> float:
    """The bands' values in the bins of any tile."""
    return load(bands, tile * LANES) if tile < FINE_TILES else splat(bands[np.uintp(_band_of(tile))])


@inline
def summed(bands: np.ndarray) -> float:
    result = splat(0)
    for at in range(0, BANDS, LANES):
        result += load(bands, at)
    return total(result)


@inline
def log2(powers: float) -> float:
    """Good to 0.09."""
    return float_bits(powers) * 2.0**-23 - 127
