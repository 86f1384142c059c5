"""The audio files in a folder."""

import os
from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from aec.media.encoding.sndfile import CONTAINERS
from aec.media.reader import ResamplingReader
from aec.media.recording import probe
from aec.media.source import RAW_SUFFIXES

VIDEO_SUFFIXES = {
    *(".3gp", ".avi", ".flv", ".m2ts", ".m4v", ".mkv", ".mov", ".mp4"),
    *(".mpeg", ".mpg", ".mts", ".ogv", ".ts", ".webm", ".wmv"),
}
_COMPRESSED = "aac", "ac3", "amr", "ape", "m4a", "m4b", "mka", "mp2", "weba", "webm", "wma", "wv"
AUDIO_SUFFIXES = {f".{extension}" for extension in (*CONTAINERS, *_COMPRESSED)} - {*RAW_SUFFIXES}


def audio_files(folder: Path, suffixes: Collection[str] = AUDIO_SUFFIXES) -> Iterator[Path]:
    """Those in `folder` and below, in order. Hidden files and folders, such as a Mac's ._ files, are left out."""
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder. Check its name.")
    for parent, folders, names in os.walk(folder, onerror=_refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(names):
            if not name.startswith(".") and Path(name).suffix.lower() in suffixes:
                yield Path(parent, name)


def _refuse(error: OSError) -> None:
    raise error


def read_sounds(folder: Path, rate: int, max_files: int, max_seconds: float) -> list[np.ndarray]:
    """The start of each sound of a second or more, in mono, from at most `max_files` evenly spread files."""
    paths, sounds = list(audio_files(folder)), []
    for path in paths[:: max(1, -(-len(paths) // max_files))]:
        recording = probe(path)
        reader = ResamplingReader(recording, rate, recording.mono_mix())
        samples = reader.read(0, min(reader.frames, round(max_seconds * rate)))[:, 0]
        if len(samples) >= rate and samples.std() > 0:
            sounds.append(samples)
    if not sounds:
        raise ValueError(f"{folder} holds no sound of a second or more.")
    return sounds
