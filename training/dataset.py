"""What the network learns from: the real filter's features on simulated calls, and the truth beside them.

A frame keeps the details of only one of its hops, picked by chance. All is in bytes, and on disk.
"""

import functools
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from scipy import ndimage

from aec import Config, EchoCanceller
from aec.config import ALGORITHMS
from aec.core.suppressor.cells import CELLS, shares
from aec.core.suppressor.features import DETAILS, OVERVIEW
from aec.core.suppressor.stage import FRAME_HOPS
from training.passages import PASSAGE, passage
from training.simulation.calls import Call, simulate
from training.simulation.library import Library
from training.simulation.take import SECONDS, Take
from training.watching import in_bytes, watch

FRAMES = round(SECONDS / 0.016)
# Each cell's powers. The error is the sum of talker, noise and leak; the first two together are what is wanted.
TRUTHS = "error", "floor", "wanted", "talker", "noise", "leak"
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
NOISY_SHARE = 0.7  # of the calls for `denoise`
RATES, RATE_CHANCES = (8000, 16000, 24000, 32000), (0.07, 0.79, 0.03, 0.11)  # higher ones add no cells


def _talking(call: Call) -> np.ndarray:
    loud = call.talker_powers(len(call.talker) // FRAMES) > TALKING_POWER
    return np.convolve(loud, np.arange(TALKING_FRAMES + 1) > 0)[:FRAMES] > 0  # a frame's overview precedes it


def observe(call: Call, config: Config, rng: np.random.Generator) -> np.ndarray:
    """Run the canceller without suppression, and return its `FRAMES` frames."""
    hops = np.arange(FRAMES) * FRAME_HOPS + rng.integers(FRAME_HOPS, size=FRAMES)
    overview, details, floor, error, talker, noise = watch(call, config, hops)
    bins = np.abs([error, talker + noise, talker, noise, error - talker - noise]) ** 2
    powers = np.insert(bins @ shares()[: bins.shape[2]], 1, floor, axis=0).transpose(1, 0, 2)
    # A quiet talker counts as much as a loud one, but a few hopeless calls must not rule the loss.
    unit = FRAME_POWER * call.level**2 + 0.25 * bins[3:].sum() / FRAMES
    frames = np.empty(FRAMES, FRAME)
    frames["overview"], frames["details"] = overview, details
    frames["truths"] = in_bytes(np.log(powers / unit + 1e-20) - TRUTH_CENTRE, TRUTH_STEP)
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
Example = tuple[np.ndarray, np.ndarray | None]  # a call's frames, and its passage


def _example(work: Path, held_out: bool, denoise: bool, seed: int, index: int) -> Example:
    rng = np.random.default_rng([seed, held_out, index])
    take = Take(rng, int(rng.choice(RATES, p=RATE_CHANCES)), _library(work, held_out))
    call, config = simulate(take, noisy=denoise and take.chance(NOISY_SHARE)), _settings(take)
    return observe(call, config, rng), None if denoise else passage(call, config, rng)


def _examples(make: Callable[[int], Example], indices: range) -> Iterator[Example]:
    for algorithm in ALGORITHMS[:2]:  # so that the workers do not each compile
        EchoCanceller(16000, Config(algorithm=algorithm))
    with ProcessPoolExecutor() as pool:
        for start in range(0, len(indices), 100):  # or finished calls could pile up in memory
            yield from pool.map(make, indices[start : start + 100])


def _whole_records(file: BinaryIO, size: int) -> int:
    """Drop what a stopped run left of its last record, and count the others."""
    return file.truncate(file.tell() // size * size) // size


class Data(NamedTuple):
    calls: np.ndarray  # `(count, FRAMES)` frames
    passages: np.ndarray  # from those calls that have one


def calls(work: Path, count: int, seed: int, *, held_out: bool, denoise: bool) -> Data:
    """Mapped from files in `work`. The calls that those lack are made, on all cores."""
    path = work / f"{'validation' if held_out else 'training'}{'-denoise' * denoise}-{seed}"
    make = functools.partial(_example, work, held_out, denoise, seed)
    with path.with_suffix(".frames").open("ab") as frames, path.with_suffix(".passages").open("ab") as passages:
        done, found = _whole_records(frames, FRAMES * FRAME.itemsize), _whole_records(passages, PASSAGE.itemsize)
        for call, heard in _examples(make, range(done, count)):
            frames.write(call.tobytes())
            if heard is not None:
                passages.write(heard.tobytes())
                found += 1
    mapped = np.memmap(passages.name, PASSAGE, "r") if found else np.empty(0, PASSAGE)
    return Data(np.memmap(frames.name, FRAME, "r", shape=(count, FRAMES)), mapped)
