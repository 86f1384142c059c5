"""Cancelling in whole arrays."""

import numpy as np
from numpy.typing import ArrayLike

from aec.canceller import EchoCanceller
from aec.config import MAX_FAR_CHANNELS, MAX_MIC_CHANNELS, Config
from aec.streams.samples import as_samples, checked_float32, from_float32
from aec.support.checks import check_switch


def cancel(
    *, far: ArrayLike, mic: ArrayLike, sample_rate: int, config: Config | None = None, align: bool = False
) -> np.ndarray:
    """Return all of `mic` without the echo of `far`, aligned with `mic`. Each is `(n,)` or `(n, channels)`.

    With `align`, the two may have any lengths and start minutes apart, as files may for `aec process`.
    """
    channels, mics = _channels("far", far, MAX_FAR_CHANNELS), _channels("mic", mic, MAX_MIC_CHANNELS)
    far, mic = as_samples("far", far, channels), as_samples("mic", mic, mics)
    canceller = EchoCanceller(sample_rate, config, far_channels=channels, mic_channels=mics)
    if check_switch("align", align):
        from aec.offline.arrays import cancel_aligned  # which brings the libraries for files with it

        ends = checked_float32("far", far).reshape(-1, channels), checked_float32("mic", mic).reshape(-1, mics)
        return from_float32(cancel_aligned(*ends, int(sample_rate), config or Config()), mic)
    latency = canceller.latency_samples
    out = canceller.process(far=far, mic=mic)
    rest = canceller.process(
        far=np.zeros((latency, channels), far.dtype), mic=np.zeros((latency, *mic.shape[1:]), mic.dtype)
    )
    return np.concatenate([out, rest])[latency:]


def _channels(name: str, samples: ArrayLike, most: int) -> int:
    shape = np.shape(samples)
    if len(shape) == 2 and not 1 <= shape[1] <= most:
        raise ValueError(f"{name} must have the shape (n,) or (n, channels), with 1 to {most} channels, not {shape}.")
    return shape[1] if len(shape) == 2 else 1
