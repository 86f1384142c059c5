"""Cutting a file into the files that were joined to make it. Nearly always, there is one."""

import io
import re
from collections.abc import Callable
from typing import IO, NamedTuple

from aec.media.structure import scanners
from aec.media.structure.file_slice import read_at
from aec.media.structure.tags import after_tags, before_tags

HARMLESS_BYTES = 256  # after a file's end: too few to be audio that anyone would miss
SCAN_BYTES = 1 << 20
INDEX_BYTES, INDEX_SHARE = 1 << 14, 0.005  # together, the most that any format keeps after its last packet
FRAMES_IN_A_ROW = 3  # the few fixed bits of one frame's header turn up in any data


class Part(NamedTuple):
    format: str  # a key of `_SCANNERS`, or "" for any other
    start: int
    end: int
    damage_at: int | None = None  # the offset from which it is damaged or missing

    def goes_on_after(self, reached: int) -> bool:
        """Whether a reader that has stopped there left something out. Only for a part that could not be scanned."""
        return not self.format and self.end - reached > INDEX_BYTES + INDEX_SHARE * self.end


_SIGNATURES = {
    "chunks": rb"(?:RIFF|RIFX|RF64)....WAVE|FORM....AIF[FC]|caff\0\x01\0\0|riff\x2e\x91\xcf\x11|\.snd\0\0.{6}\0\0\0",
    "flac": rb"fLaC[\0\x80]\0\0\x22",
    "ogg": rb"OggS\0\x02\0{8}",
    "mp4": rb"\0\0\0.ftyp[ -~]{4}",
    "matroska": rb"\x1a\x45\xdf\xa3.{3,48}(?:webm|matroska)",
    "avi": rb"RIFF....AVI ",
    "flv": rb"FLV\x01.\0\0\0\x09",
    "opaque": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11|#!AMR(?:-WB)?\n",  # ASF and AMR
}
# What a search looks for, as that is far quicker than a pattern: a piece of each signature, and its offset.
_ANCHORS = {b"WAVE": 8, b"AVI ": 8, b"ftyp": 4} | dict.fromkeys(
    [*b"FORM caff riff .snd fLaC OggS\0\x02 \x1a\x45\xdf\xa3 FLV\x01 \x30\x26\xb2\x75 #!AMR ID3".split()], 0
)
_FRAMES = {"mp3": scanners.mp3_frame, "adts": scanners.adts_frame}
_SCANNERS = {
    "chunks": scanners.chunks,
    "flac": scanners.flac,
    "ogg": scanners.ogg,
    "mp4": scanners.mp4,
    "matroska": scanners.matroska,
    "avi": scanners.avi,
    "flv": scanners.flv,
    "opaque": scanners.opaque,
    "mp3": scanners.mp3,
    "adts": scanners.adts,
}
OPEN_ENDED = "chunks", "flac", "opaque"  # whatever follows their headers may be audio


def find_parts(file: IO[bytes]) -> list[Part]:
    size = file.seek(0, io.SEEK_END)
    if not _format_at(file, 0, size):
        return [Part("", 0, before_tags(file, size))]
    parts, following = [], 0
    while following < size:
        name, start = _format_at(file, following, size), after_tags(file, following)
        last, stop, finished = _SCANNERS[name](file, start, size)
        adjoins = stop == size or (start < stop < size and _format_at(file, stop, size))
        end = following = stop if adjoins else _next_file(file, last + 1, size)
        if not finished or stop > end:
            parts.append(Part(name, start, end, damage_at=stop))
        elif name in OPEN_ENDED:
            parts.append(Part(name, start, end))
        elif end - after_tags(file, stop) > HARMLESS_BYTES:
            parts.append(Part(name, start, end, damage_at=stop))
        else:
            parts.append(Part(name, start, stop))
    return parts


def has_signature(file: IO[bytes]) -> bool:
    """Whether it begins in a way that raw samples never do."""
    return after_tags(file, 0) > 0 or bool(_signed(file, 0))


def format_of(head: bytes) -> str:
    """That of a stream which begins with these 64 bytes or more, by its signature. Empty for raw samples."""
    file = io.BytesIO(head)
    return _signed(file, 0) or ("mp3" if after_tags(file, 0) else "")


def _format_at(file: IO[bytes], offset: int, size: int) -> str:
    offset = after_tags(file, offset)
    framed = (name for name, frame in _FRAMES.items() if _frames_follow(file, offset, size, frame))
    return _signed(file, offset) or next(framed, "")


def _signed(file: IO[bytes], offset: int) -> str:
    head = read_at(file, offset, 64)
    return next((name for name, signature in _SIGNATURES.items() if re.match(signature, head, re.DOTALL)), "")


def _frames_follow(file: IO[bytes], offset: int, size: int, frame: Callable[[bytes], int]) -> bool:
    for _ in range(FRAMES_IN_A_ROW):
        if not (length := frame(read_at(file, offset, 8))):
            return False
        offset += length
    return offset <= size


def _next_file(file: IO[bytes], offset: int, size: int) -> int:
    """Where one begins, from `offset` on, or else `size`."""
    for first in range(offset, size, SCAN_BYTES):
        block = read_at(file, first, SCAN_BYTES + 16)
        starts = []
        for anchor, lead in _ANCHORS.items():
            found = block.find(anchor, lead)
            while found >= 0 and not _format_at(file, first + found - lead, size):
                found = block.find(anchor, found + 1)
            starts += [first + found - lead] if found >= 0 else []
        if starts:
            return min(starts)
    return size
