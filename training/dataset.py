"""What the network learns from: the real filter's features on simulated calls, and the truth beside them.

A frame keeps the details of only one of its hops, picked by chance. All is in bytes, and on disk.
"""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from aec import Config, EchoCanceller
from aec.config import ALGORITHMS
from aec.core.nn.bands import BANDS, band_weights
from aec.core.postfilter.suppressor.features import BAND_FEATURES, FRAME_FEATURES, LSTM_HOPS
from training.passages import PASSAGE, passage
from training.records import made, whole_records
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
        ("overview", np.int8, FRAME_FEATURES),
        ("details", np.int8, (BAND_FEATURES, BANDS)),
        ("truths", np.int8, (len(TRUTHS), BANDS)),
        ("talking", bool),  # now, or a moment ago
        ("in_turn", bool),  # or a moment ahead, or in a short pause
    ]
)
FRAME_POWER = 0.25  # what a hop's bins add up to, for a signal of unit power
TALKING_POWER, TALKING_FRAMES, TURN_FRAMES = 0.01, 9, 31
RATES, RATE_CHANCES = (8000, 16000, 24000, 32000), (0.07, 0.79, 0.03, 0.11)  # higher ones add no cells


def _talking(call: Call) -> np.ndarray:
    loud = call.talker_powers(len(call.talker) // FRAMES) > TALKING_POWER
    return np.convolve(loud, np.arange(TALKING_FRAMES + 1) > 0)[:FRAMES] > 0  # a frame's overview precedes it


def observe(call: Call, config: Config, rng: np.random.Generator) -> np.ndarray:
    """Run the canceller without suppression, and return its `FRAMES` frames."""
    hops = np.arange(FRAMES) * LSTM_HOPS + rng.integers(LSTM_HOPS, size=FRAMES)
    overview, details, floor, error, talker, noise = watch(call, config, hops)
    bins = np.abs([error, talker + noise, talker, noise, error - talker - noise]) ** 2
    powers = np.insert(bins @ band_weights()[: bins.shape[2]], 1, floor, axis=0).transpose(1, 0, 2)
    # A quiet talker counts as much as a loud one, but a few hopeless calls must not rule the loss.
    unit = FRAME_POWER * call.level**2 + 0.25 * bins[3:].sum() / FRAMES
    frames = np.empty(FRAMES, FRAME)
    frames["overview"], frames["details"] = overview, details
    frames["truths"] = in_bytes(np.log(powers / unit + 1e-20) - TRUTH_CENTRE, TRUTH_STEP)
    frames["talking"] = _talking(call)
    frames["in_turn"] = ndimage.maximum_filter1d(frames["talking"], TURN_FRAMES)
    return frames


def _settings(take: Take) -> Config:
    if take.chance(0.07):
        algorithm, taps = take.rng.choice(ALGORITHMS[1:]), take.rng.choice([192, 512, 512, 1024])
        return Config(algorithm=str(algorithm), taps=int(taps))
    return Config(tail_ms=float(take.rng.choice([96, 128, 256, 512], p=[0.03, 0.07, 0.87, 0.03])))


_library = functools.cache(Library)
Example = tuple[np.ndarray, np.ndarray | None]  # a call's frames, and its passage


def _example(work: Path, held_out: bool, seed: int, index: int) -> Example:
    rng = np.random.default_rng([seed, held_out, index])
    take = Take(rng, int(rng.choice(RATES, p=RATE_CHANCES)), _library(work, held_out))
    call, config = simulate(take), _settings(take)
    return observe(call, config, rng), passage(call, config, rng)


class Data(NamedTuple):
    calls: np.ndarray  # `(count, FRAMES)` frames
    passages: np.ndarray  # from those calls that have one


def calls(work: Path, count: int, seed: int, *, held_out: bool) -> Data:
    """Mapped from files in `work`. The calls that those lack are made, on all cores."""
    path = work / f"{'validation' if held_out else 'training'}-{seed}"
    make = functools.partial(_example, work, held_out, seed)
    for algorithm in ALGORITHMS[:2]:  # so that the workers do not each compile
        EchoCanceller(16000, Config(algorithm=algorithm))
    with path.with_suffix(".frames").open("ab") as frames, path.with_suffix(".passages").open("ab") as passages:
        done, found = whole_records(frames, FRAMES * FRAME.itemsize), whole_records(passages, PASSAGE.itemsize)
        for call, heard in made(make, range(done, count)):
            frames.write(call.tobytes())
            if heard is not None:
                passages.write(heard.tobytes())
                found += 1
    mapped = np.memmap(passages.name, PASSAGE, "r") if found else np.empty(0, PASSAGE)
    return Data(np.memmap(frames.name, FRAME, "r", shape=(count, FRAMES)), mapped)
