"""The suppressor's network, in two parts. `training/model.py` is the same in PyTorch.

each frame:  overview ─ dense, tanh ─ LSTM ─ dense ─┬─ whether someone talks
                                                    └─ contexts ─┐
each hop:    a cell's details ───────────────────────────────────┴─ two layers, shared by the cells ─ gain, comfort
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aec.core.suppressor.cells import CELLS
from aec.core.suppressor.features import DETAILS, OVERVIEW
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, add_pairs, float_bits, load, prefetch, splat, store, total, zeros
from aec.kernels.state import State

CONTEXTS = 4  # numbers that the LSTM gives each cell
GAIN, COMFORT = range(OUTPUTS := 2)  # each has a context added to it
_GROUP = 4 * LANES  # outputs that are summed at once
_AHEAD = 16 * _GROUP  # the weights outgrow the nearer caches, so they are sent for this much earlier
# The large layers wait for memory, so their weights have 8 bits, with a scale for each output. Inputs have 16.
INPUT_SCALE = 2048


class Dense(State):
    """A layer with an even number of inputs, and outputs in whole groups."""

    def __init__(self, weight: np.ndarray, bias: np.ndarray) -> None:
        steps = np.maximum(np.abs(weight).max(axis=1), 1e-9) / 127
        whole = np.rint(weight / steps[:, None]).astype(np.int8, order="C")
        pairs = whole.view(np.int16).reshape(len(bias) // _GROUP, _GROUP, -1).transpose(0, 2, 1)
        self.pairs = zeros((len(pairs), pairs[0].size), np.int16)
        self.pairs[:] = pairs.reshape(len(pairs), -1)
        self.bias, self.scale, self.nothing = bias, steps / np.float32(INPUT_SCALE), zeros(LANES, np.int32)
        self.seal()


class Weights(State):
    """What training found. Kernels only read it, so all cancellers share one."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        arrays = {name: np.array(values, np.float32, order="C") for name, values in arrays.items()}
        self.entry = Dense(arrays["entry_weight"], arrays["entry_bias"])
        self.gates = Dense(arrays["gates_weight"], arrays["gates_bias"])
        self.context = Dense(arrays["context_weight"], arrays["context_bias"])
        self.talker_weight, self.talker_bias = arrays["talker_weight"][0], float(arrays["talker_bias"][0])
        idle = 0, len(arrays["local_bias"]) % 2  # units come in pairs
        local = np.pad(arrays["local_weight"], (idle, (0, 0)))
        self.details_weight, self.contexts_weight = local[:, :DETAILS].copy(), local[:, DETAILS:].copy()
        self.local_bias = np.pad(arrays["local_bias"], idle)[:, None].repeat(CELLS, axis=1)
        self.exit_weight = np.pad(arrays["exit_weight"], ((0, 0), idle))
        self.seal()


class Network(State):
    def __init__(self, weights: Weights) -> None:
        width, memories = len(weights.entry.bias), len(weights.gates.bias) // 4
        self.weights = weights
        self.signals = zeros(width + memories)  # the entry layer's output, then the LSTM's
        self.gates, self.memories = zeros(4 * memories), zeros(memories)
        self.contexts = zeros((CONTEXTS, CELLS))
        self.biases, self.hidden = zeros((2, *weights.local_bias.shape))  # the first holds the contexts' share too
        self.inputs = zeros(max(OVERVIEW, width + memories), np.int16)  # of the layer at work
        self.input_pairs = self.inputs.view(np.int32)
        self.exit_bias = self.contexts[:OUTPUTS]
        self.outputs, self.flat_contexts = zeros((OUTPUTS, CELLS)), self.contexts.ravel()
        self.gain, self.comfort = self.outputs
        self.talker_probability = 0.0
        self.seal()


