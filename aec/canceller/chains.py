"""From a `Config` to the pipeline that carries it out."""

import functools
from typing import Any

import numpy as np

from aec.config import SUBBAND, Config, reach_ms
from aec.core.delay.alignment import Alignment, reference_lags
from aec.core.linear.filters.subband import MIN_TAPS
from aec.core.linear.stage import LinearStage
from aec.core.linear.subband_stage import FAR_CORNER_HZ, SubbandStage
from aec.core.linear.time_domain_stage import TimeDomainStage
from aec.core.models import load_model
from aec.core.pipeline import Pipeline, process_subband, process_time_domain
from aec.core.postfilter.beamformer.stage import Beamformer
from aec.core.postfilter.chain import PostFilters
from aec.core.postfilter.denoiser import features as denoiser_features
from aec.core.postfilter.denoiser.network import Weights as DenoiserWeights
from aec.core.postfilter.denoiser.stage import Denoiser
from aec.core.postfilter.suppressor import features as suppressor_features
from aec.core.postfilter.suppressor.network import Weights as SuppressorWeights
from aec.core.postfilter.suppressor.stage import Suppressor
from aec.core.stft.framer import MIC_CORNER_HZ, HighPass
from aec.core.stft.microphone import Microphone
from aec.core.stft.reference import ReferenceBuffer
from aec.core.stft.transform import Stft

CHANGEABLE = "suppress", "denoise", "gain_control", "max_suppression_db", "max_denoise_db"  # in mid-call


@functools.cache
def _suppressor_weights(network: str) -> SuppressorWeights:
    return SuppressorWeights(load_model(f"suppressor-{network}", suppressor_features.FEATURE_VERSION))


@functools.cache
def _denoiser_weights() -> DenoiserWeights:
    return DenoiserWeights(load_model("denoiser", denoiser_features.FEATURE_VERSION))


def build(
    sample_rate: int, config: Config, far_channels: int, mic_channels: int = 1, report: np.ndarray | None = None
) -> tuple[Pipeline, Any]:
    """A fresh state, and the kernel that runs it."""
    far = reference(sample_rate, config, far_channels)
    stages = [linear_stage(far, config) for _ in range(mic_channels)]
    postfilters = _postfilters(far.stft, config, mic_channels)
    state = Pipeline(stages, postfilters, len(postfilters.suppressors), is_direct(config), report)
    configure(state, config)
    return state, process_subband if config.algorithm == SUBBAND else process_time_domain


def configure(state: Pipeline, config: Config) -> None:
    """Apply the settings that are `CHANGEABLE`, from any thread. `is_direct` must stay as the pipeline was built."""
    postfilters = state.postfilters
    for suppressor, denoiser in zip(postfilters.suppressors, postfilters.denoisers, strict=True):
        suppressor.active, suppressor.least_gain = _suppresses(config), _share(config.max_suppression_db)
        denoiser.wanted_dry = _dry(config)
    postfilters.gain_control.active = config.gain_control
    postfilters.detecting |= _has_postfilters(config)


def is_direct(config: Config) -> bool:
    """A time-domain filter alone needs no synthesis, and so has no latency."""
    return config.algorithm != SUBBAND and not _has_postfilters(config)


def _has_postfilters(config: Config) -> bool:
    return _suppresses(config) or config.gain_control


def _suppresses(config: Config) -> bool:
    return config.suppress or config.denoise or config.beamform


def reference(sample_rate: int, config: Config, far_channels: int) -> ReferenceBuffer:
    stft = Stft(sample_rate)
    lags = reference_lags(stft, reach_ms(config), config.delay_ms)
    if config.algorithm == SUBBAND:
        return ReferenceBuffer(stft, far_channels, lags, max(MIN_TAPS, stft.hops(config.tail_ms)) + 1, FAR_CORNER_HZ)
    # With the microphone's high-pass filter, which is then no part of the echo path.
    return ReferenceBuffer(stft, far_channels, lags, 1, _corner_hz(config))


def _corner_hz(config: Config) -> float:
    return MIC_CORNER_HZ if config.high_pass else 0


def linear_stage(far: ReferenceBuffer, config: Config) -> LinearStage:
    """For one microphone channel."""
    mic = Microphone(far.stft, HighPass(far.stft.sample_rate, _corner_hz(config)))
    alignment = Alignment(far, mic, reach_ms(config), config.delay_ms)
    if config.algorithm == SUBBAND:
        return SubbandStage(alignment)
    return TimeDomainStage(
        alignment,
        delay_ms=config.delay_ms,
        taps=int(config.taps),
        order=int(config.order),
        incremental=config.algorithm == "de-iml-apa",
        noise_variance=float(config.noise_variance or 0),
    )


def max_lag(stft: Stft, config: Config) -> int:
    """The longest delay that the echo may have, in hops."""
    return stft.hops(reach_ms(config) if config.delay_ms is None else config.delay_ms)


def _postfilters(stft: Stft, config: Config, microphones: int) -> PostFilters:
    channels = 1 if config.beamform else microphones
    return PostFilters(
        [Suppressor(stft, _suppressor_weights(config.network), max_lag(stft, config)) for _ in range(channels)],
        [Denoiser(_denoiser_weights(), _dry(config)) for _ in range(channels)],
        Beamformer(microphones // channels, stft.tiles),
    )


def _dry(config: Config) -> float:
    return _share(config.max_denoise_db) if config.denoise else 1.0


def _share(max_db: float | None) -> float:
    """Of the amplitude, that a limit on depth leaves."""
    return 0.0 if max_db is None else 10 ** (-max_db / 20)
