"""Decoding an audio file from its start to its end, a block at a time."""

import contextlib
import os
import stat
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import soundfile

from aec.media.headers import PatchedFile, find_patches

BLOCK_SAMPLES = 1 << 16  # over all channels


class _ForwardFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after each read, which garbles MP3 and fails in unfinished FLAC."""
        return False


class Decoder(contextlib.ExitStack):
    """An open audio file. Iterating gives `(n, channels)` blocks of float32, as far as it can be decoded.

    Attributes:
        file: The open file, for its rate, channels and format.
        damaged: Whether decoding has met an error.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        _require_content(path)
        with path.open("rb") as raw:
            patches = find_patches(raw)
        source = self.enter_context(PatchedFile(path, patches)) if patches else native_name(path)
        try:
            self.file = self.enter_context(_ForwardFile(source))
        except (soundfile.LibsndfileError, TypeError) as error:  # TypeError: a .raw file, with no header
            self.close()
            reason = getattr(error, "error_string", "it has no header").rstrip(". ")
            raise ValueError(
                f"{path} cannot be read as audio ({reason}). Convert it to WAV, with ffmpeg for example."
            ) from None
        # libsndfile reads a patched file through callbacks, which swallow a Ctrl-C on the main thread.
        self._thread = self.enter_context(ThreadPoolExecutor(1)) if patches else None
        self.damaged = False

    def __iter__(self) -> Iterator[np.ndarray]:
        while len(block := self._thread.submit(self._read).result() if self._thread else self._read()):
            yield block

    def _read(self) -> np.ndarray:
        block = np.full((BLOCK_SAMPLES // self.file.channels, self.file.channels), np.nan, np.float32)
        try:
            return self.file.read(out=block)
        except soundfile.LibsndfileError:
            self.damaged = True
            return block[~np.isnan(block[:, 0])]  # what was decoded before the error


def native_name(path: Path) -> str | bytes:
    """The name in the form in which libsndfile opens any file, even "-" or one that is not UTF-8."""
    return str(path.absolute()) if os.name == "nt" else os.fsencode(path.absolute())


def _require_content(path: Path) -> None:
    try:
        status = path.stat()
    except FileNotFoundError:
        raise FileNotFoundError(f"{path} does not exist. Check its name and its folder.") from None
    if stat.S_ISDIR(status.st_mode):
        raise ValueError(f"{path} is a folder. Name an audio file, or use `aec batch` for a folder of them.")
    if not stat.S_ISREG(status.st_mode):
        raise ValueError(f"{path} is a pipe or a device, which cannot be read twice. Save it to a file first.")
    if not status.st_size:
        raise ValueError(f"{path} is empty. Record or copy it again.")
