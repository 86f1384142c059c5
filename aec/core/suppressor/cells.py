"""The suppressor's cells: single bins up to 4 kHz, 500 Hz each up to 8 kHz, and 1 kHz each up to 16 kHz.

A cell's power is the mean of its bins', and they share its gain. Bins above 16 kHz follow the last cell.
"""

import functools

import numpy as np

from aec.kernels.jit import inline
from aec.kernels.simd import LANES, float_bits, load, splat, store, total

FINE_TILES, HEARD_TILES = 8, 32
FINE_CELLS, CELLS = FINE_TILES * LANES, 80
_NARROW_TILES = 16  # each of which, above the fine ones, is one cell


@functools.cache
def shares() -> np.ndarray:
    """What each heard bin adds to each cell, `(bins, CELLS)`."""
    widths = [1] * FINE_CELLS + [LANES] * (_NARROW_TILES - FINE_TILES)
    widths += [2 * LANES] * (CELLS - len(widths))
    return np.repeat(np.eye(CELLS) / widths, widths, axis=0).astype(np.float32)


@inline
def _wide_cell(tile: int) -> int:
    return min(FINE_CELLS - FINE_TILES + min(tile, (tile + _NARROW_TILES) >> 1), CELLS - 1)


@inline
def put(cells: np.ndarray, tile: int, powers: float) -> None:
    """Enter a heard tile's powers. Tiles must come in order."""
    if tile < FINE_TILES:
        store(cells, tile * LANES, powers)
    elif tile < _NARROW_TILES:
        cells[np.uintp(_wide_cell(tile))] = total(powers) * np.float32(1 / LANES)
    else:
        cell = np.uintp(_wide_cell(tile))
        cells[cell] = total(powers) * np.float32(0.5 / LANES) + (cells[cell] if tile & 1 else np.float32(0))


@inline
def get(cells: np.ndarray, tile: int) -> float:
    """The cells' values in the bins of any tile."""
    return load(cells, tile * LANES) if tile < FINE_TILES else splat(cells[np.uintp(_wide_cell(tile))])


@inline
def summed(cells: np.ndarray) -> float:
    result = splat(0)
    for at in range(0, CELLS, LANES):
        result += load(cells, at)
    return total(result)


@inline
def log2(powers: float) -> float:
    """Good to 0.09."""
    return float_bits(powers) * 2.0**-23 - 127
