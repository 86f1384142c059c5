"""Simulated talkers and noises at unit power, kept apart on disk."""

import functools
from pathlib import Path

import numpy as np

from training.passages import RATE
from training.records import made, whole_records
from training.simulation import sources
from training.simulation.calls import utterances
from training.simulation.library import Library
from training.simulation.rooms import Room
from training.simulation.take import SECONDS, Take, convolved, normalised

SAMPLES = round(SECONDS * RATE)
TAKE = np.dtype([(name, np.float16, SAMPLES) for name in ("talker", "wanted", "noise")])
EARLY_SECONDS, RING_SECONDS = 0.02, 0.2  # of the reflections that are wanted: whole, and then fading

_library = functools.cache(Library)


def _talker(take: Take) -> tuple[np.ndarray, np.ndarray]:
    """As heard, and as wanted. Late reverberation is too much like a crowd to be taught as speech."""
    said = utterances(take, take.chance(0.8))
    if take.chance(0.65):
        said = take.coloured(said, 3, take.log_uniform(20, 300), tilt_db=take.uniform(-2, 2))
    ringing = Room(take, 0).reverberation() * take.chance(0.35)
    fading = np.exp(-6.9 / RING_SECONDS * np.maximum(take.time[: len(ringing)] - EARLY_SECONDS, 0))
    heard, wanted = (said + convolved(said, response) for response in (ringing, ringing * fading))
    scale = normalised(heard).std() / (heard.std() + 1e-12)
    return heard * scale, wanted * scale


def _take(work: Path, held_out: bool, seed: int, index: int) -> np.ndarray:
    take = Take(np.random.default_rng([seed, held_out, index]), RATE, _library(work, held_out))
    noise = (sources.bustle, sources.hiss, sources.music)[take.rng.choice(3, p=[0.86, 0.09, 0.05])]
    return np.array((*_talker(take), noise(take)), TAKE)


def takes(work: Path, count: int, seed: int, *, held_out: bool) -> np.ndarray:
    """Mapped from a file in `work`. The takes that it lacks are made."""
    with (work / f"{'validation' if held_out else 'training'}-{seed}.takes").open("ab") as file:
        missing = range(whole_records(file, TAKE.itemsize), count)
        for take in made(functools.partial(_take, work, held_out, seed), missing):
            file.write(take.tobytes())
    return np.memmap(file.name, TAKE, "r", shape=count)
