"""Naming an input: where its bytes are, what to call it, and which of its sounds is meant."""

import os
import re
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

RAW_SUFFIXES = ".pcm", ".raw"
_URL = re.compile(r"[a-z][a-z0-9+]+:/", re.IGNORECASE)


class Raw(NamedTuple):
    """What a header would say of little-endian 16-bit PCM."""

    rate: int
    channels: int = 1


@dataclass(frozen=True)
class Source:
    path: Path
    alias: str = ""  # what messages call it, if `path` is only a copy of a pipe
    track: int = 0  # among the audio tracks
    raw: Raw | None = None  # applies only if it has no header, and a name that allows for that

    def __str__(self) -> str:
        return self.alias or str(self.path)

    def require_content(self) -> None:
        try:
            status = self.path.stat()
        except FileNotFoundError:
            hint = "Only local files are read: download it first." if _URL.match(self.path.as_posix()) else ""
            raise FileNotFoundError(f"{self} does not exist. {hint or 'Check its name and its folder.'}") from None
        if stat.S_ISDIR(status.st_mode):
            raise ValueError(f"{self} is a folder. Name an audio file, or use `aec batch` for a folder of them.")
        if not stat.S_ISREG(status.st_mode):
            raise ValueError(f"{self} is a pipe or a device, which cannot be read twice. Save it to a file first.")
        if not status.st_size:
            raise ValueError(f"{self} is empty. Record or copy it again.")


def as_source(file: Path | Source) -> Source:
    return file if isinstance(file, Source) else Source(file)


def native_name(path: Path) -> str | bytes:
    """The name in the form in which libsndfile opens any file, even "-" or one that is not UTF-8."""
    return str(path.absolute()) if os.name == "nt" else os.fsencode(path.absolute())
