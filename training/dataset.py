"""What the network learns from: the real filter's features on simulated calls, and the truth beside them.

A frame keeps the details of only one of its hops, picked by chance. All is in bytes, and on disk.
"""

import functools
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from aec import Config, EchoCanceller, chains
from aec.config import ALGORITHMS
from aec.core.spectra.framing import Framing
from aec.core.spectra.intake import HighPass
from aec.core.suppressor.cells import CELLS, shares
from aec.core.suppressor.features import DETAILS, LIMIT, OVERVIEW
from aec.core.suppressor.network import CONTEXTS, OUTPUTS, Weights
from aec.core.suppressor.stage import FRAME_HOPS
from aec.kernels.jit import entry_point
from aec.kernels.simd import unpack
from training.simulation.calls import Call, simulate
from training.simulation.library import Library
from training.simulation.take import SECONDS, Take, normalised

FRAMES = round(SECONDS / 0.016)
# Each cell's powers. The error is the sum of talker, noise and leak; the first two together are what is wanted.
TRUTHS = "error", "floor", "wanted", "talker", "noise", "leak"
FEATURE_STEP = LIMIT / 127
TRUTH_STEP, TRUTH_CENTRE = 0.14, -12.0  # of their natural logarithms, where the talker's usual total is about 1
FRAME = np.dtype(
    [
        ("overview", np.int8, OVERVIEW),
        ("details", np.int8, (DETAILS, CELLS)),
        ("truths", np.int8, (len(TRUTHS), CELLS)),
        ("talking", bool),  # now, or a moment ago
        ("in_turn", bool),  # or a moment ahead, or in a short pause
    ]
)
FRAME_POWER = 0.25  # what a hop's bins add up to, for a signal of unit power
TALKING_POWER, TALKING_FRAMES, TURN_FRAMES = 0.01, 9, 31
RATES, RATE_CHANCES = (8000, 16000, 24000, 32000), (0.07, 0.79, 0.03, 0.11)  # higher ones add no cells


@functools.cache
def _transparent() -> Weights:
    """A small network whose gains are all 1."""
    shapes = {"entry": (32, OVERVIEW), "gates": (32, 40), "context": (CONTEXTS * CELLS, 8), "talker": (1, 8)}
    shapes["local"] = 1, DETAILS + CONTEXTS
    arrays: dict[str, np.ndarray] = {f"{name}_weight": np.zeros(shape) for name, shape in shapes.items()}
    arrays |= {f"{name}_bias": np.zeros(shape[0]) for name, shape in shapes.items()}
    arrays["context_bias"][:] = 20
    return Weights(arrays | {"exit_weight": np.zeros((OUTPUTS, 1))})


