"""The recorded sounds, cut into pieces and kept in one file on disk, so that memory does not grow with them."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from scipy import ndimage, signal

from aec.media.folders import audio_files
from aec.media.whole_file import whole_file

RATE = 32000
KINDS = {
    "speech": "clean speech, best with one voice to a file",
    "words": "single words and commands",
    "music": "music and instruments",
    "noise": "noises with no voice in them",
    "effects": "single short noises, such as steps, doors and animals",
}
PIECE_SECONDS, LEAST_SECONDS, LEAST_EFFECT_SECONDS = 20, 1.0, 0.05
HELD_OUT = 10  # one file in so many of each kind serves for validation only
LEAST_CLEARNESS = 300  # of a voice: the power of its loud moments over that of its quiet ones
_INDEX = np.dtype([("kind", "U8"), ("held_out", bool), ("start", int), ("stop", int)])


def _pieces(path: Path, least_seconds: float) -> Iterator[np.ndarray]:
    with soundfile.SoundFile(path) as file:
        while len(block := file.read(PIECE_SECONDS * file.samplerate, "float32", always_2d=True)):
            if len(block) >= least_seconds * file.samplerate and block.mean(axis=1).std() > 0:
                yield soxr.resample(block.mean(axis=1), file.samplerate, RATE, "MQ")


def _is_clear(voice: np.ndarray) -> bool:
    powers = np.diff(voice[: len(voice) // 1024 * 1024].reshape(-1, 1024)[:, ::4]).var(axis=1)
    return bool(np.quantile(powers, 0.9) > LEAST_CLEARNESS * np.quantile(powers, 0.08))


def _without_hiss(voice: np.ndarray) -> np.ndarray:
    """Noise that comes and goes with a voice would give it away, and would be taught as part of it."""
    spectra = signal.stft(voice, nperseg=1024)[2]
    powers = ndimage.uniform_filter(spectra.real**2 + spectra.imag**2, 3).clip(1e-20)
    floor = ndimage.minimum_filter1d(ndimage.uniform_filter1d(powers, 8), 150) * 5
    return signal.istft(spectra * np.maximum(1 - floor / powers, 0.05))[1][: len(voice)]


def gather(folders: Mapping[str, Sequence[Path]], into: Path) -> None:
    """Make a library in the folder `into`, from the `folders` of each kind, unless it is there already."""
    if (into / "library.npy").exists():
        return
    index, written = [], 0
    with (into / "library.pcm").open("wb") as samples:
        for kind, places in folders.items():
            before, least_seconds = written, LEAST_EFFECT_SECONDS if kind == "effects" else LEAST_SECONDS
            for number, path in enumerate(path for place in places for path in audio_files(place)):
                for piece in _pieces(path, least_seconds):
                    if kind in ("speech", "words"):
                        if not _is_clear(piece):
                            continue
                        piece = _without_hiss(piece)
                    samples.write(np.rint(piece * (32767 / np.abs(piece).max())).astype(np.int16).tobytes())
                    index.append((kind, number % HELD_OUT == HELD_OUT // 2, written, written := written + len(piece)))
            if places and written == before:
                raise ValueError(
                    f"{', '.join(map(str, places))} holds no usable {kind} of {least_seconds:g} s or more."
                )
    with whole_file(into / "library.npy") as draft, draft.open("wb") as file:
        np.save(file, np.array(index, _INDEX))


class Library:
    """The pieces for training, or those `held_out`. A kind that has none of those is served by the others."""

    def __init__(self, folder: Path, held_out: bool) -> None:
        self._samples, index = np.memmap(folder / "library.pcm", np.int16, "r"), np.load(folder / "library.npy")
        self._pieces = {}
        for kind in KINDS:
            pieces = index[index["kind"] == kind]
            chosen = pieces[pieces["held_out"] == held_out]
            self._pieces[kind] = chosen if len(chosen) else pieces

    def has(self, kind: str) -> bool:
        return len(self._pieces[kind]) > 0

    def piece(self, rng: Generator, kind: str) -> np.ndarray:
        *_, start, stop = rng.choice(self._pieces[kind])
        return np.asarray(self._samples[start:stop])
