"""What the network learns from: the real filter's features on simulated calls, and the truth beside them."""

import functools
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import soxr
from scipy import signal

from aec import Config, EchoCanceller, chains
from aec.config import ALGORITHMS
from aec.core.spectra.framing import Framing
from aec.core.spectra.intake import HighPass
from aec.core.suppressor.bands import BANDS, BINS, triangles
from aec.core.suppressor.features import ERROR, FEATURES, FLOOR
from aec.core.suppressor.network import Weights
from aec.kernels.jit import entry_point
from training import calls, sources
from training.signals import RATE, SECONDS, chance

FRAMES = round(SECONDS / 0.008)
# After a frame's features come the logarithms of these band powers, where the talker's usual total is 1.
TRUTHS = "error", "floor", "talker", "noise", "leak"
COLUMNS = FEATURES + len(TRUTHS) * BANDS
FRAME_POWER = 0.5  # what a frame's bands add up to, for a signal of unit power


@functools.cache
def _transparent() -> Weights:
    """A network whose gains are all 1."""
    shapes = {"entry": (32, FEATURES), "gates": (128, 64), "context": (160, 32), "local": (1, 14)}
    arrays: dict[str, np.ndarray] = {f"{name}_weight": np.zeros(shape) for name, shape in shapes.items()}
    arrays |= {f"{name}_bias": np.zeros(shape[0]) for name, shape in shapes.items()}
    arrays["context_bias"][:] = [20] * BANDS + [-20] * (160 - BANDS)
    return Weights(arrays | {"exit_weight": np.zeros((2, 1))})


@functools.cache
def _transform(rate: int) -> np.ndarray:
    framing = Framing(rate)
    turns = np.outer(np.arange(framing.size), np.arange(framing.size // 2) + 0.5) / framing.size
    return (framing.analysis_window[:, None] * np.exp(-2j * np.pi * turns)).astype(np.complex64).view(np.float32)


def _band_powers(samples: np.ndarray, rate: int) -> np.ndarray:
    """As `aec.core.suppressor.features` measures them, `(FRAMES, BANDS)`."""
    size = len(_transform(rate))
    padded = np.pad(samples.astype(np.float32), (size - size // 4, 0))
    frames = np.ascontiguousarray(np.lib.stride_tricks.sliding_window_view(padded, size)[:: size // 4])
    squares = ((frames @ _transform(rate)) ** 2).reshape(FRAMES, 2, size)
    return (squares[:, 0] + squares[:, 1]) @ triangles().T.repeat(2, axis=0)[: min(size, 2 * BINS)]


def _settings(rng: np.random.Generator) -> tuple[int, Config]:
    rate = 8000 if chance(rng, 0.06) else RATE
    if chance(rng, 0.1):
        return rate, Config(algorithm=str(rng.choice(ALGORITHMS[1:])), taps=int(rng.choice([192, 512, 512, 1024])))
    return rate, Config(tail_ms=float(rng.choice([128, 256, 512], p=[0.05, 0.9, 0.05])))


def observe(call: calls.Call, rate: int, config: Config) -> np.ndarray:
    """Run the canceller without suppression, and return `(FRAMES, COLUMNS)`."""
    far, mic, talker, noise = (
        np.ascontiguousarray(part if rate == RATE else soxr.resample(part, RATE, rate), np.float32)
        for part in (call.far, call.mic, call.talker, call.noise)
    )
    state, kernel = chains.build(rate, config, far.shape[1], _transparent())
    process, features = entry_point(kernel, state), state.suppressor.features
    values, powers = (np.empty((FRAMES, FEATURES), np.float32), np.empty((FRAMES, FLOOR + 1, BANDS), np.float32))
    out, seen = np.empty_like(mic).reshape(FRAMES, -1), features.powers[: FLOOR + 1]
    for frame, blocks in enumerate(zip(mic.reshape(FRAMES, -1), far.reshape(FRAMES, -1), out, strict=True)):
        process(state, *blocks)
        values[frame], powers[frame] = features.values, seen
    pole = HighPass(rate).pole
    talker, noise = signal.lfilter(np.array([1, -1]) * (1 + pole) / 2, [1, -pole], [talker, noise])
    leak = np.pad(out.ravel()[state.latency :] - (talker + noise)[: -state.latency], (0, state.latency))
    truths = [powers[:, ERROR], powers[:, FLOOR], *(_band_powers(part, rate) for part in (talker, noise, leak))]
    # Counting the leak as well keeps the few hopeless calls from ruling the loss.
    logarithms = np.log(np.hstack(truths) / (FRAME_POWER * (call.level**2 + 2 * np.mean(leak**2))) + 1e-12)
    return np.hstack([values, logarithms]).astype(np.float16)


_read_folder = functools.cache(sources.read_folder)


def _example(speech: Path, noise: Path, held_out: bool, seed: int, index: int) -> np.ndarray:
    """Every tenth voice is held out for validation."""
    rng, voices = np.random.default_rng([seed, held_out, index]), _read_folder(speech)
    chosen = [voice for n, voice in enumerate(voices) if (n % 10 == 9) == held_out] or voices
    return observe(calls.simulate(rng, chosen, _read_folder(noise)), *_settings(rng))


def examples(speech: Path, noise: Path, count: int, seed: int, held_out: bool) -> Iterator[np.ndarray]:
    """`count` observed calls, made on all cores. The same seed gives the same calls."""
    make = functools.partial(_example, speech, noise, held_out, seed)
    for folder in speech, noise:  # here, so that a bad one fails at once
        _read_folder(folder)
    for algorithm in ALGORITHMS[:2]:  # and the kernels are compiled only once
        EchoCanceller(RATE, Config(algorithm=algorithm))
    with ProcessPoolExecutor() as pool:
        yield from pool.map(make, range(count), chunksize=8)
