"""Finds the delay at which a voice repeats itself, and the spectrum that lies so far back.

A frame is too short to part a low voice's harmonics, so gains leave the noise between them. Averaging with that earlier
spectrum is a comb filter, which lowers it. Any multiple of the period will do, so octaves need no care.
"""

import numpy as np

from aec.core.constants import TINY
from aec.core.nn.bands import FINE_BANDS, FINE_TILES
from aec.core.stft.transform import OVERLAP
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, REAL, conj, load, pack, power, splat, store, total, zeros
from aec.kernels.state import State

# A delay is whole hops and a shift of up to half a hop, which rotates each bin: from 6 to 18 ms in all.
FIRST_HOPS, LAGS, SHIFTS = 2, 3, 64
KEPT_HOPS, SEARCHED_TILES = 8, 4
SMOOTHING = 0.25  # per hop
FLOOR_WEIGHT, PEAK_WEIGHT = 6.0, 1e-5  # a bin counts in the search as far as it stands above these
_PHASORS = pack(np.exp(-2j * np.pi / OVERLAP * np.outer(np.arange(SHIFTS) / SHIFTS - 0.5, np.arange(FINE_BANDS) + 0.5)))


class Pitch(State):
    def __init__(self) -> None:
        self.phasors, self.spectra = _PHASORS, zeros((KEPT_HOPS, FINE_TILES), COMPLEX)
        self.products, self.powers = zeros((LAGS, FINE_TILES), COMPLEX), zeros((LAGS, FINE_TILES), REAL)
        self.weighted = zeros(SEARCHED_TILES, COMPLEX)
        self.newest = self.lag = self.shift = 0
        self.seal()


@inline
def _past(s: Pitch, lag: int) -> int:
    return (s.newest - FIRST_HOPS - lag) & (KEPT_HOPS - 1)


@routine
def update_pitch(s: Pitch, spectrum: np.ndarray) -> None:
    """Take a hop."""
    s.newest = (s.newest + 1) & (KEPT_HOPS - 1)
    for tile in range(FINE_TILES):
        s.spectra[s.newest][tile] = now = spectrum[tile]
        for lag in range(LAGS):
            then, products, powers = s.spectra[_past(s, lag), tile], s.products[lag], s.powers[lag]
            products[tile] += SMOOTHING * (now * conj(then) - products[tile])
            powers[tile] += SMOOTHING * (0.5 * (power(now) + power(then)) + TINY - powers[tile])


@routine
def search_pitch(s: Pitch, floor: np.ndarray, peak: float, periodicity: np.ndarray) -> None:
    """Choose the delay, and set each fine band's `periodicity`: its correlation over that delay, from -1 to 1."""
    best = -np.inf
    for lag in range(LAGS):
        for tile in range(SEARCHED_TILES):
            scale = s.powers[lag, tile] + FLOOR_WEIGHT * load(floor, tile * LANES) + PEAK_WEIGHT * peak
            s.weighted[tile] = s.products[lag, tile] * (1 / scale)
        for shift in range(SHIFTS):
            scores = splat(0)
            for tile in range(SEARCHED_TILES):
                scores += (s.weighted[tile] * conj(s.phasors[shift, tile])).real
            if total(scores) > best:
                best, s.lag, s.shift = total(scores), lag, shift
    for tile in range(FINE_TILES):
        store(
            periodicity,
            tile * LANES,
            (s.products[s.lag, tile] * conj(s.phasors[s.shift, tile])).real / s.powers[s.lag, tile],
        )


@inline
def earlier(s: Pitch, tile: int) -> complex:
    """A fine tile of the present hop's spectrum, one such delay ago."""
    return s.spectra[_past(s, s.lag), tile] * s.phasors[s.shift, tile]
