"""Container scanners: each steps through a file's boxes, pages or frames, for as long as they are well formed."""

import re
import zlib
from typing import IO, NamedTuple

from aec.media.structure.file_slice import read_at
from aec.media.structure.headers import find_audio
from aec.media.structure.tags import after_tags


class Scan(NamedTuple):
    last: int  # where the last step began. If the file was cut, another may have been put anywhere after this
    stop: int  # where it led, which may be past the end
    finished: bool = True  # False if the format says that more must come


def chunks(file: IO[bytes], start: int, size: int) -> Scan:
    audio = find_audio(file, start, size)
    if not audio:
        return Scan(start, start)
    return Scan(audio.end - 1 if audio.end and audio.complete else audio.start - 1, audio.end or audio.start)


def flac(file: IO[bytes], start: int, size: int) -> Scan:
    """Only the metadata: the frames do not state their sizes."""
    offset = start + 4
    while offset < size:
        head = read_at(file, offset, 4)
        offset += 4 + int.from_bytes(head[1:])
        if head[0] & 0x80:
            break
    return Scan(offset, min(offset, size))


_BOX_NAME = re.compile(rb"[ -~\xa9]{4}")


def mp4(file: IO[bytes], start: int, size: int) -> Scan:
    last, offset, name = start, start, b""
    while offset < size:
        head = read_at(file, offset, 16)
        length = int.from_bytes(head[:4])
        length = {0: size - offset, 1: int.from_bytes(head[8:])}.get(length, length)
        if length < 8 or not _BOX_NAME.match(head, 4) or (head[4:8] == b"ftyp" and offset > start):
            break
        last, offset, name = offset, offset + length, head[4:8]
    return Scan(last, offset, finished=name != b"moof")


_EBML, _SEGMENT, _CLUSTER = map(bytes.fromhex, ("1a45dfa3", "18538067", "1f43b675"))
# All four-byte names begin with these bits. The short ones are those that a cluster may hold, and padding.
_ELEMENT_NAME = re.compile(rb"[\x10-\x1f]...|[\xa0\xa3\xa7\xab\xaf\xbf\xe7\xec]|\x58\x54", re.DOTALL)


def matroska(file: IO[bytes], start: int, size: int) -> Scan:
    """Into the segment and its clusters, as a browser leaves their sizes open."""
    last = offset = promised = start
    while offset < size:
        head = read_at(file, offset, 12).ljust(12, b"\1")
        name = _ELEMENT_NAME.match(head)
        if not name or not head[name.end()] or (name[0] == _EBML and offset > start):
            break
        width = 9 - head[name.end()].bit_length()
        unknown = (1 << 7 * width) - 1
        length = int.from_bytes(head[name.end() : name.end() + width]) & unknown
        last, offset = offset, offset + name.end() + width
        if name[0] not in (_SEGMENT, _CLUSTER):
            offset += length
        elif length != unknown:
            promised = max(promised, offset + length)
    return Scan(last, offset, finished=offset >= promised)


def avi(file: IO[bytes], start: int, size: int) -> Scan:
    last, offset = start, start
    while (head := read_at(file, offset, 12)).startswith(b"RIFF") and (offset == start or head[8:] == b"AVIX"):
        last, offset = offset, offset + 8 + int.from_bytes(head[4:8], "little")
    return Scan(last, size if offset - last > 1 << 32 else offset)  # that is the size "unknown"


_FLV_HEADER, _FLV_OVERHEAD = 13, 15
_FLV_TAGS = b"\x08", b"\x09", b"\x12"  # sound, picture, metadata


def flv(file: IO[bytes], start: int, size: int) -> Scan:
    last, offset = start, start + _FLV_HEADER
    while (head := read_at(file, offset, 4)).startswith(_FLV_TAGS):
        last, offset = offset, offset + _FLV_OVERHEAD + int.from_bytes(head[1:])
    return Scan(last, offset)


def opaque(file: IO[bytes], start: int, size: int) -> Scan:
    """For a format of which only the beginning is known."""
    return Scan(start, start)


_PAGE_HEADER = 27
_FIRST_PAGE, _LAST_PAGE = 2, 4
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def ogg(file: IO[bytes], start: int, size: int) -> Scan:
    last, offset, streams, begun = start, start, 0, False
    while (head := read_at(file, offset, _PAGE_HEADER)).startswith(b"OggS") and len(head) == _PAGE_HEADER:
        if head[5] & _FIRST_PAGE and begun:
            break
        table = file.read(head[26])
        page = head[:22] + bytes(4) + head[26:] + table + file.read(sum(table))
        # Ogg's checksum is zlib's with the bits in the other order, and without the inversions.
        checksum = zlib.crc32(page.translate(_MIRRORED), 0xFFFFFFFF) ^ 0xFFFFFFFF
        if checksum.to_bytes(4).translate(_MIRRORED) != head[22:26]:
            return Scan(offset, offset, finished=False)
        streams += bool(head[5] & _FIRST_PAGE) - bool(head[5] & _LAST_PAGE)
        last, offset, begun = offset, offset + len(page), not head[5] & _FIRST_PAGE
    return Scan(last, offset, finished=streams <= 0)


_MP3_KBPS = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),  # MPEG-1
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
}
_MP3_RATES = 44100, 48000, 32000
_MP3_DIVISORS = {3: 1, 2: 2, 0: 4}  # of the rate, for each version
# A first frame that holds no sound, but the count of those that do, and the encoder's padding.
_XING = re.compile(rb".{6}\0{7,32}(?:Xing|Info)\0\0\0(.)(.{4})", re.DOTALL)


def mp3_frame(head: bytes) -> int:
    """The size of the layer III frame that begins so, or 0."""
    if len(head) < 4 or head[0] != 0xFF or head[1] & 0xE6 != 0xE2:
        return 0
    divisor, rate = _MP3_DIVISORS.get(head[1] >> 3 & 3), head[2] >> 2 & 3
    kbps = _MP3_KBPS[divisor == 1][head[2] >> 4]
    if not divisor or not kbps or rate == 3:
        return 0
    return (144000 if divisor == 1 else 72000) * kbps * divisor // _MP3_RATES[rate] + (head[2] >> 1 & 1)


def mp3(file: IO[bytes], start: int, size: int) -> Scan:
    xing = _XING.match(read_at(file, start, 50))
    promised = int.from_bytes(xing[2]) if xing and xing[1][0] & 1 else 0
    last, offset, count = start, start, 0
    while length := mp3_frame(head := read_at(file, offset, 50)):
        if count and _XING.match(head):
            break
        last, offset, count = offset, offset + length, count + 1
    return Scan(last, offset, finished=count >= promised)


def adts_frame(head: bytes) -> int:
    """The size of the AAC frame that begins so, or 0."""
    if len(head) < 7 or head[0] != 0xFF or head[1] & 0xF6 != 0xF0:
        return 0
    length = int.from_bytes(head[3:6]) >> 5 & 0x1FFF
    return length if length >= 7 else 0


def adts(file: IO[bytes], start: int, size: int) -> Scan:
    """Over tags too, which radio streams put between the frames of one sound."""
    last = offset = start
    while length := adts_frame(read_at(file, frame := after_tags(file, offset), 7)):
        last, offset = frame, frame + length
    return Scan(last, offset)
