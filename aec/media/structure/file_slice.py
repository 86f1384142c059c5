"""A stretch of a file as a file of its own."""

import io
from pathlib import Path
from typing import IO, Any

Patches = dict[int, bytes]  # the bytes to show at each offset, in place of the file's own


class FileSlice(io.FileIO):
    """The bytes from `start` to `end`, which `readinto` gives as if `patches` had been written to them."""

    def __init__(self, path: Path, start: int, end: int, patches: Patches) -> None:
        super().__init__(path)
        self.name = ""  # soundfile would go by the extension
        self._start, self._end = start, end
        self._bytes = {at + i: byte for at, patch in patches.items() for i, byte in enumerate(patch)}
        self.seek(0)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        return super().seek(offset + (self._start, super().tell(), self._end)[whence]) - self._start

    def tell(self) -> int:
        return super().tell() - self._start

    def readinto(self, buffer: Any) -> int:
        first = super().tell()
        view = memoryview(buffer)[: max(0, self._end - first)]
        count = super().readinto(view) or 0
        for offset, byte in self._bytes.items():
            if first <= offset < first + count:
                view[offset - first] = byte
        return count


def read_at(file: IO[bytes], offset: int, count: int) -> bytes:
    file.seek(offset)
    return file.read(count)
