"""Simulated talkers and noises at unit power, kept apart on disk."""

from pathlib import Path

import numpy as np

from training.simulation import sources
from training.simulation.calls import coloured_by_microphone, utterances
from training.simulation.corpus import open_corpus
from training.simulation.rooms import Room
from training.simulation.scene import SECONDS, Scene, convolved, normalised
from training.spectra import RATE

SAMPLES = round(SECONDS * RATE)
SOUNDS = np.dtype([(name, np.float16, SAMPLES) for name in ("talker", "wanted", "noise")])
EARLY_SECONDS, RING_SECONDS = 0.02, 0.2  # of the reflections that are wanted: whole, and then fading
LEAST_RANGE_DB = 45  # only the cleanest voices are wanted as they are


def _talker(scene: Scene) -> tuple[np.ndarray, np.ndarray]:
    """As heard, and as wanted. Late reverberation is too much like a crowd to be taught as speech."""
    said = coloured_by_microphone(scene, utterances(scene, scene.chance(0.85), sung_chance=0.03))
    ringing = Room(scene, 0).reverberation() * scene.chance(0.35)
    fading = np.exp(-6.9 / RING_SECONDS * np.maximum(scene.time[: len(ringing)] - EARLY_SECONDS, 0))
    heard, wanted = (said + convolved(said, response) for response in (ringing, ringing * fading))
    scale = normalised(heard).std() / (heard.std() + 1e-12)
    return heard * scale, wanted * scale


def sounds(corpus: Path, held_out: bool, rng: np.random.Generator) -> np.ndarray:
    scene = Scene(rng, RATE, open_corpus(corpus, held_out, LEAST_RANGE_DB))
    kinds = sources.nonstationary_noise, sources.events, sources.stationary_noise, sources.music
    talker = (sources.keys(scene),) * 2 if scene.chance(0.03) else _talker(scene)
    return np.array((*talker, kinds[rng.choice(4, p=[0.8, 0.08, 0.08, 0.04])](scene)), SOUNDS)
