"""Writing audio in the format that a file's name asks for, and otherwise like the recording that it came from."""

import contextlib
import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from aec.media.decoding.decoder import open_first, parts_of
from aec.media.encoding.coding import bits_of, coding_of
from aec.media.encoding.limiter import Limiter
from aec.media.encoding.sndfile import CONTAINERS, ogg_codec, sndfile_writer, subtype_for
from aec.media.metadata.transfer import copy_metadata, lost_metadata
from aec.media.outputs import Output
from aec.media.recording import Recording, is_float, probe
from aec.media.source import RAW_SUFFIXES, Raw, Source
from aec.support.notice import Notice, Warn

MUXED = ("m4a", "m4v", "mka", "mkv", "mov", "mp4", "webm")  # FFmpeg writes these
NOTABLE_DB = 1  # by which the sound is turned down
_LOSSY = "MPEG_LAYER_III", "OPUS", "VORBIS"


def can_write(path: Path) -> bool:
    return path.suffix[1:].lower() in (*CONTAINERS, *MUXED)


def check_format(path: Path) -> None:
    if not can_write(path):
        raise ValueError(
            f"The name {path} does not end in a format that can be written. End it in .wav, .flac, .m4a, .ogg, .opus, "
            ".mp3, .aiff, .caf, .w64 or .pcm, or for a video in .mp4, .mov, .mkv or .webm."
        )


@contextlib.contextmanager
def writer(
    output: Output,
    like: Recording,
    warn: Warn,
    *,
    far: Recording | None = None,
    channels: int | None = None,
    metadata: bool = True,
) -> Iterator[Callable[[np.ndarray], None]]:
    """Gives a function that appends a block, on the scale of `like.blocks()`. What cannot be kept gets a warning.

    Args:
        far: If this and `like` are in one video, and the output is a video, it plays their sum.
        channels: Of the blocks, if not those of `like`.
        metadata: Copy the tags, cover, chapters and timecode of `like`'s file.
    """
    path, coding = output.path, coding_of(like, channels or like.channels)
    lost: list[str] = []
    write: Callable[[np.ndarray], None]
    with contextlib.ExitStack() as stack:
        if muxed := ogg_codec(path, coding) or path.suffix[1:].lower() in MUXED:
            from aec.media.encoding.muxer import Muxer

            muxer = stack.enter_context(Muxer(output, like, coding, far, metadata, warn))
            write, subtype, lost = muxer.write, muxer.subtype, muxer.lost
        else:
            write, subtype = stack.enter_context(sndfile_writer(output, coding, like.frames)), subtype_for(path, coding)
        if is_float(subtype):
            yield lambda block: write(block * np.float32(like.full_scale))
        else:
            limiter = Limiter(coding.rate, coding.channels)
            yield lambda block: write(limiter(block))
            write(limiter(np.zeros((0, coding.channels)), last=True))
            _warn_of_level(path, like.full_scale, limiter.least_gain, warn)
    container = None if muxed else CONTAINERS[path.suffix[1:].lower()]
    if metadata and container:
        copy_metadata(like, coding, output.draft, container)
    if metadata:
        lost += lost_metadata(like, coding, output.draft, container)
    precision = 24 if coding.subtype == "FLOAT" else coding.bits  # its other bits are for the level
    if subtype and subtype not in _LOSSY and bits_of(subtype) < precision:
        lost.append(f"its depth of {coding.bits} bits (it has {bits_of(subtype)})")
    if lost:
        warn(Notice("not_copied", f"{path} could not keep all that {like.source} has. It lacks {'; '.join(lost)}."))


def _warn_of_level(path: Path, full_scale: float, least_gain: float, warn: Warn) -> None:
    whole_db, peaks_db = 20 * np.log10([full_scale, 1 / least_gain])
    parts = [f"all of it by {whole_db:.0f} dB"] * (full_scale > 1)
    parts += [f"its peaks by up to {peaks_db:.0f} dB"] * int(peaks_db >= NOTABLE_DB)
    if parts:
        text = f"The sound would have clipped in {path}, so it was turned down: {', and '.join(parts)}."
        warn(Notice("turned_down", text))


def read_back(
    output: Output, like: Recording, name: str, channels: int | None = None, far: Recording | None = None
) -> Recording:
    """What `writer` was given with the same arguments, as the draft holds it. Messages call it `name`."""
    raw = Raw(like.rate, channels or like.channels) if output.path.suffix.lower() in RAW_SUFFIXES else None
    source = Source(output.draft, name, raw=raw)
    with open_first(source, parts_of(source)) as reader:
        behind_a_mix = bool(far and far.is_beside(like) and reader.tracks > 1)
    return probe(replace(source, track=int(behind_a_mix)))


def encode(samples: np.ndarray, rate: int, container: str) -> bytes:
    """A short file's content."""
    content = io.BytesIO()
    soundfile.write(content, np.clip(samples, -1, 1), rate, format=container)
    return content.getvalue()
