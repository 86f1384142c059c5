"""Finding the audio behind a header that its recorder never finished.

A recorder fills in the sizes when it closes the file, or every few seconds. If it is killed, or a WAV file
outgrows 4 GiB, the header claims less audio than there is, and libsndfile believes it.
"""

import io
import re
import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

MAX_CHUNKS = 1000
Patches = dict[int, bytes]  # the bytes to show at each offset, in place of the file's own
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


class PatchedFile(io.FileIO):
    """A file that reads as if `patches` had been written to it."""

    def __init__(self, path: Path, patches: Patches) -> None:
        super().__init__(path)
        self._bytes = {start + i: byte for start, patch in patches.items() for i, byte in enumerate(patch)}

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        count = super().readinto(buffer) or 0
        view = memoryview(buffer)
        for offset, byte in self._bytes.items():
            if start <= offset < start + count:
                view[offset - start] = byte
        return count


def find_patches(file: BinaryIO) -> Patches:
    """What makes the header cover all of the audio: nothing, if it does."""
    length = file.seek(0, io.SEEK_END)
    magic = _read(file, 0, 4)
    if magic == b".snd":
        return {_AU_SIZE: b"\xff" * 4}  # "unknown": nothing follows the audio in this format
    layout = _LAYOUTS.get(magic)
    found = _find_audio(file, layout, length) if layout else None
    if not layout or not found:
        return {}
    start, size = found
    if magic == b"RF64":
        size = int.from_bytes(_read(file, _RF64_SIZE, 8), "little")
    if start + size <= length and _audio_ends_at(file, layout, start + size, length):
        return {}
    size = length - start
    if magic == b"RF64":
        return {_RF64_SIZE: struct.pack("<Q", size)}
    order, width = layout.header.format[0], layout.header.format[-1]
    if magic in (b"RIFF", b"RIFX") and size >= 1 << 32:
        # libsndfile takes these two sizes to mean "up to the end of the file".
        return {4: struct.pack(order + "I", 8), start - 4: bytes(4)}
    field = struct.Struct(order + width)
    return {start - field.size: field.pack(min(size + layout.overhead, (1 << 8 * field.size) - 1))}


def _find_audio(file: BinaryIO, layout: _Layout, length: int) -> tuple[int, int] | None:
    """The offset and the claimed size of the audio chunk's content."""
    offset = layout.first_chunk
    for _ in range(MAX_CHUNKS):
        if offset + layout.header.size > length:
            break
        name, size = layout.header.unpack(_read(file, offset, layout.header.size))
        offset, size = offset + layout.header.size, max(0, size - layout.overhead)
        if name == layout.audio:
            return offset, size
        offset += size + -size % layout.alignment
    return None


def _audio_ends_at(file: BinaryIO, layout: _Layout, end: int, length: int) -> bool:
    """Whether the file's end, a tag or another chunk is there. Some writers leave out the padding."""
    if length - end <= _MAX_PADDING:
        return True
    for offset in (end, end + -end % layout.alignment):
        following = _read(file, offset, 256)
        if _TAGS.match(following):
            return True
        if len(following) >= layout.header.size:
            name, size = layout.header.unpack_from(following)
            if _CHUNK_NAME.match(name) and offset + size <= length:
                return True
    return False


def _read(file: BinaryIO, offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)
