"""From a `Config` to the pipeline that carries it out."""

import functools
from typing import Any

import numpy as np

from aec.config import SUBBAND, Config
from aec.core.delay.alignment import Alignment, reference_lags
from aec.core.linear.filters.subband import MIN_TAPS
from aec.core.linear.stage import LinearStage
from aec.core.linear.subband_stage import FAR_CORNER_HZ, SubbandStage
from aec.core.linear.time_domain_stage import TimeDomainStage
from aec.core.models import load_model
from aec.core.multichannel import Channel
from aec.core.pipeline import Pipeline, process_subband, process_time_domain
from aec.core.postfilter.chain import PostFilters
from aec.core.postfilter.denoiser import features as denoiser_features
from aec.core.postfilter.denoiser.network import Weights as DenoiserWeights
from aec.core.postfilter.denoiser.stage import Denoiser
from aec.core.postfilter.gain_control import GainControl
from aec.core.postfilter.suppressor import features as suppressor_features
from aec.core.postfilter.suppressor.network import Weights as SuppressorWeights
from aec.core.postfilter.suppressor.stage import Suppressor
from aec.core.stft.framer import MIC_CORNER_HZ, HighPass
from aec.core.stft.microphone import Microphone
from aec.core.stft.reference import ReferenceBuffer
from aec.core.stft.transform import Stft


@functools.cache
def _suppressor_weights(network: str) -> SuppressorWeights:
    return SuppressorWeights(load_model(f"suppressor-{network}", suppressor_features.FEATURE_VERSION))


@functools.cache
def _denoiser_weights() -> DenoiserWeights:
    return DenoiserWeights(load_model("denoiser", denoiser_features.FEATURE_VERSION))


@functools.cache
def _idle_denoiser() -> Denoiser:
    """It is never run, so all cancellers share it. With it, one compiled kernel serves with and without `denoise`."""
    return Denoiser(_denoiser_weights(), False, 0.0)


def build(
    sample_rate: int, config: Config, far_channels: int, mic_channels: int = 1, report: np.ndarray | None = None
) -> tuple[Pipeline, Any]:
    """A fresh state, and the kernel that runs it."""
    far, channels = reference(sample_rate, config, far_channels), []
    for _ in range(mic_channels):
        postfilters = _postfilters(far.stft, config)
        channels.append(Channel(linear_stage(far, config), postfilters, postfilters.active))
    return Pipeline(channels, report), process_subband if config.algorithm == SUBBAND else process_time_domain


def reference(sample_rate: int, config: Config, far_channels: int) -> ReferenceBuffer:
    stft = Stft(sample_rate)
    lags = reference_lags(stft, config.max_delay_ms, config.delay_ms)
    if config.algorithm == SUBBAND:
        return ReferenceBuffer(stft, far_channels, lags, max(MIN_TAPS, stft.hops(config.tail_ms)) + 1, FAR_CORNER_HZ)
    # With the microphone's high-pass filter, which is then no part of the echo path.
    return ReferenceBuffer(stft, far_channels, lags, 1, _corner_hz(config))


def _corner_hz(config: Config) -> float:
    return MIC_CORNER_HZ if config.high_pass else 0


def linear_stage(far: ReferenceBuffer, config: Config) -> LinearStage:
    """For one microphone channel."""
    mic = Microphone(far.stft, HighPass(far.stft.sample_rate, _corner_hz(config)))
    alignment = Alignment(far, mic, config.max_delay_ms, config.delay_ms)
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
    return stft.hops(config.max_delay_ms if config.delay_ms is None else config.delay_ms)


def _postfilters(stft: Stft, config: Config) -> PostFilters:
    weights, suppressing = _suppressor_weights(config.network), config.suppress or config.denoise
    suppressor = Suppressor(stft, weights, max_lag(stft, config), suppressing, _least_gain(config.max_suppression_db))
    dry = _least_gain(config.max_denoise_db)
    denoiser = Denoiser(_denoiser_weights(), True, dry) if config.denoise else _idle_denoiser()
    return PostFilters(suppressor, denoiser, GainControl(suppressor.talker, config.gain_control))


def _least_gain(max_db: float | None) -> float:
    return 0.0 if max_db is None else 10 ** (-max_db / 20)
