"""Writing audio in the format that a file's name asks for."""

import contextlib
import errno
import io
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import soundfile

from aec.media.decoding.events import OPUS_RATES
from aec.media.metadata.transfer import copy_metadata
from aec.media.outputs import Output
from aec.media.recording import Recording, is_float, probe
from aec.media.source import RAW_SUFFIXES, Raw, Source, native_name
from aec.support.notice import Notice, Warn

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
# For each count of channels, the one in WAV's order that Vorbis stores at each place. Decoders undo it.
_VORBIS_ORDERS = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 4, 5, 3],
    7: [0, 2, 1, 5, 6, 4, 3],
    8: [0, 2, 1, 6, 7, 4, 5, 3],
}
_VORBIS_SUBWOOFER_RATES = range(40000, 70001)  # at these, libvorbis keeps only the bass of one channel in six


def can_write(path: Path) -> bool:
    return path.suffix[1:].lower() in (*CONTAINERS, *MUXED)


def check_format(path: Path) -> None:
    if not can_write(path):
        raise ValueError(
            f"The name {path} does not end in a format that can be written. End it in .wav, .flac, .m4a, .ogg, .opus, "
            ".mp3, .aiff, .caf, .w64 or .pcm, or for a video in .mp4, .mov, .mkv or .webm."
        )


def writer(
    output: Output,
    like: Recording,
    warn: Warn,
    *,
    far: Recording | None = None,
    channels: int | None = None,
    metadata: bool = True,
) -> contextlib.AbstractContextManager[Callable[[np.ndarray], None]]:
    """Gives a function that appends a block to `output`, which is otherwise `like`."""
    like = like if channels in (None, like.channels) else like.pick(range(channels or 1))
    return encoder(*output, like, lambda text: warn(Notice("not_copied", text)), metadata=metadata)


def encoder(
    draft: Path, path: Path, like: Recording, warn: Callable[[str], None], *, metadata: bool = True
) -> contextlib.AbstractContextManager[Callable[[np.ndarray], None]]:
    """Gives a function that appends a block to `draft`, in `path`'s format and otherwise `like`.

    With `metadata`, the file also gets what its format can hold of the tags, chapters and timecode of `like`'s file.
    """
    codec = _surround_ogg_codec(path, like)
    if not codec and path.suffix[1:].lower() not in MUXED:
        return _sndfile_encoder(draft, path, like, warn, metadata)
    from aec.media.muxer import muxer

    return muxer(draft, path, like, warn, metadata, codec)


def _surround_ogg_codec(path: Path, like: Recording) -> str | None:
    """FFmpeg's encoder for an Ogg file in which libsndfile would take a channel for a subwoofer's, or misplace it."""
    if CONTAINERS.get(path.suffix[1:].lower()) != "OGG" or not 3 <= like.channels <= 8:
        return None
    if _subtypes(path, like)[0] == "OPUS":
        return "libopus" if like.rate in OPUS_RATES else None
    return "flac" if like.channels == 6 and like.rate in _VORBIS_SUBWOOFER_RATES else None


@contextlib.contextmanager
def _sndfile_encoder(
    draft: Path, path: Path, like: Recording, warn: Callable[[str], None], metadata: bool
) -> Iterator[Callable[[np.ndarray], None]]:
    with _open(draft, path, like) as file:
        container, subtype = file.format, file.subtype
        order = _VORBIS_ORDERS.get(like.channels) if subtype == "VORBIS" else None

        def write(block: np.ndarray) -> None:
            try:
                file.write(_samples(block[:, order] if order else block, subtype, like.full_scale))
            except (soundfile.LibsndfileError, AssertionError) as error:  # soundfile asserts the count
                _check_room(draft)
                raise OSError(errno.EIO, str(error) or "the encoder failed") from None

        yield write
    _check_room(draft)
    if metadata:
        copy_metadata(like, draft, container, warn)


def _samples(block: np.ndarray, subtype: str, full_scale: float) -> np.ndarray:
    """As libsndfile is to get them. Its own conversion to integers is slow, and rounds down."""
    if is_float(subtype):
        return block * np.float32(full_scale)
    if subtype not in ("PCM_16", "PCM_24"):
        return np.clip(block, -1, 1)
    steps = 1 << (15 if subtype == "PCM_16" else 23)
    scaled = np.multiply(block, steps, dtype=np.float32)
    np.rint(scaled, out=scaled).clip(-steps, steps - 1, out=scaled)
    return scaled.astype(np.int16) if subtype == "PCM_16" else scaled.astype(np.int32) << 8


def read_back(output: Output, like: Recording, name: str, channels: int | None = None) -> Recording:
    """What `writer` was given, as the draft holds it. Messages call it `name`."""
    raw = Raw(like.rate, channels or like.channels) if output.path.suffix.lower() in RAW_SUFFIXES else None
    return probe(Source(output.draft, name, raw=raw))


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
