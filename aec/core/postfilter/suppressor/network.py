"""The suppressor's network, in two parts. `training/suppressor/model.py` is the same in PyTorch.

every 4 hops:  frame features ─ dense, tanh ─ LSTM ─ dense ─┬─ the talker's log-odds
                                                            └─ contexts ─┐
every 2 hops:  band features ────────────────────────────────────────────┴─ two shared layers ─ gain, comfort
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from aec.core.nn.bands import BANDS
from aec.core.nn.layers import Dense, InputBuffer, Lstm, dense, sigmoid, step_lstm
from aec.core.postfilter.suppressor.features import BAND_FEATURES, FRAME_FEATURES
from aec.kernels.jit import inline, routine
from aec.kernels.simd import WIDE, load_wide, splat_wide, store, total, zeros
from aec.kernels.state import State

CONTEXTS = 4  # numbers that the LSTM gives each band
GAIN, COMFORT = range(OUTPUTS := 2)  # each has a context added to it


class Weights(State):
    """What training found. Kernels only read it, so all cancellers share one."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        arrays = {name: np.array(values, np.float32, order="C") for name, values in arrays.items()}
        self.entry, self.gates, self.context = (Dense(arrays, name) for name in ("entry", "gates", "context"))
        self.talker_weight, self.talker_bias = arrays["talker_weight"][0], float(arrays["talker_bias"][0])
        local, self.exit_weight = arrays["local_weight"], arrays["exit_weight"]  # an even number of units
        self.features_weight, self.contexts_weight = local[:, :BAND_FEATURES].copy(), local[:, BAND_FEATURES:].copy()
        self.local_bias = arrays["local_bias"][:, None].repeat(BANDS, axis=1)
        self.seal()


class Network(State):
    def __init__(self, weights: Weights) -> None:
        self.weights, self.lstm = weights, Lstm(weights.entry, weights.gates)
        self.buffer = InputBuffer(max(FRAME_FEATURES, weights.gates.inputs))
        self.contexts = zeros((CONTEXTS, BANDS))
        self.biases, self.hidden = zeros((2, *weights.local_bias.shape))  # the first holds the contexts' share too
        self.exit_bias = self.contexts[:OUTPUTS]
        self.outputs, self.flat_contexts = zeros((OUTPUTS, BANDS)), self.contexts.ravel()
        self.gain, self.comfort = self.outputs
        self.seal()


@inline
def _row(bands: np.ndarray, row: int) -> Any:
    """As wide vectors."""
    at = row * BANDS
    return (
        load_wide(bands, at),
        load_wide(bands, at + WIDE),
        load_wide(bands, at + 2 * WIDE),
        load_wide(bands, at + 3 * WIDE),
        load_wide(bands, at + 4 * WIDE),
    )


@inline
def _add_row(y: Any, x: Any, weight: float) -> Any:
    return y[0] + x[0] * weight, y[1] + x[1] * weight, y[2] + x[2] * weight, y[3] + x[3] * weight, y[4] + x[4] * weight


@routine
def _mix(weight: np.ndarray, x: np.ndarray, bias: np.ndarray, y: np.ndarray, least: float) -> None:
    """y = max(weight x + bias, least), with a column for each band."""
    for unit in range(len(y)):
        weights, sums = weight[unit], _row(bias, unit)
        for row in range(len(x)):
            sums = _add_row(sums, _row(x, row), weights[row])
        for n in range(BANDS // WIDE):
            store(y, unit * BANDS + n * WIDE, max(sums[n], least))


@routine
def infer_talker(s: Network, frame_features: np.ndarray) -> float:
    """Step the LSTM, and return the log-odds that someone talks."""
    weights, hidden, talking = s.weights, s.lstm.output, splat_wide(0)
    step_lstm(s.lstm, s.buffer, frame_features)
    for n in range(0, len(hidden), WIDE):
        talking += load_wide(hidden, n) * load_wide(weights.talker_weight, n)
    return total(talking) + weights.talker_bias


@routine
def infer_contexts(s: Network) -> None:
    """From the LSTM's last step."""
    weights, hidden = s.weights, s.lstm.output
    dense(weights.context, s.buffer, hidden, s.flat_contexts)
    _mix(weights.contexts_weight, s.contexts, weights.local_bias, s.biases, -np.inf)


@routine
def infer_gains(s: Network, band_features: np.ndarray, bands: int) -> None:
    """Fill the first `bands` of `gain` and `comfort` with numbers from 0 to 1."""
    _mix(s.weights.features_weight, band_features, s.biases, s.hidden, 0.0)
    _mix(s.weights.exit_weight, s.hidden, s.exit_bias, s.outputs, -np.inf)
    for at in range(0, bands, WIDE):
        store(s.gain, at, sigmoid(load_wide(s.gain, at)))
        store(s.comfort, at, sigmoid(load_wide(s.comfort, at)))
