"""The suppressor's inputs: `frame_features` for each step of its LSTM, and `band_features` for each band's gain.

Powers are logarithms, relative to a slowly decaying peak or to the error, so the level of a call does not matter.
"""

import math

import numpy as np

from aec.core.frame import Frame
from aec.core.nn.bands import BANDS, log2, summed_between
from aec.core.nn.noise_floor import update_floor
from aec.core.postfilter.suppressor.envelopes import EnvelopeCorrelator, correlate_envelopes
from aec.core.postfilter.suppressor.powers import (
    ALIGNED_FAR,
    COHERENT,
    DISTORTION,
    ECHO,
    ERROR,
    MIC,
    PREDICTED,
    RESIDUAL,
    TONAL,
    Powers,
    update_powers,
)
from aec.core.postfilter.suppressor.residual_echo import update_weights
from aec.core.stft.transform import Stft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, WIDE, load, load_wide, store, zeros
from aec.kernels.state import State

FEATURE_VERSION = 5  # raise it with any change to what the network sees, and train again
BAND_HOPS, LSTM_HOPS = 2, 4  # between updates of the gains, and between steps of the LSTM
GROUP_EDGES = np.array(
    [0, 2, 3, 4, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 66, 68, 70, 72, 74, 77, BANDS]
)
GROUPS, GROUP_ROWS, SCALAR_FEATURES = len(GROUP_EDGES) - 1, 12, 20
FRAME_FEATURES, BAND_FEATURES = 2 * BANDS + GROUP_ROWS * GROUPS + SCALAR_FEATURES, 15
RANGE = 1e-10  # of the peak, below which all powers look alike
SCALE, CENTRE = 1 / 6, 2.5  # bring that range, in log2 power, to about ±3
RATIO_SCALE, LIMIT = 1 / 4, 4.0  # a ratio reaches ±16 in log2 power


