"""The networks' bands: single bins up to 4 kHz, 500 Hz each up to 8 kHz, and 2 kHz each up to 24 kHz.

A band's power is the mean of its bins', and they share its gain. Bins above 24 kHz follow the last band.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, WIDE, float_bits, load, load_wide, power, splat, splat_wide, store, total

FINE_TILES, BANDED_TILES = 8, 48
FINE_BANDS, BANDS = FINE_TILES * LANES, 80
_NARROW_TILES = 16  # each of which, above the fine ones, is one band
_WIDE_TILES = 4  # to each band above those


@functools.cache
def band_weights() -> np.ndarray:
    """What each banded bin adds to each band, `(bins, BANDS)`."""
    widths = [1] * FINE_BANDS + [LANES] * (_NARROW_TILES - FINE_TILES)
    widths += [_WIDE_TILES * LANES] * (BANDS - len(widths))
    return np.repeat(np.eye(BANDS) / widths, widths, axis=0).astype(np.float32)


@inline
def _band_of(tile: int) -> int:
    """Above the fine tiles."""
    above = tile - _NARROW_TILES
    return min(FINE_BANDS + _NARROW_TILES - FINE_TILES + min(above, above >> 2), BANDS - 1)


@inline
def _to_bands(tiles: np.ndarray, measure: Callable[[Any], float], bands: np.ndarray) -> None:
    count = min(len(tiles), BANDED_TILES)
    for tile in range(FINE_TILES):
        store(bands, tile * LANES, measure(tiles[tile]))
    for tile in range(FINE_TILES, min(count, _NARROW_TILES)):
        bands[_band_of(tile)] = total(measure(tiles[tile])) * np.float32(1 / LANES)
    for first in range(_NARROW_TILES, count, _WIDE_TILES):
        sums = splat(0)
        for tile in range(first, min(first + _WIDE_TILES, count)):
            sums += measure(tiles[tile])
        bands[_band_of(first)] = total(sums) * np.float32(1 / (_WIDE_TILES * LANES))


@inline
def _power(bins: complex) -> float:
    return power(bins)


@inline
def _itself(powers: float) -> float:
    return powers


@routine
def band_powers(spectrum: np.ndarray, bands: np.ndarray) -> None:
    _to_bands(spectrum, _power, bands)


@routine
def band_means(powers: np.ndarray, bands: np.ndarray) -> None:
    _to_bands(powers, _itself, bands)


@inline
def get(bands: np.ndarray, tile: int) -> float:
    """The bands' values in the bins of any tile."""
    return load(bands, tile * LANES) if tile < FINE_TILES else splat(bands[_band_of(tile)])


@inline
def summed(bands: np.ndarray) -> float:
    result = splat_wide(0)
    for at in range(0, BANDS, WIDE):
        result += load_wide(bands, at)
    return total(result)


@inline
def summed_between(bands: np.ndarray, start: int, stop: int) -> np.float32:
    """Not `sum`, for which older releases of Numba call code outside the kernel."""
    result = np.float32(0)
    for band in range(start, stop):
        result += bands[band]
    return result


@inline
def smooth(averages: np.ndarray, at: int, value: float, smoothing: float) -> None:
    """Move the exponential averages from `at` on towards `value`."""
    average = load_wide(averages, at)
    store(averages, at, average + smoothing * (value - average))


@inline
def log2(powers: float) -> float:
    """Good to 0.09."""
    return float_bits(powers) * 2.0**-23 - 127
