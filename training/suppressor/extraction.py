"""Runs the real linear stage on a simulated call, and takes the suppressor's features from its frames."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import signal

from aec import Config
from aec.canceller import chains
from aec.config import SUBBAND
from aec.core.frame import Frame
from aec.core.linear import subband_stage, time_domain_stage
from aec.core.pipeline import Pipeline, run_block
from aec.core.postfilter.suppressor.features import LIMIT, Features, extract_band_features, update_features
from aec.core.stft.framer import HighPass
from aec.core.stft.transform import OVERLAP
from aec.kernels.jit import entry_point, kernel, routine
from aec.kernels.simd import unpack
from training.simulation.calls import Call
from training.spectra import transform

FEATURE_STEP = LIMIT / 127


class Extracted(NamedTuple):
    """A row for each hop. The features are in bytes."""

    frame_features: np.ndarray
    band_features: np.ndarray
    floor: np.ndarray
    error: np.ndarray  # a spectrum


@routine
def _extract(s: Features, frames: Sequence[Frame], sources: np.ndarray, out: np.ndarray) -> None:
    """A post-filter that only takes the features."""
    if update_features(s, frames[0])[0]:
        extract_band_features(s)


@kernel
def _extract_subband(s: Pipeline, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
    run_block(s, mic, far, out, subband_stage, _extract)


@kernel
def _extract_time_domain(s: Pipeline, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
    run_block(s, mic, far, out, time_domain_stage, _extract)


def in_bytes(values: np.ndarray, step: float) -> np.ndarray:
    return np.rint(values / step).clip(-127, 127).astype(np.int8)


def high_passed(samples: np.ndarray, rate: int) -> np.ndarray:
    """As the canceller takes a microphone."""
    pole = HighPass(rate).pole
    return signal.lfilter(np.array([1, -1]) * (1 + pole) / 2, [1, -pole], samples + 1e-15).astype(np.float32)


def spectra(samples: np.ndarray, rate: int, hops: np.ndarray) -> np.ndarray:
    """Those that the canceller would take of a microphone, in these `hops`."""
    size = len(transform(rate))
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(high_passed(samples, rate), (size, 0)), size)
    return (frames[(hops + 1) * (size // OVERLAP)] @ transform(rate)).view(np.complex64)


def extract(call: Call, config: Config, hops: np.ndarray) -> Extracted:
    """After each of the rising `hops`."""
    far = chains.reference(call.rate, config, call.far.shape[1])
    linear, features = chains.linear_stage(far, config), Features(far.stft, chains.max_lag(far.stft, config))
    state = Pipeline([linear], features)
    process = entry_point(_extract_subband if config.algorithm == SUBBAND else _extract_time_domain, state)
    ends, out = (hops + 1) * far.stft.hop, np.empty_like(call.mic)
    live = features.frame_features, features.band_features, features.powers.noise_floor.floor, linear.frame.error
    by_frame, by_band, floor, error = kept = [np.empty((len(hops), *each.shape), each.dtype) for each in live]
    for row, span in enumerate(map(slice, [0, *ends], ends)):
        process(state, call.mic[span], call.far[span].ravel(), out[span])
        for record, values in zip(kept, live, strict=True):
            record[row] = values
    return Extracted(in_bytes(by_frame, FEATURE_STEP), in_bytes(by_band, FEATURE_STEP), floor, unpack(error))