class Features(State):
    def __init__(self, stft: Stft, max_lag: int) -> None:
        """`max_lag` is the longest delay that is searched, in hops."""
        self.powers, self.envelopes = Powers(stft), EnvelopeCorrelator(max_lag // LSTM_HOPS + 2)
        self.hops = 0
        self.groups = zeros((GROUP_ROWS + 1, GROUPS))
        self.padded = zeros(BANDS + 2 * WIDE)  # the error, with silence on both sides
        self.frame_features, self.band_features = zeros(FRAME_FEATURES), zeros((BAND_FEATURES, BANDS))
        self.seal()


@inline
def _log_power(powers: float, peak: float) -> float:
    return log2(powers * (1 / peak) + RANGE)


@inline
def _level(log_power: float) -> float:
    return min(log_power * SCALE + CENTRE, LIMIT)


@inline
def _ratio(log_power: float) -> float:
    return min(max(log_power * RATIO_SCALE, -LIMIT), LIMIT)


@routine
def extract_band_features(s: Features) -> None:
    """Fill `band_features`, after `update_features`."""
    powers, band_features = s.powers, s.band_features
    now, recent, peak = powers.now, powers.recent, powers.mic_peak
    for at in range(0, BANDS, WIDE):
        store(s.padded, WIDE + at, load_wide(now[ERROR], at))
    for at in range(0, BANDS, WIDE):
        error = _log_power(load_wide(now[ERROR], at), peak)
        store(band_features[0], at, _level(error))
        store(band_features[1], at, _level(_log_power(load_wide(recent[ALIGNED_FAR], at), powers.far_peak)))
        matched = _log_power(load_wide(s.envelopes.matched, at), powers.far_peak)
        store(band_features[2], at, _level(matched))
        slow_matched = _log_power(load_wide(s.envelopes.slow_matched, at), powers.far_peak)
        store(band_features[3], at, _ratio(slow_matched - matched))
        others = (
            load_wide(recent[ERROR], at),
            load_wide(powers.slow_error, at),
            (load_wide(s.padded, WIDE + at - 1) + load_wide(s.padded, WIDE + at + 1)) * 0.5,
            load_wide(now[MIC], at),
            load_wide(now[ECHO], at),
            load_wide(now[RESIDUAL], at),
            load_wide(now[COHERENT], at),
            load_wide(now[TONAL], at),
            load_wide(now[DISTORTION], at),
            load_wide(recent[PREDICTED], at),
            load_wide(powers.noise_floor.floor, at),
        )
        for row in range(BAND_FEATURES - 4):
            store(band_features[4 + row], at, _ratio(_log_power(others[row], peak) - error))


@inline
def _sum_groups(bands: np.ndarray, groups: np.ndarray, first: int, stop: int) -> None:
    """Of equal width, so that the loops are unrolled."""
    width = GROUP_EDGES[first + 1] - GROUP_EDGES[first]
    for group in range(first, stop):
        start = GROUP_EDGES[first] + (group - first) * width
        groups[group] = summed_between(bands, start, start + width)


@routine
def _to_groups(bands: np.ndarray, groups: np.ndarray) -> None:
    _sum_groups(bands, groups, 0, 1)
    _sum_groups(bands, groups, 1, 3)
    _sum_groups(bands, groups, 3, 9)
    _sum_groups(bands, groups, 9, 13)
    _sum_groups(bands, groups, 13, 17)
    _sum_groups(bands, groups, 17, 22)
    _sum_groups(bands, groups, 22, GROUPS)


@routine
def _extract_frame_features(s: Features, frame: Frame) -> None:
    """Two rows by band, which show the harmonics, the others by group, and the scalar features."""
    powers, groups, frame_features = s.powers, s.groups, s.frame_features
    recent, peak = powers.recent, powers.mic_peak
    for at in range(0, BANDS, WIDE):
        error = _log_power(load_wide(recent[ERROR], at), peak)
        store(frame_features, at, _level(error))
        store(frame_features, BANDS + at, _ratio(error - _log_power(load_wide(recent[PREDICTED], at), peak)))
    _to_groups(powers.held_far, groups[0])
    _to_groups(s.envelopes.matched, groups[1])
    for group_row, row in enumerate((ALIGNED_FAR, MIC, ECHO, RESIDUAL, COHERENT, TONAL, DISTORTION, PREDICTED)):
        _to_groups(recent[row], groups[2 + group_row])
    _to_groups(powers.noise_floor.floor, groups[GROUP_ROWS - 2])
    _to_groups(powers.now[ERROR], groups[GROUP_ROWS - 1])
    _to_groups(recent[ERROR], groups[GROUP_ROWS])
    for at in range(0, GROUPS, LANES):
        error = _log_power(load(groups[GROUP_ROWS], at), peak)
        for row in range(GROUP_ROWS):
            value = load(groups[row], at)
            value = _level(_log_power(value, powers.far_peak)) if row < 3 else _ratio(_log_power(value, peak) - error)
            store(frame_features, 2 * BANDS + row * GROUPS + at, value)
    envelopes, lag = s.envelopes, min((frame.lag + LSTM_HOPS // 2) // LSTM_HOPS, len(s.envelopes.slow) - 1)
    scalars = (
        8.0 * envelopes.slow[envelopes.lag] - 1,
        5.0 * envelopes.fast[envelopes.lag] - 1,
        3.0 * envelopes.now[envelopes.lag],
        5.0 * envelopes.top_fast - 1,
        8.0 * envelopes.slow[lag] - 1,
        5.0 * envelopes.fast[lag] - 1,
        3.0 * envelopes.now[lag],
        2 / (1 + abs(envelopes.lag - lag) / 2),
        1.0 * frame.echo_found,
        math.log(1 + frame.delay_contrast) - 1,
        4 * math.sqrt(frame.path_change) - 1,
        min(max(math.log(frame.erle) / 3, -1.0), 3.0),
        min(max(math.log(frame.slow_erle) / 3, -1.0), 3.0),
        2 * frame.far_hops / (frame.far_hops + 200),
        2 * frame.settled_hops / (frame.settled_hops + 200),
        1.0 * frame.time_domain,
        4 * math.sqrt(frame.sidetone) - 1,
        powers.residual_echo.excess - 1,
        2 / (1 + frame.lag / 2),
        2 / (1 + powers.noise_floor.unmuted_updates / 20),
    )
    for n, value in enumerate(scalars):
        frame_features[FRAME_FEATURES - SCALAR_FEATURES + n] = min(max(value, -LIMIT), LIMIT)


@routine
def update_features(s: Features, frame: Frame) -> tuple[bool, bool]:
    """Take every hop. Says whether the gains are due, and whether the LSTM's step is, with new `frame_features`."""
    powers, gains_due, step_due = s.powers, s.hops % BAND_HOPS == 0, s.hops % LSTM_HOPS == 0
    s.hops += 1
    if gains_due:
        update_powers(powers, frame)
    if step_due:
        error, floor = powers.recent[ERROR], powers.noise_floor.floor
        update_floor(powers.noise_floor, error, frame.unmuted)
        if frame.unmuted:
            update_weights(powers.residual_echo, error, floor, frame.far_hops)
        correlate_envelopes(s.envelopes, powers)
        _extract_frame_features(s, frame)
    return gains_due, step_due
