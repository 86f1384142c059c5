"""The recorded sounds, cut into pieces and kept in one file on disk, so that memory does not grow with them."""

import functools
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from scipy import ndimage, signal

from aec.media.atomic import atomic_write
from aec.media.folders import audio_files
from training.cache import digest, source_digest
from training.recipe import DataSet

RATE = 32000
# What stands in for a kind that a recipe has none of. Speech and noise are needed.
KINDS = {"speech": None, "words": "speech", "noise": None, "music": "noise", "instruments": "noise", "effects": "noise"}
PIECE_SECONDS, LEAST_SECONDS, LEAST_EFFECT_SECONDS = 20, 1.0, 0.05
JOINED_SECONDS, MARGIN_SECONDS = 15, 0.2  # short utterances are joined to this length, with so much of their silence
HELD_OUT = 0.06  # the end of each set, whose voices are mostly its own, serves for validation only
LEAST_RANGE_DB, CLEAN_RANGE_DB, STUDIO_RANGE_DB = 25, 60, 70  # of a voice: its loud moments over its quiet ones
_INDEX = np.dtype(
    [("kind", "U12"), ("held_out", bool), ("weight", float), ("range_db", float), ("start", int), ("stop", int)]
)


def _pieces(path: Path, least_seconds: float) -> Iterator[np.ndarray]:
    with soundfile.SoundFile(path) as file:
        while len(block := file.read(PIECE_SECONDS * file.samplerate, "float32", always_2d=True)):
            if len(block) >= least_seconds * file.samplerate and block.mean(axis=1).std() > 0:
                yield soxr.resample(block.mean(axis=1), file.samplerate, RATE, "MQ")


def _range_db(voice: np.ndarray) -> float:
    powers = np.diff(voice[: len(voice) // 1024 * 1024].reshape(-1, 1024)[:, ::4]).var(axis=1) + 1e-15
    return float(10 * np.log10(np.quantile(powers, 0.9) / np.quantile(powers, 0.08)))


def _spectral_subtraction(voice: np.ndarray) -> np.ndarray:
    """Noise that comes and goes with a voice would give it away, and would be taught as part of it."""
    spectra = signal.stft(voice, nperseg=1024)[2]
    powers = ndimage.uniform_filter(spectra.real**2 + spectra.imag**2, 3).clip(1e-20)
    floor = ndimage.minimum_filter1d(ndimage.uniform_filter1d(powers, 8), 150) * 5
    return signal.istft(spectra * np.maximum(1 - floor / powers, 0.05))[1][: len(voice)]


def _trimmed(voice: np.ndarray) -> np.ndarray:
    """At unit power."""
    loud, margin = np.flatnonzero(np.abs(voice) > voice.std()), round(MARGIN_SECONDS * RATE)
    voice = voice[max(loud[0] - margin, 0) : loud[-1] + margin]
    return voice / voice.std()


def _prepared(sounds: DataSet, paths: Sequence[Path]) -> Iterator[tuple[np.ndarray, float]]:
    """The pieces that are of use, each with its dynamic range."""
    least_seconds = LEAST_EFFECT_SECONDS if sounds.kind == "effects" else LEAST_SECONDS
    pieces = (piece for path in paths for piece in _pieces(path, least_seconds))
    if sounds.kind not in ("speech", "words"):
        yield from ((piece, STUDIO_RANGE_DB) for piece in pieces)
        return
    joined, ranges_db = [], []
    for piece in pieces:
        if (range_db := STUDIO_RANGE_DB if sounds.studio else _range_db(piece)) > LEAST_RANGE_DB:
            joined.append(_trimmed(piece if range_db > CLEAN_RANGE_DB else _spectral_subtraction(piece)))
            ranges_db.append(range_db)
        if sum(map(len, joined)) > JOINED_SECONDS * RATE:
            yield np.concatenate(joined), min(ranges_db)
            joined, ranges_db = [], []


def _files(sounds: DataSet, folder: Path) -> list[Path]:
    paths = list(audio_files(folder / sounds.name))
    if len(paths) != sounds.files:
        raise ValueError(f"{folder / sounds.name} holds {len(paths)} audio files, but the recipe lists {sounds.files}.")
    return paths


def gather(data: Sequence[DataSet], folder: Path, work: Path) -> tuple[Path, str]:
    """Prepare the sets in `folder`, unless that is done. Returns a folder in `work`, and the files' SHA-256."""
    files, content = {sounds: _files(sounds, folder) for sounds in data}, hashlib.sha256()
    for path in (path for paths in files.values() for path in paths):
        content.update(path.read_bytes())
    uses = [(sounds.kind, sounds.share, sounds.studio) for sounds in data]
    place = work / f"corpus-{digest(content.hexdigest(), uses, source_digest('training/simulation/corpus.py'))}"
    if not (place / "index.npy").exists():
        place.mkdir(parents=True, exist_ok=True)
        index = _write_samples(files, place / "samples.pcm")
        with atomic_write(place / "index.npy") as draft, draft.open("wb") as file:
            np.save(file, index)
    return place, content.hexdigest()


def _write_samples(files: dict[DataSet, list[Path]], path: Path) -> np.ndarray:
    """Returns the pieces' index."""
    parts, written = [], 0
    with path.open("wb") as samples:
        for sounds, paths in files.items():
            rows = []
            for piece, range_db in _prepared(sounds, paths):
                samples.write(np.rint(piece * (32767 / np.abs(piece).max())).astype(np.int16).tobytes())
                rows.append((sounds.kind, False, len(piece), range_db, written, written := written + len(piece)))
            if not rows:
                raise ValueError(f"The set {sounds.name} holds no usable {sounds.kind}.")
            parts.append(part := np.array(rows, _INDEX))
            part["held_out"] = np.arange(len(part)) >= (1 - HELD_OUT) * len(part)
            part["weight"] *= sounds.share / part["weight"].sum()
    return np.concatenate(parts)


class Corpus:
    """The pieces for training, or those `held_out`. A kind that has none of those is served by the others."""

    def __init__(self, folder: Path, held_out: bool, least_range_db: float = 0) -> None:
        self._samples, index = np.memmap(folder / "samples.pcm", np.int16, "r"), np.load(folder / "index.npy")
        self._pieces = {}
        for kind, substitute in KINDS.items():
            pieces = index[index["kind"] == (kind if kind in index["kind"] else substitute)]
            chosen = pieces[(pieces["held_out"] == held_out) & (pieces["range_db"] >= least_range_db)]
            self._pieces[kind] = chosen if len(chosen) else pieces

    def piece(self, rng: Generator, kind: str) -> np.ndarray:
        pieces = self._pieces[kind]
        *_, start, stop = pieces[rng.choice(len(pieces), p=pieces["weight"] / pieces["weight"].sum())]
        return np.asarray(self._samples[start:stop])


open_corpus = functools.cache(Corpus)
