"""The layers that the networks are made of. They wait for memory, so weights have 8 bits, and inputs 16."""

from collections.abc import Mapping

import numpy as np

from aec.kernels.jit import inline, routine
from aec.kernels.simd import WIDE, add_pairs, float_bits, load_wide, prefetch, store, zeros
from aec.kernels.state import State

GROUP = 2 * WIDE  # outputs that are summed at once
_AHEAD = 16 * GROUP  # the weights outgrow the nearer caches, so they are sent for this much earlier
INPUT_SCALE, MAX_INPUT = 2048, 15.0


class Dense(State):
    """The layer of that `name` among `arrays`. Its inputs come in fours, and each output has its own scale."""

    def __init__(self, arrays: Mapping[str, np.ndarray], name: str) -> None:
        weight, bias = (np.asarray(arrays[f"{name}_{part}"], np.float32) for part in ("weight", "bias"))
        self.outputs, self.inputs = weight.shape
        idle = 0, -self.outputs % GROUP
        weight, self.bias = np.pad(weight, (idle, (0, 0))), np.pad(bias, idle)
        steps = np.maximum(np.abs(weight).max(axis=1), 1e-9) / 127
        quantised = np.rint(weight / steps[:, None]).astype(np.int8, order="C")
        pairs = quantised.view(np.int16).reshape(len(quantised) // GROUP, GROUP, -1).transpose(0, 2, 1)
        self.pairs = zeros((len(pairs), pairs[0].size), np.int16)
        self.pairs[:] = pairs.reshape(len(pairs), -1)
        self.scale, self.zero = steps / np.float32(INPUT_SCALE), zeros(WIDE, np.int32)
        self.seal()


class InputBuffer(State):
    """The quantised inputs of the layer at work. Weights are only read, so that all cancellers can share them."""

    def __init__(self, count: int) -> None:
        self.quantised = zeros(count, np.int16)
        self.pairs = self.quantised.view(np.int32)
        self.seal()


class Lstm(State):
    """A dense layer with tanh, and an LSTM behind it."""

    def __init__(self, entry: Dense, gates: Dense) -> None:
        self.entry, self.gates = entry, gates
        self.signals = zeros(gates.inputs)  # the entry layer's output, then the LSTM's
        self.output, self.sums = self.signals[entry.outputs :], zeros(gates.outputs)
        self.cell_state = zeros(len(self.output))
        self.seal()


@routine
def _quantise(s: InputBuffer, x: np.ndarray) -> None:
    for n in range(len(x)):
        s.quantised[n] = np.rint(x[n] * np.float32(INPUT_SCALE))


@routine
def _multiply(layer: Dense, x: np.ndarray, y: np.ndarray) -> None:
    for group in range(len(layer.pairs)):
        pairs, at = layer.pairs[group], group * GROUP
        a = b = c = d = load_wide(layer.zero, 0)
        for i in range(layer.inputs >> 2):
            even, odd, row = x[2 * i], x[2 * i + 1], 2 * i * GROUP
            prefetch(pairs, row + _AHEAD)
            prefetch(pairs, row + _AHEAD + GROUP)
            a, b = add_pairs(a, load_wide(pairs, row), even), add_pairs(b, load_wide(pairs, row + WIDE), even)
            c = add_pairs(c, load_wide(pairs, row + GROUP), odd)
            d = add_pairs(d, load_wide(pairs, row + GROUP + WIDE), odd)
        for result in float_bits(a) + float_bits(c), float_bits(b) + float_bits(d):
            store(y, at, result * load_wide(layer.scale, at) + load_wide(layer.bias, at))
            at += WIDE


@inline
def dense(layer: Dense, buffer: InputBuffer, x: np.ndarray, y: np.ndarray) -> None:
    """Nothing in `x` may pass `MAX_INPUT`, and `y` is written in whole groups."""
    _quantise(buffer, x)
    _multiply(layer, buffer.pairs, y)


@routine
def convolve(layer: Dense, buffer: InputBuffer, x: np.ndarray, y: np.ndarray, step: int) -> None:
    """`dense` for the window of `x` that starts at every even `step`. The outputs follow each other in `y`."""
    _quantise(buffer, x)
    for window, start in enumerate(range(0, len(x) - layer.inputs + 1, step)):
        _multiply(layer, buffer.pairs[start >> 1 :], y[window * layer.outputs :])


@inline
def _tanh(x: float) -> float:
    """Lambert's continued fraction, good to 1e-4."""
    x = min(max(x, -4.97), 4.97)
    q = x * x
    return x * (135135 + q * (17325 + q * (378 + q))) / (135135 + q * (62370 + q * (3150 + q * 28)))


@inline
def sigmoid(x: float) -> float:
    return 0.5 + 0.5 * _tanh(0.5 * x)


@routine
def step_lstm(s: Lstm, buffer: InputBuffer, x: np.ndarray) -> None:
    """Take an input, and set `output`."""
    count, sums = len(s.cell_state), s.sums
    dense(s.entry, buffer, x, s.signals)
    for n in range(0, s.entry.outputs, WIDE):
        store(s.signals, n, _tanh(load_wide(s.signals, n)))
    dense(s.gates, buffer, s.signals, sums)
    for n in range(0, count, WIDE):
        written = sigmoid(load_wide(sums, n)) * _tanh(load_wide(sums, 2 * count + n))
        cell = sigmoid(load_wide(sums, count + n)) * load_wide(s.cell_state, n) + written
        store(s.cell_state, n, cell)
        store(s.output, n, sigmoid(load_wide(sums, 3 * count + n)) * _tanh(cell))
