"""Folders of audio, read for the benchmarks.

Pairs are named as for `aec batch`, and must start together. "farend", "doubletalk" or "nearend" in a name says who
talks, as in Microsoft's AEC Challenge.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr

from aec.media.folders import audio_files
from aec.offline.batch.pairs import find_pairs

KINDS = "farend", "doubletalk", "nearend"
RATES = 16000, 48000  # those that AECMOS has a model for


class Clip(NamedTuple):
    name: str
    kind: str
    far: np.ndarray
    mic: np.ndarray
    rate: int


def first_channel(path: Path, rate: int) -> np.ndarray:
    samples, own_rate = soundfile.read(path, always_2d=True)
    return soxr.resample(samples[:, 0], own_rate, rate)


def recordings(folder: Path, unlabelled: str = "doubletalk") -> list[Clip]:
    """Each pair at the nearest of the `RATES`."""
    clips = []
    for pair in find_pairs(folder).pairs:
        own_rate = soundfile.info(pair.mic).samplerate
        rate = min(RATES, key=lambda rate: abs(rate - own_rate))
        far, mic = first_channel(pair.far, rate), first_channel(pair.mic, rate)
        length = min(len(far), len(mic))
        kind = next((kind for kind in KINDS if kind in pair.mic.name.lower()), unlabelled)
        clips.append(Clip(pair.mic.stem, kind, far[:length], mic[:length], rate))
    if not clips:
        raise SystemExit(f"{folder} holds no NAME_mic with a NAME_far or NAME_lpb")
    return clips


def excerpt(folder: Path, number: int, length: int, rate: int) -> np.ndarray:
    """At unit power. Numbers go through the folder's files, and then further into each."""
    files = list(audio_files(folder))
    if not files:
        raise SystemExit(f"{folder} holds no audio")
    turn, index = divmod(number, len(files))
    samples = np.resize(np.roll(first_channel(files[index], rate), -turn * length), length)
    return samples / (samples.std() + 1e-12)
