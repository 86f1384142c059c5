"""From a `Config` to the compiled chain that carries it out."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from aec.config import SUBBAND, Config
from aec.core import subband_chain, time_domain_chain
from aec.core.bank import Bank
from aec.core.denoiser.network import Weights as DenoiserWeights
from aec.core.denoiser.stage import Denoiser
from aec.core.filters.subband import MIN_TAPS
from aec.core.front import Front, history_lags
from aec.core.spectra.framing import Framing
from aec.core.spectra.history import FarHistory
from aec.core.suppressor.network import Weights
from aec.core.suppressor.stage import Suppressor
from aec.kernels.state import State

_CORE = Path(__file__).parent / "core"
DENOISER_FILE = _CORE / "denoiser" / "weights.npz"


def weights_file(network: str) -> Path:
    """Of the suppressor's `network`."""
    return _CORE / "suppressor" / "weights" / f"{network}.npz"


@functools.cache
def _suppressor_weights(network: str) -> Weights:
    with np.load(weights_file(network)) as arrays:
        return Weights(arrays)


@functools.cache
def _denoiser_weights() -> DenoiserWeights:
    with np.load(DENOISER_FILE) as arrays:
        return DenoiserWeights(arrays)


def build(
    sample_rate: int, config: Config, far_channels: int, weights: Weights | None = None, mic_channels: int = 1
) -> tuple[Bank, Any]:
    """A fresh state, and the kernel that runs it."""
    framing, subband = Framing(sample_rate), config.algorithm == SUBBAND
    lags = history_lags(framing, config.max_delay_ms, config.delay_ms)
    if subband:
        taps = max(MIN_TAPS, framing.hops(config.tail_ms))
        far = FarHistory(framing, far_channels, lags, taps + 1, subband_chain.FAR_CORNER_HZ)
    else:  # both ends pass the same high-pass filter, so that it is no part of the echo path
        far = FarHistory(framing, far_channels, lags, 1)
    weights = weights or _suppressor_weights(config.network)
    bank = Bank([_chain(far, config, weights) for _ in range(mic_channels)])
    return bank, subband_chain.process if subband else time_domain_chain.process


def _chain(far: FarHistory, config: Config, weights: Weights) -> State:
    front, subband = Front(far, config.max_delay_ms, config.delay_ms), config.algorithm == SUBBAND
    suppressor = Suppressor(front, weights, time_domain=not subband, suppressing=config.suppress or config.denoise)
    denoiser = Denoiser(_denoiser_weights(), config.denoise)
    if subband:
        return subband_chain.SubbandChain(front, suppressor, denoiser)
    return time_domain_chain.TimeDomainChain(
        front,
        suppressor,
        denoiser,
        delay_ms=config.delay_ms,
        taps=int(config.taps),
        order=int(config.order),
        incremental=config.algorithm == "de-iml-apa",
        noise_variance=float(config.noise_variance or 0),
    )
