"""Runs the real filter on a simulated call, and notes what the suppressor would see."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import signal

from aec import Config, chains
from aec.core.spectra.framing import Framing
from aec.core.spectra.intake import HighPass
from aec.core.suppressor.cells import CELLS
from aec.core.suppressor.features import DETAILS, LIMIT, OVERVIEW
from aec.core.suppressor.network import COMFORT, CONTEXTS, GAIN, OUTPUTS, Weights
from aec.kernels.jit import entry_point
from aec.kernels.simd import unpack
from training.simulation.calls import Call

FEATURE_STEP = LIMIT / 127


class Seen(NamedTuple):
    """A row for each hop. The features are in bytes, and the last three are spectra."""

    overview: np.ndarray
    details: np.ndarray
    floor: np.ndarray
    error: np.ndarray
    talker: np.ndarray
    noise: np.ndarray


@functools.cache
def _transparent() -> Weights:
    """A small network whose gains are all 1."""
    shapes = {"entry": (32, OVERVIEW), "gates": (32, 40), "context": (CONTEXTS * CELLS, 8), "talker": (1, 8)}
    shapes["local"] = 2, DETAILS + CONTEXTS
    arrays: dict[str, np.ndarray] = {f"{name}_weight": np.zeros(shape) for name, shape in shapes.items()}
    arrays |= {f"{name}_bias": np.zeros(shape[0]) for name, shape in shapes.items()}
    arrays["context_bias"].reshape(CONTEXTS, CELLS)[[GAIN, COMFORT]] = [[20], [-20]]
    return Weights(arrays | {"exit_weight": np.zeros((OUTPUTS, 2))})


@functools.cache
def transform(rate: int) -> np.ndarray:
    """The matrix from a frame of samples to its spectrum, with real and imaginary parts in turn."""
    framing = Framing(rate)
    turns = np.outer(np.arange(framing.size) + 0.5, np.arange(framing.size // 2) + 0.5) / framing.size
    return (framing.analysis_window[:, None] * np.exp(-2j * np.pi * turns)).astype(np.complex64).view(np.float32)


def _spectra(samples: np.ndarray, rate: int, ends: np.ndarray) -> np.ndarray:
    """As the canceller takes them, of the frames that end at `ends`."""
    size, pole = len(transform(rate)), HighPass(rate).pole
    passed = signal.lfilter(np.array([1, -1]) * (1 + pole) / 2, [1, -pole], samples + 1e-15).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(passed, (size, 0)), size)[ends]
    return (frames @ transform(rate)).view(np.complex64)


def in_bytes(values: np.ndarray, step: float) -> np.ndarray:
    return np.rint(values / step).clip(-127, 127).astype(np.int8)


def watch(call: Call, config: Config, hops: np.ndarray) -> Seen:
    """Look after each of the rising `hops`. Nothing is suppressed."""
    state, kernel = chains.build(call.rate, config, call.far.shape[1], _transparent())
    state.suppressor.tireless = True
    process, features, front = entry_point(kernel, state), state.suppressor.features, state.front
    ends, out = (hops + 1) * front.framing.hop, np.empty_like(call.mic)
    live = features.overview, features.details, features.powers.background.floor, front.out
    overview, details, floor, error = kept = [np.empty((len(hops), *each.shape), each.dtype) for each in live]
    for row, span in enumerate(map(slice, [0, *ends], ends)):
        process(state, call.mic[span], call.far[span].ravel(), out[span])
        for record, values in zip(kept, live, strict=True):
            record[row] = values
    talker, noise = (_spectra(part, call.rate, ends) for part in (call.talker, call.noise))
    return Seen(in_bytes(overview, FEATURE_STEP), in_bytes(details, FEATURE_STEP), floor, unpack(error), talker, noise)
