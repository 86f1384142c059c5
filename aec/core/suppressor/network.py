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
from aec.core.suppressor.layers import Dense, Inputs, Memory, dense, recall, sigmoid
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, load, splat, store, total, zeros
from aec.kernels.state import State

CONTEXTS = 4  # numbers that the LSTM gives each cell
GAIN, COMFORT = range(OUTPUTS := 2)  # each has a context added to it


class Weights(State):
    """What training found. Kernels only read it, so all cancellers share one."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        arrays = {name: np.array(values, np.float32, order="C") for name, values in arrays.items()}
        self.entry, self.gates, self.context = (Dense(arrays, name) for name in ("entry", "gates", "context"))
        self.talker_weight, self.talker_bias = arrays["talker_weight"][0], float(arrays["talker_bias"][0])
        local, self.exit_weight = arrays["local_weight"], arrays["exit_weight"]  # an even number of units
        self.details_weight, self.contexts_weight = local[:, :DETAILS].copy(), local[:, DETAILS:].copy()
        self.local_bias = arrays["local_bias"][:, None].repeat(CELLS, axis=1)
        self.seal()


class Network(State):
    def __init__(self, weights: Weights) -> None:
        self.weights, self.memory = weights, Memory(weights.entry, weights.gates)
        self.room = Inputs(max(OVERVIEW, weights.gates.inputs))
        self.contexts = zeros((CONTEXTS, CELLS))
        self.biases, self.hidden = zeros((2, *weights.local_bias.shape))  # the first holds the contexts' share too
        self.exit_bias = self.contexts[:OUTPUTS]
        self.outputs, self.flat_contexts = zeros((OUTPUTS, CELLS)), self.contexts.ravel()
        self.gain, self.comfort = self.outputs
        self.talker_probability = 0.0
        self.seal()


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


@routine
def infer_frame(s: Network, overview: np.ndarray) -> None:
    """Set `talker_probability`, and the contexts for this hop and the next three."""
    weights, remembered, talking = s.weights, s.memory.output, splat(0)
    recall(s.memory, s.room, overview)
    for n in range(0, len(remembered), LANES):
        talking += load(remembered, n) * load(weights.talker_weight, n)
    s.talker_probability = 1 / (1 + np.exp(-total(talking) - weights.talker_bias))
    dense(weights.context, s.room, remembered, s.flat_contexts)
    _mix(weights.contexts_weight, s.contexts, weights.local_bias, s.biases, -np.inf)


@routine
def infer_hop(s: Network, details: np.ndarray, cells: int) -> None:
    """Fill the first `cells` of `gain` and `comfort` with numbers from 0 to 1."""
    _mix(s.weights.details_weight, details, s.biases, s.hidden, 0.0)
    _mix(s.weights.exit_weight, s.hidden, s.exit_bias, s.outputs, -np.inf)
    for at in range(0, cells, LANES):
        store(s.gain, at, sigmoid(load(s.gain, at)))
        store(s.comfort, at, sigmoid(load(s.comfort, at)))
