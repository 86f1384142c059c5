"""The symbols that an object file uses and does not define.

LLVM's module does not show them all: calls to `expf`, `memset` and the like arise only when code is generated.
"""

import struct

_ELF, _MACH_O = b"\x7fELF\x02\x01", b"\xcf\xfa\xed\xfe"  # both of 64 bits, and little-endian
_SYMBOL_TABLE = 2  # the type of that section in ELF, and of that command in Mach-O
_FROM_THE_LINKER = "", "_GLOBAL_OFFSET_TABLE_"


def undefined(object_file: bytes) -> set[str]:
    """By their names in C. None for a format that no shipped target has."""
    if object_file.startswith(_ELF):
        return _in_elf(object_file).difference(_FROM_THE_LINKER)
    return _in_mach_o(object_file) if object_file.startswith(_MACH_O) else set()


def _in_elf(content: bytes) -> set[str]:
    first, size, count = struct.unpack_from("<Q10xHH", content, 40)
    sections = [struct.unpack_from("<4xI16xQQI", content, first + index * size) for index in range(count)]
    _, start, length, link = next(section for section in sections if section[0] == _SYMBOL_TABLE)
    symbols = struct.iter_unpack("<I2xH16x", content[start : start + length])
    return {_name(content, sections[link][1] + name) for name, section in symbols if not section}


def _in_mach_o(content: bytes) -> set[str]:
    offset = 32
    while (command := struct.unpack_from("<II", content, offset))[0] != _SYMBOL_TABLE:
        offset += command[1]
    start, count, names = struct.unpack_from("<III", content, offset + 8)
    symbols = struct.iter_unpack("<IB11x", content[start : start + 16 * count])
    return {
        _name(content, names + name).removeprefix("_") for name, kind in symbols if kind == 1
    }  # external, undefined


def _name(content: bytes, offset: int) -> str:
    return content[offset : content.index(0, offset)].decode()
