"""From a `Config` to the compiled chain that carries it out."""

import functools
from pathlib import Path
from typing import Any

import numpy as np

from aec.config import SUBBAND, Config
from aec.core import subband_chain, time_domain_chain
from aec.core.suppressor.network import Weights


def weights_file(network: str) -> Path:
    return Path(__file__).parent / "core" / "suppressor" / "weights" / f"{network}.npz"


@functools.cache
def shipped_weights(network: str) -> Weights:
    with np.load(weights_file(network)) as arrays:
        return Weights(arrays)


def build(sample_rate: int, config: Config, far_channels: int, weights: Weights | None = None) -> tuple[Any, Any]:
    """A fresh state, and the kernel that runs it."""
    common: dict[str, Any] = {
        "sample_rate": sample_rate,
        "far_channels": far_channels,
        "max_delay_ms": config.max_delay_ms,
        "delay_ms": config.delay_ms,
        "weights": weights or shipped_weights(config.network),
        "suppressing": config.suppress,
        "denoising": config.denoise,
    }
    if config.algorithm == SUBBAND:
        return subband_chain.SubbandChain(**common, tail_ms=config.tail_ms), subband_chain.process
    state = time_domain_chain.TimeDomainChain(
        **common,
        taps=int(config.taps),
        order=int(config.order),
        incremental=config.algorithm == "de-iml-apa",
        noise_variance=float(config.noise_variance or 0),
    )
    return state, time_domain_chain.process
