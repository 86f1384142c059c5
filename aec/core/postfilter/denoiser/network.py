"""The denoiser's network: a U-net along the bands, with an LSTM at its bottom.

features ─ down ─┬─ down ─┬─ down ─┬─ dense, LSTM, dense ─┐
outputs ──── up ─┴─── up ─┴─── up ─┴──────────────────────┘

Each `down` is a convolution that halves the bands, and each `up` doubles them. A map of bands is flat, with a band's
channels side by side, and has a silent band at each end. `training/denoiser/model.py` is the same in PyTorch.
"""

from collections.abc import Mapping

import numpy as np

from aec.core.nn.layers import GROUP, MAX_INPUT, Dense, InputBuffer, Lstm, convolve, dense, sigmoid, step_lstm
from aec.core.postfilter.denoiser.features import CHANNELS, INPUT_BANDS
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, load, splat, store, zeros
from aec.kernels.state import State, States

LEVELS = 3
GAIN, COMB = range(OUTPUTS := 2)  # the second is the share that comes from one period earlier


class Weights:
    """What training found."""

    def __init__(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.down, self.up = ([Dense(arrays, f"{way}_{n}") for n in range(LEVELS)] for way in ("down", "up"))
        self.entry, self.gates, self.back = (Dense(arrays, name) for name in ("entry", "gates", "back"))


class Level(State):
    """`down` fills `falling` from the level above, and `up` goes from `rising` back to that level."""

    def __init__(self, down: Dense, up: Dense, bands: int) -> None:
        self.down, self.up, self.channels = down, up, down.outputs
        self.falling, self.rising = zeros((2, (bands + 2) * self.channels))
        self.seal()


class Network(State):
    def __init__(self, weights: Weights) -> None:
        self.levels = States(Level(weights.down[n], weights.up[n], INPUT_BANDS >> n + 1) for n in range(LEVELS))
        self.lstm, self.back = Lstm(weights.entry, weights.gates), weights.back
        self.top, self.logits = zeros((INPUT_BANDS + 2) * CHANNELS), zeros((INPUT_BANDS + 2) * OUTPUTS + GROUP)
        self.gain, self.comb = zeros((OUTPUTS, INPUT_BANDS))
        self.buffer = InputBuffer(max(len(self.top), *(len(level.falling) for level in self.levels)))
        self.seal()


@inline
def _rectified(x: float) -> float:
    return min(max(x, 0), MAX_INPUT)


@inline
def _descend(s: Level, buffer: InputBuffer, above: np.ndarray) -> None:
    convolve(s.down, buffer, above, s.falling[s.channels :], s.down.inputs >> 1)
    for at in range(0, len(s.falling), LANES):
        store(s.falling, at, _rectified(load(s.falling, at)))


@inline
def _ascend(s: Level, buffer: InputBuffer, above: np.ndarray) -> None:
    for at in range(0, len(s.rising), LANES):
        inside = s.channels <= at < len(s.rising) - s.channels
        store(s.rising, at, _rectified(load(s.rising, at) + load(s.falling, at)) if inside else splat(0))
    convolve(s.up, buffer, s.rising, above, s.channels)


@routine
def infer(s: Network, inputs: np.ndarray) -> None:
    """Take the features, and fill `gain` and `comb` with numbers from 0 to 1."""
    for band in range(INPUT_BANDS):
        for channel in range(CHANNELS):
            s.top[(band + 1) * CHANNELS + channel] = inputs[channel, band]
    for n in range(LEVELS):
        _descend(s.levels[n], s.buffer, s.levels[n - 1].falling if n else s.top)
    bottom = s.levels[LEVELS - 1]
    step_lstm(s.lstm, s.buffer, bottom.falling[bottom.channels : -bottom.channels])
    dense(s.back, s.buffer, s.lstm.output, bottom.rising[bottom.channels :])
    for n in range(LEVELS - 1, -1, -1):
        _ascend(s.levels[n], s.buffer, s.levels[n - 1].rising if n else s.logits)
    for at in range(OUTPUTS, (INPUT_BANDS + 1) * OUTPUTS, LANES):
        store(s.logits, at, sigmoid(load(s.logits, at)))
    for band in range(INPUT_BANDS):
        s.gain[band], s.comb[band] = s.logits[(band + 1) * OUTPUTS + GAIN], s.logits[(band + 1) * OUTPUTS + COMB]