@routine
def _dense(s: Network, layer: Dense, x: np.ndarray, y: np.ndarray) -> None:
    for n in range(len(x)):
        s.inputs[n] = np.rint(x[n] * np.float32(INPUT_SCALE))
    for group in range(len(layer.pairs)):
        pairs, at = layer.pairs[group], group * _GROUP
        a = b = c = d = load(layer.nothing, 0)
        for i in range(len(x) >> 1):
            pair, row = s.input_pairs[i], i * _GROUP
            prefetch(pairs, row + _AHEAD)
            a, b = add_pairs(a, load(pairs, row), pair), add_pairs(b, load(pairs, row + LANES), pair)
            c = add_pairs(c, load(pairs, row + 2 * LANES), pair)
            d = add_pairs(d, load(pairs, row + 3 * LANES), pair)
        for result in a, b, c, d:
            store(y, at, float_bits(result) * load(layer.scale, at) + load(layer.bias, at))
            at += LANES


@inline
def _five(cells: np.ndarray, at: int) -> Any:
    return (
        load(cells, at),
        load(cells, at + LANES),
        load(cells, at + 2 * LANES),
        load(cells, at + 3 * LANES),
        load(cells, at + 4 * LANES),
    )


@inline
def _add_five(y: Any, x: Any, weight: float) -> Any:
    return y[0] + x[0] * weight, y[1] + x[1] * weight, y[2] + x[2] * weight, y[3] + x[3] * weight, y[4] + x[4] * weight


@routine
def _mix(weight: np.ndarray, x: np.ndarray, bias: np.ndarray, y: np.ndarray, least: float) -> None:
    """y = max(weight x + bias, least), with a column for each cell. Ten sums at a time fill the registers."""
    for unit in range(0, len(y), 2):
        upper_weight, lower_weight = weight[unit], weight[unit + 1]
        for at in range(0, CELLS, 5 * LANES):
            start = unit * CELLS + at
            upper, lower = _five(bias, start), _five(bias, start + CELLS)
            for row in range(len(x)):
                inputs = _five(x, row * CELLS + at)
                upper, lower = _add_five(upper, inputs, upper_weight[row]), _add_five(lower, inputs, lower_weight[row])
            for n in range(5):
                store(y, start + n * LANES, max(upper[n], least))
                store(y, start + CELLS + n * LANES, max(lower[n], least))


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
def infer_frame(s: Network, overview: np.ndarray) -> None:
    """Set `talker_probability`, and the contexts for this hop and the next three."""
    weights, count = s.weights, len(s.memories)
    width, talking = len(s.signals) - count, splat(0)
    _dense(s, weights.entry, overview, s.signals)
    for n in range(0, width, LANES):
        store(s.signals, n, _tanh(load(s.signals, n)))
    _dense(s, weights.gates, s.signals, s.gates)
    for n in range(0, count, LANES):
        written = _sigmoid(load(s.gates, n)) * _tanh(load(s.gates, 2 * count + n))
        memory = _sigmoid(load(s.gates, count + n)) * load(s.memories, n) + written
        output = _sigmoid(load(s.gates, 3 * count + n)) * _tanh(memory)
        store(s.memories, n, memory)
        store(s.signals, width + n, output)
        talking += output * load(weights.talker_weight, n)
    s.talker_probability = 1 / (1 + np.exp(-total(talking) - weights.talker_bias))
    _dense(s, weights.context, s.signals[width:], s.flat_contexts)
    _mix(weights.contexts_weight, s.contexts, weights.local_bias, s.biases, -np.inf)


@routine
def infer_hop(s: Network, details: np.ndarray, cells: int) -> None:
    """Fill the first `cells` of `gain` and `comfort` with numbers from 0 to 1."""
    _mix(s.weights.details_weight, details, s.biases, s.hidden, 0.0)
    _mix(s.weights.exit_weight, s.hidden, s.exit_bias, s.outputs, -np.inf)
    for at in range(0, cells, LANES):
        store(s.gain, at, _sigmoid(load(s.gain, at)))
        store(s.comfort, at, _sigmoid(load(s.comfort, at)))
