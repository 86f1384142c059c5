"""The suppressor's network: from one frame's features to a gain and a comfort level for each band.

    features ─ dense, tanh ─ LSTM ─ dense ─ contexts ─┐
    each band's own features ─────────────────────────┴─ two small layers, shared by the bands ─ sigmoids

`training/model.py` is the same network in PyTorch.
"""

from collections.abc import Mapping

import numpy as np

from aec.core.suppressor.bands import BAND_TILES, BANDS
from aec.core.suppressor.features import BAND_FEATURES, FEATURES
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, add_pairs, float_bits, load, splat, store, zeros
from aec.kernels.state import State

CONTEXTS = 4  # numbers that the LSTM gives each band
_GROUP = 4 * LANES  # outputs that are summed at once
# The large layers work in 16-bit integers, which is over twice as fast. Weights reach ±8, inputs ±16 and sums ±256.
WEIGHT_SCALE, INPUT_SCALE = 4096, 2048


class Dense(State):
    """A layer with an even number of inputs, and outputs in whole groups."""

    def __init__(self, weight: np.ndarray, bias: np.ndarray) -> None:
        whole = np.rint(weight * WEIGHT_SCALE).clip(-32767, 32767).astype(np.int16, order="C")
        pairs = whole.view(np.int32).reshape(len(bias) // _GROUP, _GROUP, -1).transpose(0, 2, 1)
        self.pairs = zeros((len(pairs), pairs[0].size), np.int32)
        self.pairs[:] = pairs.reshape(len(pairs), -1)
        self.bias = np.rint(bias * WEIGHT_SCALE * INPUT_SCALE).astype(np.int32)
        self.seal()


class Weights(State):
    """What training found. Kernels only read it, so all cancellers share one."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.entry = Dense(arrays["entry_weight"], arrays["entry_bias"])
        self.gates = Dense(arrays["gates_weight"], arrays["gates_bias"])
        self.context = Dense(arrays["context_weight"], arrays["context_bias"])
        self.local_weight, self.local_bias, self.exit_weight = (
            np.array(arrays[name], np.float32, order="C") for name in ("local_weight", "local_bias", "exit_weight")
        )
        self.seal()


class Network(State):
    def __init__(self, weights: Weights) -> None:
        width, cells = len(weights.entry.bias), len(weights.gates.bias) // 4
        self.weights = weights
        self.signals = zeros(width + cells)  # the entry layer's output, then the LSTM's
        self.gates, self.cells = zeros(4 * cells), zeros(cells)
        self.contexts = zeros(CONTEXTS * BANDS)
        self.inputs = zeros(max(FEATURES, width + cells), np.int16)  # of the layer at work
        self.input_pairs = self.inputs.view(np.int32)
        self.gain, self.comfort = zeros(BANDS), zeros(BANDS)
        self.seal()


@routine
def _dense(s: Network, layer: Dense, x: np.ndarray, y: np.ndarray) -> None:
    for n in range(len(x)):
        s.inputs[n] = np.rint(x[n] * np.float32(INPUT_SCALE))
    for group in range(len(layer.pairs)):
        pairs, at = layer.pairs[group], group * _GROUP
        a, b = load(layer.bias, at), load(layer.bias, at + LANES)
        c, d = load(layer.bias, at + 2 * LANES), load(layer.bias, at + 3 * LANES)
        for i in range(len(x) >> 1):
            pair, row = s.input_pairs[i], i * _GROUP
            a, b = add_pairs(a, load(pairs, row), pair), add_pairs(b, load(pairs, row + LANES), pair)
            c = add_pairs(c, load(pairs, row + 2 * LANES), pair)
            d = add_pairs(d, load(pairs, row + 3 * LANES), pair)
        for result in a, b, c, d:
            store(y, at, float_bits(result) * (1 / (WEIGHT_SCALE * INPUT_SCALE)))
            at += LANES


@inline
def _tanh(x: float) -> float:
    """Lambert's continued fraction, good to 1e-4."""
    x = min(max(x, -4.97), 4.97)
    q = x * x
    return x * (135135 + q * (17325 + q * (378 + q))) / (135135 + q * (62370 + q * (3150 + q * 28)))


@inline
def _sigmoid(x: float) -> float:
    return 0.5 + 0.5 * _tanh(0.5 * x)


@routine
def infer(s: Network, features: np.ndarray) -> None:
    """Take a frame's `FEATURES` numbers, and fill `gain` and `comfort` with numbers from 0 to 1."""
    weights, cells = s.weights, len(s.cells)
    width = len(s.signals) - cells
    _dense(s, weights.entry, features, s.signals)
    for n in range(0, width, LANES):
        store(s.signals, n, _tanh(load(s.signals, n)))
    _dense(s, weights.gates, s.signals, s.gates)
    for n in range(0, cells, LANES):
        written = _sigmoid(load(s.gates, n)) * _tanh(load(s.gates, 2 * cells + n))
        cell = _sigmoid(load(s.gates, cells + n)) * load(s.cells, n) + written
        store(s.cells, n, cell)
        store(s.signals, width + n, _sigmoid(load(s.gates, 3 * cells + n)) * _tanh(cell))
    _dense(s, weights.context, s.signals[width:], s.contexts)
    for tile in range(BAND_TILES):
        band = tile * LANES
        gain, comfort = load(s.contexts, band), load(s.contexts, BANDS + band)
        for unit in range(len(weights.local_bias)):
            weight, value = weights.local_weight[unit], splat(weights.local_bias[unit])
            for row in range(BAND_FEATURES):
                value += load(features, row * BANDS + band) * weight[row]
            for row in range(CONTEXTS):
                value += load(s.contexts, row * BANDS + band) * weight[BAND_FEATURES + row]
            gain += max(value, 0) * weights.exit_weight[0, unit]
            comfort += max(value, 0) * weights.exit_weight[1, unit]
        store(s.gain, band, _sigmoid(gain))
        store(s.comfort, band, _sigmoid(comfort))
