"""Writing WAV, FLAC, MP3, Ogg and their kin, through libsndfile."""

import contextlib
import errno
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from aec.media.decoding.events import OPUS_RATES
from aec.media.encoding.coding import Coding, quantised
from aec.media.metadata import riff
from aec.media.outputs import Output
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
_UNLIMITED = ("AU", "CAF", "FLAC", "MP3", "OGG", "RAW", "RF64", "W64")
MAX_SMALL_BYTES = (1 << 32) - (1 << 16)  # the other containers count bytes in 32 bits
_SAMPLE_BYTES = {"DOUBLE": 8, "FLOAT": 4, "PCM_32": 4, "PCM_24": 3, "PCM_S8": 1, "PCM_U8": 1, "ULAW": 1, "ALAW": 1}
# For each count of channels, the one in WAV's order that Vorbis stores at each place. Decoders undo it.
_VORBIS_ORDERS = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 4, 5, 3],
    7: [0, 2, 1, 5, 6, 4, 3],
    8: [0, 2, 1, 6, 7, 4, 5, 3],
}
_VORBIS_SUBWOOFER_RATES = range(40000, 70001)  # at these, libvorbis keeps only the bass of one channel in six
_MP3_BIT_RATES = {32000: (32000, 320000), 16000: (8000, 160000), 0: (8000, 64000)}  # the range from each sample rate on
_LAME_TAG_BYTES = 208  # at a constant bit rate, a smaller frame may not hold the tag that keeps an MP3 in time
_OPUS_BIT_RATES = 6000, 256000  # of a channel


def subtype_for(path: Path, coding: Coding) -> str:
    """The nearest sample format that `path`'s format has."""
    if path.suffix.lower() == ".opus":
        return "OPUS"
    if path.suffix.lower() in RAW_SUFFIXES:
        return "PCM_16"
    wanted = [coding.subtype, *["PCM_24"] * (coding.bits > 16), "PCM_16", "VORBIS", "MPEG_LAYER_III"]
    container = CONTAINERS[path.suffix[1:].lower()]
    if coding.codec == "alac" and coding.channels <= 2:  # libsndfile would not put more in ALAC's order
        wanted.insert(0, f"ALAC_{coding.bits}")
    if container != "MP3":  # libsndfile only claims to write it in WAV
        wanted = [subtype for subtype in wanted if subtype != "MPEG_LAYER_III"]
    return next((subtype for subtype in wanted if soundfile.check_format(container, subtype)), "PCM_16")


def ogg_codec(path: Path, coding: Coding) -> str | None:
    """FFmpeg's codec for an Ogg file that libsndfile would spoil.

    It has no FLAC in Ogg, and of surround sound it would take a channel for a subwoofer's, or misplace it.
    """
    if CONTAINERS.get(path.suffix[1:].lower()) != "OGG" or coding.channels > 8:
        return None
    if subtype_for(path, coding) == "OPUS":
        return "opus" if coding.channels > 2 and coding.rate in OPUS_RATES else None
    spoiled = coding.channels == 6 and coding.rate in _VORBIS_SUBWOOFER_RATES and coding.codec != "vorbis"
    return "flac" if spoiled or (coding.codec == "flac" and CONTAINERS.get(coding.suffix[1:]) == "OGG") else None


@contextlib.contextmanager
def sndfile_writer(output: Output, coding: Coding, frames: int) -> Iterator[Callable[[np.ndarray], None]]:
    """Gives a function that appends a block. There will be so many `frames` in all."""
    with _open(output, coding, frames) as file:
        container, subtype = file.format, file.subtype
        order = _VORBIS_ORDERS.get(coding.channels) if subtype == "VORBIS" else None

        def write(block: np.ndarray) -> None:
            try:
                file.write(quantised(block[:, order] if order else block, subtype))
            except (soundfile.LibsndfileError, AssertionError) as error:  # soundfile asserts the count
                _check_room(output.draft)
                raise OSError(errno.EIO, str(error) or "the encoder failed") from None

        yield write
    _check_room(output.draft)
    if coding.speakers and container in riff.CONTAINERS:
        riff.set_channel_mask(output.draft, coding.mask)


def _open(output: Output, coding: Coding, frames: int) -> soundfile.SoundFile:
    (draft, path), (rate, channels) = output, coding[:2]
    container = CONTAINERS[path.suffix[1:].lower()]
    container = "WAVEX" if container == "WAV" and coding.speakers else container
    for subtype in dict.fromkeys([subtype_for(path, coding), subtype_for(path, coding._replace(subtype="PCM_16"))]):
        size = frames * channels * _SAMPLE_BYTES.get(subtype, 2)
        if size > MAX_SMALL_BYTES and container in riff.CONTAINERS:
            container = "RF64"
        if size > MAX_SMALL_BYTES and container not in _UNLIMITED:
            raise ValueError(f"{path} would pass its format's limit of 4 GiB. End its name in .wav or .flac.")
        with contextlib.suppress(soundfile.LibsndfileError, ValueError):
            options = _compression(subtype, coding)
            return soundfile.SoundFile(native_name(draft), "w", rate, channels, subtype, format=container, **options)
    _check_room(draft)
    raise ValueError(f"The format of {path} cannot hold {channels} channel(s) at {rate} Hz. Use .wav.")


def _compression(subtype: str, coding: Coding) -> dict[str, Any]:
    """libsndfile takes no bit rate, but a level from 0, for the highest, to just under 1."""
    if subtype == "MPEG_LAYER_III":
        span = next(span for rate, span in _MP3_BIT_RATES.items() if coding.rate >= rate)
        frame_bytes = coding.bit_rate("mp3") / 8 * (1152 if coding.rate >= 32000 else 576) / coding.rate
        mode = "CONSTANT" if frame_bytes >= _LAME_TAG_BYTES else "AVERAGE"
        return {"compression_level": np.interp(coding.bit_rate("mp3"), span, (0.999, 0)), "bitrate_mode": mode}
    if subtype == "OPUS":
        return {"compression_level": np.interp(coding.bit_rate("opus") / coding.channels, _OPUS_BIT_RATES, (1, 0))}
    if subtype == "VORBIS":
        wanted = coding.bit_rate("vorbis")
        return {"compression_level": min(np.linspace(0, 1, 11), key=lambda x: abs(_vorbis_rate(coding, x) - wanted))}
    return {}


def _vorbis_rate(coding: Coding, level: float) -> int:
    """The nominal bit rate, which only the encoder's header tells."""
    file = io.BytesIO()
    soundfile.write(file, np.zeros((1, coding.channels)), coding.rate, format="OGG", compression_level=level)
    return int.from_bytes(file.getvalue().partition(b"\x01vorbis")[2][13:17], "little", signed=True)


def _check_room(draft: Path) -> None:
    """Raise the system's error if the file cannot grow. libsndfile hides it, and on closing ignores it."""
    with draft.open("ab", buffering=0) as file:
        size = file.tell()
        file.write(b"\0")
        file.truncate(size)
