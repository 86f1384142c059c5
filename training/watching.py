"""Runs the real filter on a simulated call, and notes what the suppressor would see."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import signal

from aec import Config, chains
from aec.config import SUBBAND
from aec.core.frame import Frame
from aec.core.linear import subband_stage, time_domain_stage
from aec.core.multichannel import Channel
from aec.core.pipeline import Pipeline, run_block
from aec.core.postfilter.suppressor.features import (
    LIMIT,
    Features,
    extract_band_features,
    update_features,
)
from aec.core.stft.framer import HighPass
from aec.core.stft.transform import Stft
from aec.kernels.jit import entry_point, kernel, routine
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


@routine
def _extract(s: Features, frame: Frame, out: np.ndarray) -> None:
    """A post-filter that only takes the suppressor's features."""
    update_features(s, frame)
    extract_band_features(s)


@kernel
def _watch_subband(s: Pipeline, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
    run_block(s, mic, far, out, subband_stage, _extract)


@kernel
def _watch_time_domain(s: Pipeline, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
    run_block(s, mic, far, out, time_domain_stage, _extract)


@functools.cache
def transform(rate: int) -> np.ndarray:
    """The matrix from a frame of samples to its spectrum, with real and imaginary parts in turn."""
    stft = Stft(rate)
    turns = np.outer(np.arange(stft.size) + 0.5, np.arange(stft.size // 2) + 0.5) / stft.size
    return (stft.analysis_window[:, None] * np.exp(-2j * np.pi * turns)).astype(np.complex64).view(np.float32)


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
    linear, features = chains.linear_stage(chains.reference(call.rate, config, call.far.shape[1]), config), Features()
    state = Pipeline([Channel(linear, features, False)])
    process = entry_point(_watch_subband if config.algorithm == SUBBAND else _watch_time_domain, state)
    ends, out = (hops + 1) * state.far.stft.hop, np.empty_like(call.mic)
    live = features.frame_features, features.band_features, features.powers.noise_floor.floor, linear.frame.error
    overview, details, floor, error = kept = [np.empty((len(hops), *each.shape), each.dtype) for each in live]
    for row, span in enumerate(map(slice, [0, *ends], ends)):
        process(state, call.mic[span], call.far[span].ravel(), out[span])
        for record, values in zip(kept, live, strict=True):
            record[row] = values
    talker, noise = (_spectra(part, call.rate, ends) for part in (call.talker, call.noise))
    return Seen(in_bytes(overview, FEATURE_STEP), in_bytes(details, FEATURE_STEP), floor, unpack(error), talker, noise)
