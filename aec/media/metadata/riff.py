"""The metadata of WAV and Broadcast WAV files, as whole chunks."""

import io
import struct
from pathlib import Path
from typing import NamedTuple

from aec.media.recording import Recording
from aec.media.structure.file_slice import read_at
from aec.media.structure.headers import MAX_CHUNKS, find_audio

MAX_CHUNK_BYTES = 1 << 26
_HEADER = struct.Struct("<4sI")
# Tags, timecode, markers, and broadcasters' data. Others, such as peak levels, describe the samples that were replaced.
_KEPT = b"LIST", b"id3 ", b"ID3 ", b"bext", b"iXML", b"cue ", b"cart", b"_PMX"
_BEXT_BYTES, _TIME_REFERENCE, _VERSION, _LOUDNESS = 602, slice(338, 346), slice(346, 348), slice(412, 422)
_UNMEASURED = b"\xff\x7f" * 5  # for the five figures of loudness
_RF64_SIZE = 20  # the offset of the file's size, in the ds64 chunk
_INFO_NAMES = {
    "album": b"IPRD",
    "artist": b"IART",
    "comment": b"ICMT",
    "copyright": b"ICOP",
    "date": b"ICRD",
    "genre": b"IGNR",
    "language": b"ILNG",
    "title": b"INAM",
    "track": b"IPRT",
}


class Chunk(NamedTuple):
    name: bytes
    content: bytes

    def packed(self) -> bytes:
        return _HEADER.pack(self.name, len(self.content)) + self.content + bytes(len(self.content) % 2)


def read_chunks(recording: Recording) -> list[Chunk] | None:
    """Those that are still true of its cleaned sound. None if it is no WAV file."""
    part, chunks = recording.parts[0], []
    with recording.source.path.open("rb") as file:
        if part.format != "chunks" or read_at(file, part.start, 4) not in (b"RIFF", b"RF64"):
            return None
        audio, offset = find_audio(file, part.start, part.end), part.start + 12
        for _ in range(MAX_CHUNKS):
            if offset + _HEADER.size > part.end:
                break
            name, size = _HEADER.unpack(read_at(file, offset, _HEADER.size))
            offset += _HEADER.size
            if name == b"data":
                if not (audio and audio.end and audio.complete):
                    break
                size = audio.end - offset
            elif name in _KEPT and size <= min(MAX_CHUNK_BYTES, part.end - offset):
                chunks.append(Chunk(name, file.read(size)))
            offset += size
            offset += size % 2 and read_at(file, offset, 1) == b"\0"  # some writers leave out the padding
    if recording.channels < recording.form.channels:  # iXML names each channel
        chunks = [chunk for chunk in chunks if chunk.name != b"iXML"]
    return [_without_loudness(chunk) for chunk in chunks]


def chunks_for(tags: dict[str, str]) -> list[Chunk]:
    """What a WAV file can hold of tags under FFmpeg's names."""
    tags, chunks = {key.lower(): text for key, text in tags.items()}, []
    if texts := [Chunk(name, tags[key].encode() + b"\0").packed() for key, name in _INFO_NAMES.items() if key in tags]:
        chunks.append(Chunk(b"LIST", b"".join([b"INFO", *texts])))
    if (samples := tags.get("time_reference", "")).isdecimal() and len(samples) < 20:
        bext = bytearray(_BEXT_BYTES)
        bext[_TIME_REFERENCE] = int(samples).to_bytes(8, "little")
        chunks.append(Chunk(b"bext", bytes(bext)))
    return chunks


def append_chunks(path: Path, chunks: list[Chunk]) -> None:
    """To a finished WAV or RF64 file."""
    with path.open("r+b") as file:
        is_rf64 = file.read(4) == b"RF64"
        file.write(bytes(file.seek(0, io.SEEK_END) % 2))
        file.writelines(chunk.packed() for chunk in chunks)
        size = file.tell() - _HEADER.size
        file.seek(_RF64_SIZE if is_rf64 else 4)
        file.write(struct.pack("<Q", size) if is_rf64 else struct.pack("<I", min(size, 0xFFFFFFFF)))


def _without_loudness(chunk: Chunk) -> Chunk:
    content = bytearray(chunk.content)
    if chunk.name == b"bext" and len(content) >= _BEXT_BYTES and int.from_bytes(content[_VERSION], "little") >= 2:
        content[_LOUDNESS] = _UNMEASURED
    return Chunk(chunk.name, bytes(content))
