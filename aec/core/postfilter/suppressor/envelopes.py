"""Cross-correlation of the error's spectral envelope with the far end's, at every lag.

It needs no phases. So it finds an echo within its first syllable, before the delay estimator has, and also one that
no linear path explains, as behind lost packets or a device's own canceller.
"""

import math

import numpy as np

from aec.core.nn.bands import BANDS, log2, smooth
from aec.core.postfilter.suppressor.powers import ERROR, FAR, Powers
from aec.kernels.jit import inline, routine
from aec.kernels.simd import WIDE, load_wide, splat_wide, store, total, zeros
from aec.kernels.state import State

FIRST_BAND, COMPARED_BANDS = 4, 48  # 250 Hz to 3.25 kHz
ERROR_RANGE, FAR_RANGE, FLOOR_WEIGHT = 1e-7, 1e-6, 3.0  # what lies below these shares of a peak, or the floor, is flat
MEAN_SMOOTHING = 0.2  # per update, every 16 ms
COMMON_SHARE = 0.7  # removed of a change that all bands share: two voices' onsets often coincide by chance
LEAST_ENERGY = 16.0  # of a contrast, so that noise alone gives a short vector
FAST_SMOOTHING, SLOW_SMOOTHING, MATCHED_SMOOTHING = 0.15, 0.015, 0.15
FAST_WEIGHT = 0.3  # in the choice of the lag
_STRIDE = 2 * WIDE  # lags that are summed at once


class EnvelopeCorrelator(State):
    """Lags are in updates. A ring holds its entries twice, so that all lags from `newest` on are one slice."""

    def __init__(self, lags: int) -> None:
        lags = math.ceil(lags / _STRIDE) * _STRIDE
        self.means, self.contrasts = zeros((2, 2, COMPARED_BANDS))  # the error's and the far end's
        self.far_contrasts, self.far_energies = zeros((COMPARED_BANDS, 2 * lags)), zeros(2 * lags)
        self.far_powers, self.no_floor = zeros((lags, BANDS)), zeros(BANDS)
        self.now, self.fast, self.slow = zeros((3, lags))  # correlations: in this update, over 0.1 s, and over 1 s
        self.matched, self.slow_matched = zeros((2, BANDS))  # the far end's power at the best `lag`, and over 0.1 s
        self.newest = self.lag = self.updates = 0
        self.top_fast = 0.0
        self.seal()


@inline
def _contrast(s: EnvelopeCorrelator, row: int, powers: np.ndarray, floor: np.ndarray, least: float) -> float:
    """Each band's log power less its recent mean, scaled to a length of at most 1. Returns that length, squared."""
    means, contrast, sums, squares = s.means[row], s.contrasts[row], splat_wide(0), splat_wide(0)
    for at in range(0, COMPARED_BANDS, WIDE):
        level = log2(load_wide(powers, FIRST_BAND + at) + FLOOR_WEIGHT * load_wide(floor, FIRST_BAND + at) + least)
        smooth(means, at, level, max(MEAN_SMOOTHING, 1 / s.updates))
        store(contrast, at, min(max(level - load_wide(means, at), -5), 5))
        sums += load_wide(contrast, at)
    common = total(sums) * (COMMON_SHARE / COMPARED_BANDS)
    for at in range(0, COMPARED_BANDS, WIDE):
        squares += (load_wide(contrast, at) - common) * (load_wide(contrast, at) - common)
    energy = total(squares)
    for at in range(0, COMPARED_BANDS, WIDE):
        store(contrast, at, (load_wide(contrast, at) - common) * (1 / math.sqrt(energy + LEAST_ENERGY)))
    return energy / (energy + LEAST_ENERGY)


@inline
def _push_far(s: EnvelopeCorrelator, powers: Powers) -> None:
    lags, far = len(s.now), powers.recent[FAR]
    at = s.newest = s.newest - 1 if s.newest else lags - 1
    s.far_energies[at] = s.far_energies[at + lags] = _contrast(s, 1, far, s.no_floor, FAR_RANGE * powers.far_peak)
    for band in range(COMPARED_BANDS):
        s.far_contrasts[band, at] = s.far_contrasts[band, at + lags] = s.contrasts[1, band]
    for band in range(0, BANDS, WIDE):
        store(s.far_powers[at], band, load_wide(far, band))


@inline
def _correlate(s: EnvelopeCorrelator) -> None:
    for first in range(0, len(s.now), _STRIDE):
        a = b = c = d = splat_wide(0)
        for pair in range(COMPARED_BANDS // 2):  # in two halves, whose sums do not wait for each other
            at, even, odd = s.newest + first, s.contrasts[0, 2 * pair], s.contrasts[0, 2 * pair + 1]
            lower, upper = s.far_contrasts[2 * pair], s.far_contrasts[2 * pair + 1]
            a, b = a + load_wide(lower, at) * even, b + load_wide(lower, at + WIDE) * even
            c, d = c + load_wide(upper, at) * odd, d + load_wide(upper, at + WIDE) * odd
        lag = first
        for now in a + c, b + d:
            slow = load_wide(s.slow, lag)  # it waits while the far end is silent
            store(s.slow, lag, slow + SLOW_SMOOTHING * (now - slow * load_wide(s.far_energies, s.newest + lag)))
            store(s.now, lag, now)
            smooth(s.fast, lag, now, FAST_SMOOTHING)
            lag += WIDE


@routine
def correlate_envelopes(s: EnvelopeCorrelator, powers: Powers) -> None:
    """Take the powers every 16 ms."""
    s.updates += 1
    _contrast(s, 0, powers.recent[ERROR], powers.noise_floor.floor, ERROR_RANGE * powers.mic_peak)
    _push_far(s, powers)
    _correlate(s)
    best, top, top_fast = 0, np.float32(-1), np.float32(0)
    for lag in range(len(s.now)):
        score, top_fast = s.slow[lag] + np.float32(FAST_WEIGHT) * s.fast[lag], max(top_fast, s.fast[lag])
        if score > top:
            best, top = lag, score
    s.lag, s.top_fast = best, float(top_fast)
    then, next_ = (s.newest + best) % len(s.now), (s.newest + max(best - 1, 0)) % len(s.now)
    for at in range(0, BANDS, WIDE):  # it must serve until the next update
        store(s.matched, at, 0.7 * load_wide(s.far_powers[then], at) + 0.3 * load_wide(s.far_powers[next_], at))
        smooth(s.slow_matched, at, load_wide(s.matched, at), MATCHED_SMOOTHING)