@functools.cache
def _transform(rate: int) -> np.ndarray:
    framing = Framing(rate)
    turns = np.outer(np.arange(framing.size) + 0.5, np.arange(framing.size // 2) + 0.5) / framing.size
    return (framing.analysis_window[:, None] * np.exp(-2j * np.pi * turns)).astype(np.complex64).view(np.float32)


def _spectra(samples: np.ndarray, rate: int, ends: np.ndarray) -> np.ndarray:
    """As the canceller takes them, of the frames that end at `ends`."""
    size, pole = len(_transform(rate)), HighPass(rate).pole
    passed = signal.lfilter(np.array([1, -1]) * (1 + pole) / 2, [1, -pole], samples + 1e-15).astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(passed, (size, 0)), size)[ends]
    return (frames @ _transform(rate)).view(np.complex64)


def _in_bytes(values: np.ndarray, step: float) -> np.ndarray:
    return np.rint(values / step).clip(-127, 127).astype(np.int8)


def _talking(call: Call) -> np.ndarray:
    loud = np.mean(normalised(call.talker).reshape(FRAMES, -1) ** 2, axis=1) > TALKING_POWER
    return np.convolve(loud, np.arange(TALKING_FRAMES + 1) > 0)[:FRAMES] > 0  # a frame's overview precedes it


def observe(call: Call, config: Config, rng: np.random.Generator) -> np.ndarray:
    """Run the canceller without suppression, and return its `FRAMES` frames."""
    state, kernel = chains.build(call.rate, config, call.far.shape[1], _transparent())
    process, features, front = entry_point(kernel, state), state.suppressor.features, state.front
    ends = (np.arange(FRAMES) * FRAME_HOPS + rng.integers(FRAME_HOPS, size=FRAMES) + 1) * front.framing.hop
    seen = features.overview, features.details, features.powers.background.floor, front.out
    overview, details, floor, error = kept = [np.empty((FRAMES, *each.shape), each.dtype) for each in seen]
    out = np.empty_like(call.mic)
    for frame, span in enumerate(map(slice, [0, *ends], ends)):
        process(state, call.mic[span], call.far[span].ravel(), out[span])
        for record, values in zip(kept, seen, strict=True):
            record[frame] = values
    error, (talker, noise) = unpack(error), (_spectra(part, call.rate, ends) for part in (call.talker, call.noise))
    bins = np.abs([error, talker + noise, talker, noise, error - talker - noise]) ** 2
    powers = np.insert(bins @ shares()[: bins.shape[2]], 1, floor, axis=0).transpose(1, 0, 2)
    # A quiet talker counts as much as a loud one, but a few hopeless calls must not rule the loss.
    unit = FRAME_POWER * call.level**2 + 0.25 * bins[3:].sum() / FRAMES
    frames = np.empty(FRAMES, FRAME)
    frames["overview"], frames["details"] = _in_bytes(overview, FEATURE_STEP), _in_bytes(details, FEATURE_STEP)
    frames["truths"] = _in_bytes(np.log(powers / unit + 1e-20) - TRUTH_CENTRE, TRUTH_STEP)
    frames["talking"] = _talking(call)
    frames["in_turn"] = ndimage.maximum_filter1d(frames["talking"], TURN_FRAMES)
    return frames


def _settings(take: Take) -> Config:
    """With `denoise`, so that the network never rests."""
    if take.chance(0.07):
        algorithm, taps = take.rng.choice(ALGORITHMS[1:]), take.rng.choice([192, 512, 512, 1024])
        return Config(algorithm=str(algorithm), taps=int(taps), denoise=True)
    return Config(tail_ms=float(take.rng.choice([96, 128, 256, 512], p=[0.03, 0.07, 0.87, 0.03])), denoise=True)


_library = functools.cache(Library)


def _example(work: Path, held_out: bool, seed: int, index: int) -> np.ndarray:
    rng = np.random.default_rng([seed, held_out, index])
    take = Take(rng, int(rng.choice(RATES, p=RATE_CHANCES)), _library(work, held_out))
    return observe(simulate(take), _settings(take), rng)


def _examples(work: Path, held_out: bool, seed: int, indices: range) -> Iterator[np.ndarray]:
    for algorithm in ALGORITHMS[:2]:  # so that the workers do not each compile
        EchoCanceller(16000, Config(algorithm=algorithm))
    with ProcessPoolExecutor() as pool:
        for start in range(0, len(indices), 100):  # or finished calls could pile up in memory
            yield from pool.map(functools.partial(_example, work, held_out, seed), indices[start : start + 100])


def calls(work: Path, count: int, seed: int, held_out: bool) -> np.ndarray:
    """`(count, FRAMES)` frames, mapped from a file in `work`. Those that it lacks are made, on all cores."""
    path, size = work / f"{'validation' if held_out else 'training'}-{seed}.frames", FRAMES * FRAME.itemsize
    with path.open("ab") as file:
        done = file.tell() // size
        file.truncate(done * size)
        for frames in _examples(work, held_out, seed, range(done, count)):
            file.write(frames.tobytes())
    return np.memmap(path, FRAME, "r", shape=(count, FRAMES))
