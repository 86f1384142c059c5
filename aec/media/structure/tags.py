"""The ID3 and APE tags that programs put before, between and after audio of any format."""

import re
from typing import IO

from aec.media.structure.file_slice import read_at

_ID3V2 = re.compile(rb"ID3[\x02-\x04]\x00.[\x00-\x7f]{4}", re.DOTALL)
_ID3V1_BYTES = 128
_APE_FOOTER = 32  # bytes, as its header has
_HAS_FOOTER = 0x10
_MAX_PADDING = 4096


def after_tags(file: IO[bytes], offset: int) -> int:
    """The first offset from `offset` on that is in no tag."""
    while True:
        head = read_at(file, offset, 16)
        if _ID3V2.match(head):
            offset += 10 + sum(byte << 7 * place for place, byte in enumerate(head[9:5:-1]))
            offset += 10 if head[5] & _HAS_FOOTER else 0
            padding = read_at(file, offset, _MAX_PADDING)
            offset += 0 if padding[4:8] == b"ftyp" else len(padding) - len(padding.lstrip(b"\0"))
        elif head.startswith(b"APETAGEX"):
            offset += _APE_FOOTER + int.from_bytes(head[12:], "little")
        elif head.startswith(b"TAG"):
            offset += _ID3V1_BYTES
        else:
            return offset


def before_tags(file: IO[bytes], end: int) -> int:
    """Where the tags that end at `end` begin."""
    while True:
        tail = read_at(file, max(0, end - _ID3V1_BYTES), min(end, _ID3V1_BYTES))
        footer = tail[-_APE_FOOTER:]
        if footer.startswith(b"APETAGEX"):
            length = int.from_bytes(footer[12:16], "little")
            length += _APE_FOOTER * (read_at(file, max(0, end - length - _APE_FOOTER), 8) == b"APETAGEX")
        else:
            length = _ID3V1_BYTES * tail.startswith(b"TAG")
        if not 0 < length < end:
            return end
        end -= length
