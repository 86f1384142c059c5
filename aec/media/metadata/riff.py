"""The metadata of WAV and Broadcast WAV files, as whole chunks."""

import io
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from aec.media.recording import Recording
from aec.media.structure.file_slice import read_at
from aec.media.structure.headers import MAX_CHUNKS, find_audio

MAX_CHUNK_BYTES = 1 << 26
_HEADER = struct.Struct("<4sI")
CONTAINERS = "WAV", "WAVEX", "RF64"
_NAME = re.compile(rb"[A-Za-z_][ -~]{3}")
# The old file's structure and padding, and the peaks, overviews and signatures of the samples that were replaced.
_STALE = (
    *(b"fmt ", b"fact", b"ds64", b"JUNK", b"junk", b"PAD ", b"FLLR", b"Fake", b"elm1", b"minf", b"mext"),
    *(b"levl", b"PEAK", b"ovwf", b"DGDA", b"ResU", b"AFAn", b"AFmd", b"qlty", b"MD5 ", b"C2PA"),
)
_OF_CHANNELS = b"iXML", b"axml", b"bxml", b"sxml", b"chna", b"dbmd"  # these describe each channel
_XML_LOUDNESS = re.compile(
    rb"<((?:\w+:)?(?:LOUDNESS|loudnessMetadata|BWF_LOUDNESS_\w+|BWF_MAX_\w+))(?:\s[^<>]*)?(?<!/)>.{0,4096}?</\1>",
    re.DOTALL,
)
_ID3_LOUDNESS = re.compile(rb"RVA[2D]|RGAD|(TXXX|COMM).*(replaygain_|r128_|itunnorm)", re.DOTALL | re.IGNORECASE)
_MASK = 28  # the offset of the channel mask, from the name of an extensible fmt chunk
_MOVED_BYTES = 1 << 20
_HEAD_BYTES = 256  # libsndfile puts the fmt chunk within these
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
    """Those that hold metadata. None if it is no WAV file."""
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
            elif _NAME.match(name) and name not in _STALE and size <= min(MAX_CHUNK_BYTES, part.end - offset):
                chunks.append(Chunk(name, file.read(size)))
            offset += size
            offset += size % 2 and read_at(file, offset, 1) == b"\0"  # some writers leave out the padding
    return chunks


def still_true(chunks: list[Chunk], all_channels: bool) -> list[Chunk]:
    """What holds of the cleaned sound too."""
    return [_without_loudness(chunk) for chunk in chunks if all_channels or chunk.name not in _OF_CHANNELS]


def with_tags(chunks: list[Chunk]) -> list[Chunk]:
    """Those that FFmpeg reads, as tags and chapters."""
    return [chunk for chunk in chunks if chunk.name in (b"LIST", b"id3 ", b"ID3 ", b"bext", b"cue ")]


def named(chunks: list[Chunk], kept: list[Chunk]) -> list[str]:
    """Those that were not `kept`, in words."""
    names = {chunk.name for chunk in chunks} - {chunk.name for chunk in kept}
    return [f"the {name.decode().strip()} chunk" for name in sorted(names)]


def chunks_for(tags: dict[str, str]) -> list[Chunk]:
    """What a WAV file can hold of tags under FFmpeg's names."""
    tags, chunks = {key.lower(): text for key, text in tags.items()}, []
    if "creation_time" in tags:
        tags.setdefault("date", tags["creation_time"])
    if texts := [Chunk(name, tags[key].encode() + b"\0").packed() for key, name in _INFO_NAMES.items() if key in tags]:
        chunks.append(Chunk(b"LIST", b"".join([b"INFO", *texts])))
    if (samples := tags.get("time_reference", "")).isdecimal() and len(samples) < 20:
        bext = bytearray(_BEXT_BYTES)
        bext[_TIME_REFERENCE] = int(samples).to_bytes(8, "little")
        chunks.append(Chunk(b"bext", bytes(bext)))
    return chunks


def add_chunks(path: Path, chunks: list[Chunk]) -> None:
    """To a finished WAV or RF64 file. Broadcasters' programs look for theirs before the audio."""
    if not chunks:
        return
    if early := [chunk for chunk in chunks if chunk.name in (b"bext", b"cart", b"chna")]:
        _insert(path, b"".join(chunk.packed() for chunk in early))
    with path.open("r+b") as file:
        is_rf64 = file.read(4) == b"RF64"
        file.write(bytes(file.seek(0, io.SEEK_END) % 2))
        file.writelines(chunk.packed() for chunk in chunks if chunk not in early)
        size = file.tell() - _HEADER.size
        file.seek(_RF64_SIZE if is_rf64 else 4)
        file.write(struct.pack("<Q", size) if is_rf64 else struct.pack("<I", min(size, 0xFFFFFFFF)))


def set_channel_mask(path: Path, mask: int) -> None:
    """In a finished file in the extensible format, where libsndfile has put its own guess."""
    with path.open("r+b") as file:
        file.seek(file.read(_HEAD_BYTES).index(b"fmt ", 12) + _MASK)
        file.write(struct.pack("<I", mask))


def _insert(path: Path, content: bytes) -> None:
    """Before the fmt chunk. All that follows moves up in place, from its end, so the disk needs no room for a copy."""
    with path.open("r+b") as file:
        at, size = file.read(_HEAD_BYTES).index(b"fmt ", 12), file.seek(0, io.SEEK_END)
        for start in reversed(range(at, size, _MOVED_BYTES)):
            moved = read_at(file, start, min(_MOVED_BYTES, size - start))
            file.seek(start + len(content))
            file.write(moved)
        file.seek(at)
        file.write(content)


def _without_loudness(chunk: Chunk) -> Chunk:
    name, content = chunk
    if name == b"bext" and len(content) >= _BEXT_BYTES and int.from_bytes(content[_VERSION], "little") >= 2:
        content = content[: _LOUDNESS.start] + _UNMEASURED + content[_LOUDNESS.stop :]
    elif name in (b"iXML", b"axml"):
        content = _XML_LOUDNESS.sub(b"", content)
    elif name.lower() == b"id3 " and content[:6] in (b"ID3\3\0\0", b"ID3\4\0\0"):
        kept = (frame for frame in _id3_frames(content) if not _ID3_LOUDNESS.match(frame[:100].replace(b"\0", b"")))
        content = b"".join([content[:10], *kept]).ljust(len(content), b"\0")
    return Chunk(name, content)


def _id3_frames(tag: bytes) -> Iterator[bytes]:
    """From version 2.4 on, a size has 7 bits to a byte."""
    at, bits = 10, 7 if tag[3] == 4 else 8
    while tag[at : at + 1].strip(b"\0"):
        size = 10 + sum(byte << bits * place for place, byte in enumerate(reversed(tag[at + 4 : at + 8])))
        yield tag[at : at + size]
        at += size
