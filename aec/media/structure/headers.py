"""Finding the audio behind a header that its recorder never finished.

A recorder fills in the sizes when it closes the file, or every few seconds. If it is killed, or a WAV file
outgrows 4 GiB, the header claims less audio than there is, and libsndfile believes it.
"""

import re
import struct
from typing import IO, NamedTuple

from aec.media.structure.file_slice import Patches, read_at

MAX_CHUNKS = 1000
# What may follow the audio without being a chunk.
_TAGS = re.compile(rb"ID3[\x02-\x04]\x00|TAG.{125}\Z|APETAGEX", re.DOTALL)
_CHUNK_NAME = re.compile(rb"[A-Za-z_][ -~]{3}")
_MAX_PADDING = 8  # bytes after the last chunk that are not taken for audio


class _Layout(NamedTuple):
    """How a container strings its chunks together."""

    first_chunk: int
    header: struct.Struct  # a chunk's name and size
    audio: bytes  # the name of the chunk that holds it
    alignment: int = 2
    overhead: int = 0  # the part of a chunk's size that is its own header


_LAYOUTS = {
    b"RIFF": _Layout(12, struct.Struct("<4sI"), b"data"),
    b"RIFX": _Layout(12, struct.Struct(">4sI"), b"data"),
    b"RF64": _Layout(12, struct.Struct("<4sI"), b"data"),
    b"FORM": _Layout(12, struct.Struct(">4sI"), b"SSND"),
    b"caff": _Layout(8, struct.Struct(">4sQ"), b"data", alignment=1),
    b"riff": _Layout(40, struct.Struct("<4s12xQ"), b"data", alignment=8, overhead=24),
}
_RF64_SIZE = 28  # the offset of the audio's size, in the ds64 chunk
_AU_SIZE = 8
_FLAC_COUNT = 21  # the offset of the byte in whose lower half the count of samples begins


class Audio(NamedTuple):
    """Where a header says that the samples are."""

    start: int
    end: int | None  # None if the header has a mark for "unknown"
    complete: bool  # whether they do end there


def find_audio(file: IO[bytes], start: int, end: int) -> Audio | None:
    """In the WAV, AIFF, CAF, W64 or AU file between those offsets."""
    magic = read_at(file, start, 4)
    if magic == b".snd":  # nothing follows the audio in this format
        offset, size = (int.from_bytes(read_at(file, start + at, 4)) for at in (4, _AU_SIZE))
        return Audio(start + offset, None if _is_unknown(size) else start + offset + size, False)
    layout = _LAYOUTS.get(magic)
    found = _find_chunk(file, layout, start + layout.first_chunk, end) if layout else None
    if not layout or not found:
        return None
    offset, size = found
    if magic == b"RF64":
        size = int.from_bytes(read_at(file, start + _RF64_SIZE, 8), "little")
    complete = offset + size <= end and _audio_ends_at(file, layout, start, offset + size, end)
    return Audio(offset, None if _is_unknown(size) and not complete else offset + size, complete)


def find_patches(file: IO[bytes], start: int, end: int) -> Patches:
    """What makes the header at `start` cover all of the audio up to `end`: nothing, if it does."""
    magic, audio = read_at(file, start, 4), find_audio(file, start, end)
    if magic == b"fLaC":  # a count of 0 is "unknown"
        count = read_at(file, start + _FLAC_COUNT, 1)
        return {start + _FLAC_COUNT: bytes(byte & 0xF0 for byte in count) + bytes(4)}
    if not audio or audio.complete:
        return {}
    if magic == b".snd":
        return {start + _AU_SIZE: b"\xff" * 4}
    layout, size = _LAYOUTS[magic], end - audio.start
    if magic == b"RF64":
        return {start + _RF64_SIZE: struct.pack("<Q", size)}
    order, width = layout.header.format[0], layout.header.format[-1]
    if magic in (b"RIFF", b"RIFX") and size >= 1 << 32:
        # libsndfile takes these two sizes to mean "up to the end of the file".
        return {start + 4: struct.pack(order + "I", 8), audio.start - 4: bytes(4)}
    field = struct.Struct(order + width)
    return {audio.start - field.size: field.pack(min(size + layout.overhead, (1 << 8 * field.size) - 1))}


def flac_frames(file: IO[bytes], start: int) -> int:
    """The length that a FLAC header claims, or 0."""
    return int.from_bytes(read_at(file, start + _FLAC_COUNT, 5)) % (1 << 36)


def _is_unknown(size: int) -> bool:
    """Programs that write to a pipe put a size near the largest that a signed or unsigned field holds."""
    return 0x7F000000 <= size <= 0x80000100 or 0xFFFF0000 <= size < 1 << 32 or size >= 1 << 62


def _find_chunk(file: IO[bytes], layout: _Layout, offset: int, end: int) -> tuple[int, int] | None:
    """The offset and the claimed size of the audio chunk's content."""
    for _ in range(MAX_CHUNKS):
        if offset + layout.header.size > end:
            break
        name, size = layout.header.unpack(read_at(file, offset, layout.header.size))
        offset, size = offset + layout.header.size, max(0, size - layout.overhead)
        if name == layout.audio:
            return offset, size
        offset += size + -size % layout.alignment
    return None


def _audio_ends_at(file: IO[bytes], layout: _Layout, origin: int, end: int, length: int) -> bool:
    """Whether the file's end, a tag or another chunk is there. Some writers leave out the padding."""
    if length - end <= _MAX_PADDING:
        return True
    for offset in (end, end + -(end - origin) % layout.alignment):
        following = read_at(file, offset, 256)
        if _TAGS.match(following):
            return True
        if len(following) >= layout.header.size:
            name, size = layout.header.unpack_from(following)
            if _CHUNK_NAME.match(name) and offset + size <= length:
                return True
    return False
