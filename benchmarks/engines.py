"""The project and its peers behind one call, `engine(far, mic, rate)`, whose result is aligned with `mic`."""

import functools
from collections.abc import Callable

import numpy as np
import peers
from scipy.signal import correlate

import aec
from aec import example

Engine = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


def ours(config: aec.Config) -> Engine:
    return lambda far, mic, rate: aec.cancel(far=far, mic=mic, sample_rate=rate, config=config)


def aligned(peer: Engine) -> Engine:
    """The peers do not state their latency, so measure it and take it out."""

    @functools.cache
    def lag(rate: int) -> int:
        speech = example.speech("near", 4, rate)
        match = correlate(peer(np.zeros_like(speech), speech, rate), speech, method="fft")
        return int(match[len(speech) - 1 :][: rate // 20].argmax())

    return lambda far, mic, rate: np.pad(peer(far, mic, rate), (0, lag(rate)))[lag(rate) :]


ENGINES: dict[str, tuple[str, Engine]] = {
    "none": ("no canceller", lambda far, mic, rate: mic),
    "aec": ("aec", ours(aec.Config())),
    "aec-light": ("aec, `light`", ours(aec.load_config("light"))),
    "aec3": ("WebRTC AEC3", aligned(peers.aec3)),
    "speex": ("Speex with its preprocessor", aligned(peers.speex)),
    "aec-linear": ("aec, filter alone", ours(aec.Config(suppress=False))),
    "speex-linear": ("Speex, filter alone", aligned(functools.partial(peers.speex, suppress=False))),
}
