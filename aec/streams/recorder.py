"""Live recordings: WAV files that are valid at every moment, written on a thread so that audio never waits.

They cannot be made again, so none replaces a file: it takes the next free number. Only the user may read them.
"""

import abc
import atexit
import contextlib
import itertools
import os
import queue
import threading
from collections.abc import Callable, Sequence
from io import FileIO
from pathlib import Path

import numpy as np

from aec.media.live_wav import SAMPLE, SAMPLE_BYTES, wav_header
from aec.streams.problems import LOGGER
from aec.support.text import explain, printable

WRITE_INTERVAL_S = 0.25  # a killed process loses this much
MAX_BACKLOG_S = 60  # a disk that falls further behind is given up
CLOSE_TIMEOUT_S = 5
PRIVATE_FILE, PRIVATE_FOLDER = 0o600, 0o700


def check_target(path: Path) -> None:
    """Require the name of a WAV file."""
    if path.suffix.lower() != ".wav":
        raise ValueError(f"{path} must end in .wav: a live recording is a WAV file, so that it survives a crash.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is a folder or a device. Give the name of a file to write.")


class Take(abc.ABC):
    """Files that grow in step. After trouble with the disk, `failure` says what it was and nothing more is kept.

    Attributes:
        path: The file or the folder. Once it has been opened, this is the name that it got.
    """

    def __init__(
        self, name: Callable[[int], Path], number: int, rate: int, channels: Sequence[int], background: bool
    ) -> None:
        self.failure: str | None = None
        self.path = name(number)
        self._name, self._number, self._rate, self._channels = name, number, rate, channels
        self._background = background
        self._accepted = self._saved = 0
        self._blocks: queue.SimpleQueue[tuple[np.ndarray, ...]] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        """Nothing is written before this."""
        if not self._background:
            self._open()
        atexit.register(self.close)
        self._thread.start()

    def stop(self) -> None:
        """Have the rest written, without waiting for that."""
        self._closing.set()

    def close(self) -> None:
        self.stop()
        if self._thread.is_alive():
            self._thread.join(CLOSE_TIMEOUT_S)
        if self._thread.is_alive():
            self._fail("The disk does not answer.")

    def _fail(self, reason: str) -> None:
        self.failure = self.failure or (
            f"{self.path} ends after {self._saved / self._rate:.1f} s. {reason} Make room, or use another disk."
        )

    @abc.abstractmethod
    def _create(self, path: Path) -> list[FileIO]:
        """Raises FileExistsError if that name is taken."""

    def _open(self) -> None:
        wanted = self.path
        try:
            wanted.parent.mkdir(parents=True, exist_ok=True)
            for path in map(self._name, itertools.count(self._number)):
                with contextlib.suppress(FileExistsError):
                    self._files, self.path = self._create(path), path
                    break
        except OSError as error:
            raise OSError(f"{wanted} cannot be written: {error.strerror}. Choose another place.") from None
        if self.path != wanted:
            LOGGER.warning(printable(f"{wanted} is taken, so the recording goes to {self.path}."))

    def _accept(self, *blocks: np.ndarray) -> None:
        if self._accepted - self._saved > MAX_BACKLOG_S * self._rate:
            self._fail("The disk is too slow.")
        if not self.failure:
            self._accepted += len(blocks[0])
            self._blocks.put(blocks)

    def _run(self) -> None:
        try:
            if self._background:
                self._open()
        except (OSError, ValueError) as error:
            self.failure = str(error)
        else:
            self._record()
        atexit.unregister(self.close)

    def _record(self) -> None:
        try:
            with contextlib.ExitStack() as stack:
                for file in self._files:
                    stack.enter_context(file)
                self._put_headers(0)
                while not self._closing.wait(WRITE_INTERVAL_S):
                    self._save()
                self._save()
        except OSError as error:
            self._fail(explain(error))

    def _save(self) -> None:
        """Samples first, so that no header claims what is not there."""
        if waiting := [self._blocks.get() for _ in range(self._blocks.qsize())]:
            for file, channels, blocks in zip(self._files, self._channels, zip(*waiting, strict=True), strict=True):
                end = len(wav_header(self._rate, channels, 0)) + self._saved * channels * SAMPLE_BYTES
                self._put(file, end, np.concatenate(blocks, dtype=SAMPLE).tobytes())
            self._put_headers(self._saved + sum(len(blocks[0]) for blocks in waiting))

    def _put_headers(self, frames: int) -> None:
        for file, channels in zip(self._files, self._channels, strict=True):
            self._put(file, 0, wav_header(self._rate, channels, frames))
        self._saved = frames

    def _put(self, file: FileIO, position: int, content: bytes) -> None:
        file.seek(position)
        while content:
            content = content[file.write(content) :]


class Recorder(Take):
    """One file: take.wav, or if that holds anything, take-2.wav and so on. The first `skip` frames are left out."""

    def __init__(self, path: Path, rate: int, channels: int, skip: int = 0) -> None:
        check_target(path)
        super().__init__(lambda n: path.with_stem(f"{path.stem}-{n}") if n > 1 else path, 1, rate, [channels], False)
        self._skip = skip

    def write(self, block: np.ndarray) -> None:
        """It never waits. `block` is `(n, channels)`, and must not be changed afterwards."""
        block, self._skip = block[self._skip :], max(0, self._skip - len(block))
        self._accept(block)

    def _create(self, path: Path) -> list[FileIO]:
        if path == self.path and path.is_file() and not path.stat().st_size:  # as a program makes for a temporary name
            with contextlib.suppress(OSError):  # the disk keeps no permissions
                path.chmod(PRIVATE_FILE)
            return [FileIO(path, "r+")]
        return [_new_file(path)]


class Dump(Take):
    """Both of a canceller's inputs, as far.wav and mic.wav, for `aec process` to replay.

    Number 1 is `folder` itself, and the others are its subfolders 2, 3 and so on. It takes the first free one from
    `number` on. In the `background` it does so on its own thread, so that only `close` waits for the disk.
    """

    def __init__(
        self,
        folder: str | os.PathLike[str],
        rate: int,
        far_channels: int = 1,
        mic_channels: int = 1,
        *,
        number: int = 1,
        background: bool = False,
    ) -> None:
        channels = far_channels, mic_channels
        super().__init__(lambda n: Path(folder, str(n)) if n > 1 else Path(folder), number, rate, channels, background)

    @property
    def paths(self) -> dict[str, Path]:
        return {name: self.path / f"{name}.wav" for name in ("far", "mic")}

    def write(self, far: np.ndarray, mic: np.ndarray) -> None:
        """As `Recorder.write`, with blocks of one length."""
        self._accept(far, mic)

    def _create(self, path: Path) -> list[FileIO]:
        path.mkdir(PRIVATE_FOLDER, exist_ok=True)
        with contextlib.ExitStack() as undo:
            far = _new_file(path / "far.wav")
            undo.callback((path / "far.wav").unlink)
            undo.enter_context(far)
            mic = _new_file(path / "mic.wav")
            undo.pop_all()
        return [far, mic]


def _new_file(path: Path) -> FileIO:
    """The system settles who gets a name that two calls want at once."""
    return FileIO(path, "x", opener=lambda name, flags: os.open(name, flags, PRIVATE_FILE))
