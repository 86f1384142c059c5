"""The residual echo estimator: what this device leaves in the error while nobody talks, learned in the call itself.

In each band it is the noise floor plus a weighted sum of `REGRESSORS`. The weights follow a low quantile of the
error, so a talker hardly moves them, and shows as the error's excess over the sum.
"""

import numpy as np

from aec.core.nn.bands import BANDS, FINE_BANDS, log2
from aec.kernels.jit import inline, routine
from aec.kernels.simd import WIDE, load_wide, splat_wide, store, total, zeros
from aec.kernels.state import State

# The echo estimate; its ringing; its power over all bands, which distortion spreads; what the filter expects to miss.
DIRECT, RINGING, SPREAD, EXPECTED = range(REGRESSORS := 4)
FIRST_WEIGHTS, LEAST_WEIGHT, MAX_WEIGHT = (0.2, 0.05, 0.01, 1.0), 1e-5, 30.0
FLOOR_BIAS = 2.0  # the floor lies this far below the noise's usual power
RISE, FALL = 0.02, 0.05  # of a weight, per update, every 16 ms
EARLY_SPEEDUP, EARLY_HOPS = 3.0, 400  # of far-end sound, in which the weights move faster
TALKER_EXCESS, TALKER_SLOWDOWN = 1.5, 0.2  # past this mean excess, in log2 power, they rise that much more slowly


class ResidualEchoEstimator(State):
    def __init__(self) -> None:
        self.regressors, self.weights = zeros((2, REGRESSORS, BANDS))
        self.weights.T[:] = FIRST_WEIGHTS
        self.excess = 0.0  # the mean over the fine bands, in log2 power
        self.seal()


@inline
def predict(s: ResidualEchoEstimator, floor: np.ndarray, at: int) -> float:
    """The power in the bands from `at` on."""
    result = load_wide(floor, at) * FLOOR_BIAS
    for regressor in range(REGRESSORS):
        result += load_wide(s.weights[regressor], at) * load_wide(s.regressors[regressor], at)
    return result


@routine
def update_weights(s: ResidualEchoEstimator, error: np.ndarray, floor: np.ndarray, far_hops: int) -> None:
    """Take a frame's powers. Each weight moves by its share in the sum."""
    speedup = 1 + EARLY_SPEEDUP / (1 + (far_hops / EARLY_HOPS) ** 2)
    rise = speedup * RISE * (TALKER_SLOWDOWN + (1 - TALKER_SLOWDOWN) / (1 + (s.excess / TALKER_EXCESS) ** 4))
    excesses = splat_wide(0)
    for at in range(0, BANDS, WIDE):
        predicted = predict(s, floor, at)
        excess = log2(load_wide(error, at)) - log2(predicted)
        excesses += min(max(excess, 0), 5) * (at < FINE_BANDS)
        change = min(max(excess * 0.1, -speedup * FALL), rise) / predicted
        for regressor in range(REGRESSORS):
            weight = load_wide(s.weights[regressor], at)
            weight += weight * (weight * load_wide(s.regressors[regressor], at) * change)
            store(s.weights[regressor], at, min(max(weight, LEAST_WEIGHT), MAX_WEIGHT))
    s.excess = total(excesses) / FINE_BANDS
