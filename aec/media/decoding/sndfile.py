"""Reading WAV, FLAC and their kin, through libsndfile."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import soundfile

from aec.media.decoding.events import BLOCK_SAMPLES, AudioFormat, DecodeWarning, Events, Frame, UnreadableError
from aec.media.source import RAW_SUFFIXES, Source, native_name
from aec.media.structure.file_slice import FileSlice
from aec.media.structure.headers import find_patches, flac_frames
from aec.media.structure.parts import Part

RAW = "raw"  # the format of a part that has no header


class _ForwardFile(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Otherwise soundfile seeks after each read, which fails in FLAC of unknown length."""
        return False


class SndfileReader(contextlib.ExitStack):
    """One part of a file."""

    tracks = 1

    def __init__(self, source: Source, part: Part) -> None:
        super().__init__()
        self._part, path = part, source.path
        raw = source.raw if part.format == RAW else None
        with path.open("rb") as file:
            patches = {} if raw else find_patches(file, part.start, part.end)
            claimed = flac_frames(file, part.start) if part.format == "flac" else None
        whole = part.end - part.start == path.stat().st_size
        direct = part.format and whole and not patches and path.suffix.lower() not in RAW_SUFFIXES
        self._slice = None if direct else self.enter_context(FileSlice(path, part.start, part.end, patches))
        form = (*raw, "PCM_16", "LITTLE", "RAW") if raw else ()
        try:
            self._file = self.enter_context(_ForwardFile(self._slice or native_name(path), "r", *form))
        except soundfile.LibsndfileError as error:
            self.close()
            raise UnreadableError(error.error_string.rstrip(". ")) from None
        if self._file.format == "OGG" or self._file.subtype.startswith("MPEG"):
            self.close()
            raise UnreadableError("libsndfile would stop early in it")
        if self._file.subtype.startswith("ALAC") and 2 < self._file.channels <= 8:
            self.close()
            raise UnreadableError("libsndfile would leave its channels in ALAC's order")
        # libsndfile reads a slice through callbacks, which swallow a Ctrl-C on the main thread.
        self._thread = None if direct else self.enter_context(ThreadPoolExecutor(1))
        self._claimed, self._failed = self._file.frames if claimed is None else claimed, False
        self.form = AudioFormat(self._file.samplerate, self._file.channels, self._file.subtype)
        self.seconds = self._claimed / self.form.rate

    def events(self) -> Events:
        frames = 0
        while not self._failed and len(block := self._next_block(self._file.frames - frames)):
            frames += len(block)
            yield Frame(block, self.form.rate)
        failed_early = self._failed and frames != self._claimed  # at the very end, it has only met a tag
        left_some = self._slice and self._part.goes_on_after(self._part.start + self._slice.tell())
        if failed_early or left_some or frames < self._claimed or self._part.damage_at is not None:
            yield DecodeWarning.CUT_SHORT

    def _next_block(self, left: int) -> np.ndarray:
        return self._thread.submit(self._read, left).result() if self._thread else self._read(left)

    def _read(self, left: int) -> np.ndarray:
        """If asked for more frames than are `left`, libsndfile would read on, and hide that the file goes on."""
        shape = min(left, BLOCK_SAMPLES // self._file.channels), self._file.channels
        block = np.empty((0, shape[1]), np.float32)
        try:
            if self._file.subtype == "PCM_16" and self._file.format != "FLAC":  # NumPy converts it much faster
                return self._file.read(out=np.empty(shape, np.int16)) * np.float32(2**-15)
            return self._file.read(out=(block := np.full(shape, np.nan, np.float32)))
        except soundfile.LibsndfileError:
            self._failed = True
            return block[~np.isnan(block[:, 0])]  # what was decoded before the error
