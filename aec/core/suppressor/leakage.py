"""What this device leaves in the error while nobody talks, learned in the call itself.

In each cell it is the noise floor plus a weighted sum of `CAUSES`. The weights follow a low quantile of the
error, so a talker hardly moves them, and shows as the error's excess over the sum.
"""

import numpy as np

from aec.core.suppressor.cells import CELLS, FINE_CELLS, log2
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, load, splat, store, total, zeros
from aec.kernels.state import State

# The echo estimate; its ringing; its power over all cells, which distortion spreads; what the filter expects to miss.
DIRECT, RINGING, SPREAD, EXPECTED = range(CAUSES := 4)
FIRST_WEIGHTS, LEAST_WEIGHT, MAX_WEIGHT = (0.2, 0.05, 0.01, 1.0), 1e-5, 30.0
FLOOR_BIAS = 2.0  # the floor lies this far below the noise's usual power
RISE, FALL = 0.02, 0.05  # of a weight, per frame of 16 ms
EARLY_HASTE, EARLY_HOPS = 3.0, 400  # of far-end sound, in which the weights move faster
TALKER_EXCESS, TALKER_PACE = 1.5, 0.2  # past this mean excess, in doublings, they rise that much more slowly


class Leakage(State):
    def __init__(self) -> None:
        self.causes, self.weights = zeros((2, CAUSES, CELLS))
        self.weights.T[:] = FIRST_WEIGHTS
        self.excess = 0.0  # the mean over the fine cells, in doublings
        self.seal()


@inline
def predict(s: Leakage, floor: np.ndarray, at: int) -> float:
    """The power in the cells from `at` on."""
    result = load(floor, at) * FLOOR_BIAS
    for cause in range(CAUSES):
        result += load(s.weights[cause], at) * load(s.causes[cause], at)
    return result


@routine
def learn(s: Leakage, error: np.ndarray, floor: np.ndarray, far_hops: int) -> None:
    """Take a frame's powers. Each weight moves by its share in the sum."""
    haste = 1 + EARLY_HASTE / (1 + (far_hops / EARLY_HOPS) ** 2)
    rise = haste * RISE * (TALKER_PACE + (1 - TALKER_PACE) / (1 + (s.excess / TALKER_EXCESS) ** 4))
    excesses = splat(0)
    for at in range(0, CELLS, LANES):
        predicted = predict(s, floor, at)
        excess = log2(load(error, at)) - log2(predicted)
        excesses += min(max(excess, 0), 5) * (at < FINE_CELLS)
        change = min(max(excess * 0.1, -haste * FALL), rise) / predicted
        for cause in range(CAUSES):
            weight = load(s.weights[cause], at)
            weight += weight * (weight * load(s.causes[cause], at) * change)
            store(s.weights[cause], at, min(max(weight, LEAST_WEIGHT), MAX_WEIGHT))
    s.excess = total(excesses) / FINE_CELLS
