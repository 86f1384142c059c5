"""Opening files with FFmpeg's libraries, so that they touch that file and nothing else.

PyAV takes a tenth of a second to import: import this module, and those that do, only when they are needed.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition, Stream

from aec.media.structure.parts import Part

# Those that hold their own data. Playlists, concat scripts and patterns of names lead to other files and hosts.
FORMATS = (
    "aac,ac3,aiff,amr,ape,asf,au,avi,caf,dsf,dss,dts,dv,eac3,flac,flv,live_flv,loas,matroska,mov,mp3,mpc,mpc8,"
    "mpeg,mpegts,mxf,nistsphere,nut,ogg,rm,tak,truehd,tta,voc,w64,wav,wtv,wv"
)
_DEMUXERS = {"mp3": "mp3", "adts": "aac", "mp4": "mov", "matroska": "matroska", "ogg": "ogg", "flac": "flac"}
AAC_PRIMINGS = 1024, 2048, 2112  # samples that the common encoders put before the sound
STAMP_S = 0.0015  # timestamps may be rounded to milliseconds
# Before version 19, PyAV refuses a file whose tags are not UTF-8, unless it is told otherwise.
_MAJOR_VERSION = int(av.__version__.partition(".")[0])
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "surrogateescape"} if _MAJOR_VERSION < 19 else {}


def url(path: Path) -> str:
    """With the protocol spelled out, no name is taken for one."""
    return f"file:{path.absolute()}"


def open_part(path: Path, part: Part) -> InputContainer:
    return av.open(
        f"subfile,,start,{part.start},end,{part.end},,:{url(path)}",
        format=_DEMUXERS.get(part.format),
        container_options={"protocol_whitelist": "subfile,file", "format_whitelist": FORMATS},
        **_LENIENT_TAGS,
    )


def packets(container: InputContainer) -> Iterator[av.Packet]:
    """Those of all streams, without the empty ones by which PyAV flushes decoders at the end."""
    return itertools.takewhile(
        lambda packet: packet.size or packet.pos is not None or packet.dts is not None, container.demux()
    )


def pictures(container: InputContainer) -> list[Stream]:
    """Its moving ones: cover art does not count."""
    return [stream for stream in container.streams.video if not stream.disposition & Disposition.attached_pic]


def origin_s(container: InputContainer) -> tuple[float | None, bool]:
    """The timestamp at which the recording begins, and whether what comes before it is an encoder's priming.

    Where a container cannot mark AAC's priming, writers start the picture that much later instead. The origin is
    None for a lone sound, which begins with its first sample.
    """
    shown = [start for stream in pictures(container) if (start := _start_s(stream)) is not None]
    heard = {stream: start for stream in container.streams.audio if (start := _start_s(stream)) is not None}
    if len(shown) + len(heard) < 2:
        return None, False
    if shown and heard:
        first = min(heard, key=heard.__getitem__)
        lead_s, codec = min(shown) - heard[first], first.codec_context
        if (
            codec
            and codec.name == "aac"
            and any(abs(lead_s * codec.rate - n) < STAMP_S * codec.rate for n in AAC_PRIMINGS)
        ):
            return min(shown), True
    return min([*shown, *heard.values()]), False


def _start_s(stream: Stream) -> float | None:
    return None if stream.start_time is None or not stream.time_base else float(stream.start_time * stream.time_base)
