"""Cancelling in whole arrays."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from aec.canceller.api import EchoCanceller, checked_config
from aec.config import MAX_FAR_CHANNELS, MAX_MIC_CHANNELS, MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config, reach_ms
from aec.offline.runner import Runner
from aec.offline.signal import Signal
from aec.streams.samples import as_samples, checked_float32, from_float32
from aec.support.checks import check_range, check_switch


def cancel(
    *, far: ArrayLike, mic: ArrayLike, sample_rate: int, config: Config | None = None, align: bool = False
) -> np.ndarray:
    """Return all of `mic` without the echo of `far`, aligned with `mic`. Each is `(n,)` or `(n, channels)`.

    With `align`, the two may have any lengths and start minutes apart, as files may for `aec process`.
    """
    channels, mics = _channels("far", far, MAX_FAR_CHANNELS), _channels("mic", mic, MAX_MIC_CHANNELS)
    far, mic = as_samples("far", far, channels), as_samples("mic", mic, mics)
    rate = check_range("sample_rate", sample_rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE, whole=True)
    config = checked_config(config)
    if check_switch("align", align) and len(mic):
        played, heard = checked_float32("far", far).reshape(-1, channels), checked_float32("mic", mic).reshape(-1, mics)
        out = _aligned(played, heard, rate, config)
        return from_float32(out.ravel(), mic if out.shape[1] == mics else mic[:, 0])
    out = _streamed((far[:0] if align else far).reshape(-1, channels), mic.reshape(-1, mics), rate, config)
    return out.reshape(mic.shape if out.shape[1] == mics else -1)


def _streamed(far: np.ndarray, mic: np.ndarray, rate: int, config: Config) -> np.ndarray:
    runner = Runner(rate, config, far.shape[1], mic.shape[1], EchoCanceller)
    out = np.concatenate([runner.feed(mic, far), runner.finish(mic.dtype)])
    late_ms = runner.canceller.stats.delay_ms
    if config.max_delay_ms is config.delay_ms is None and late_ms > reach_ms(config):
        # A stream takes a while to find so late an echo. Now it is known from the start.
        return _streamed(far, mic, rate, replace(config, max_delay_ms=late_ms + reach_ms(config)))
    return out


def _aligned(far: np.ndarray, mic: np.ndarray, rate: int, config: Config) -> np.ndarray:
    from aec.offline.pair.passes import clean_signal

    blocks: list[np.ndarray] = []

    @contextlib.contextmanager
    def sink(_: int) -> Iterator[Callable[[np.ndarray], None]]:
        blocks.clear()
        yield blocks.append

    clean_signal(Signal.of_array(far, rate), Signal.of_array(mic, rate), config, sink, lambda _: None)
    return np.concatenate(blocks)


def _channels(name: str, samples: ArrayLike, most: int) -> int:
    shape = np.shape(samples)
    if len(shape) == 2 and not 1 <= shape[1] <= most:
        raise ValueError(f"{name} must have the shape (n,) or (n, channels), with 1 to {most} channels, not {shape}.")
    return shape[1] if len(shape) == 2 else 1
