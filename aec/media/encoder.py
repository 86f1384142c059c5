"""Writing audio in the format that a file's name asks for."""

import contextlib
import errno
import io
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soundfile

from aec.media.recording import Recording, is_float
from aec.media.source import RAW_SUFFIXES, native_name

_ALIASES = {
    "aif": "AIFF",
    "aifc": "AIFF",
    "bwf": "WAV",
    "wave": "WAV",
    "oga": "OGG",
    "opus": "OGG",
    "snd": "AU",
    "pcm": "RAW",
}
_UNUSABLE = ("SD2", "XI")  # a second file for the header, and a fixed rate
CONTAINERS = {
    extension: container
    for extension, container in ({name.lower(): name for name in soundfile.available_formats()} | _ALIASES).items()
    if container not in _UNUSABLE
}
MUXED = ("m4a", "m4v", "mka", "mkv", "mov", "mp4", "webm")  # FFmpeg writes these
_UNLIMITED = ("AU", "CAF", "FLAC", "MP3", "OGG", "RAW", "RF64", "W64")
MAX_SMALL_BYTES = (1 << 32) - (1 << 16)  # the other containers count bytes in 32 bits
_SAMPLE_BYTES = {"DOUBLE": 8, "FLOAT": 4, "PCM_32": 4, "PCM_24": 3, "PCM_S8": 1, "PCM_U8": 1, "ULAW": 1, "ALAW": 1}
_FINE = ("DOUBLE", "FLOAT", "PCM_32", "PCM_24", "ALAC_20", "ALAC_24", "ALAC_32")  # over 16 bits


def can_write(path: Path) -> bool:
    return path.suffix[1:].lower() in (*CONTAINERS, *MUXED)


def check_format(path: Path) -> None:
    if not can_write(path):
        raise ValueError(
            f"The name {path} does not end in a format that can be written. End it in .wav, .flac, .m4a, .ogg, .opus, "
            ".mp3, .aiff, .caf, .w64 or .pcm, or for a video in .mp4, .mov, .mkv or .webm."
        )


def encoder(
    draft: Path, path: Path, like: Recording, warn: Callable[[str], None]
) -> contextlib.AbstractContextManager[Callable[[np.ndarray], None]]:
    """Gives a function that appends a block to `draft`, in `path`'s format and otherwise `like`."""
    if path.suffix[1:].lower() not in MUXED:
        return _sndfile_encoder(draft, path, like)
    from aec.media.muxer import muxer

    return muxer(draft, path, like, warn)


@contextlib.contextmanager
def _sndfile_encoder(draft: Path, path: Path, like: Recording) -> Iterator[Callable[[np.ndarray], None]]:
    with _open(draft, path, like) as file:

        def write(block: np.ndarray) -> None:
            block = block * np.float32(like.full_scale) if is_float(file.subtype) else np.clip(block, -1, 1)
            try:
                file.write(block)
            except (soundfile.LibsndfileError, AssertionError) as error:  # soundfile asserts the count
                _check_room(draft)
                raise OSError(errno.EIO, str(error) or "the encoder failed") from None

        yield write
    _check_room(draft)


def encode(samples: np.ndarray, rate: int, container: str) -> bytes:
    """A short file's content."""
    content = io.BytesIO()
    soundfile.write(content, np.clip(samples, -1, 1), rate, format=container)
    return content.getvalue()


def _open(draft: Path, path: Path, like: Recording) -> soundfile.SoundFile:
    container = CONTAINERS[path.suffix[1:].lower()]
    for subtype in _subtypes(path, like):
        if not soundfile.check_format(container, subtype):
            continue
        size = like.frames * like.channels * _SAMPLE_BYTES.get(subtype, 2)
        if size > MAX_SMALL_BYTES and container in ("WAV", "WAVEX"):
            container = "RF64"
        if size > MAX_SMALL_BYTES and container not in _UNLIMITED:
            raise ValueError(f"{path} would pass its format's limit of 4 GiB. End its name in .wav or .flac.")
        with contextlib.suppress(soundfile.LibsndfileError, ValueError):
            return soundfile.SoundFile(native_name(draft), "w", like.rate, like.channels, subtype, format=container)
    _check_room(draft)
    raise ValueError(f"The format of {path} cannot hold {like.channels} channel(s) at {like.rate} Hz. Use .wav.")


def _subtypes(path: Path, like: Recording) -> list[str]:
    """Sample formats, best first."""
    if path.suffix.lower() == ".opus":
        return ["OPUS"]
    if path.suffix.lower() in RAW_SUFFIXES:
        return ["PCM_16"]
    return [
        like.form.subtype,
        "PCM_24" if like.form.subtype in _FINE else "PCM_16",
        "PCM_16",
        "VORBIS",
        "MPEG_LAYER_III",
    ]


def _check_room(draft: Path) -> None:
    """Raise the system's error if the file cannot grow. libsndfile hides it, and on closing ignores it."""
    with draft.open("ab", buffering=0) as file:
        size = file.tell()
        file.write(b"\0")
        file.truncate(size)
