"""WAV files that are valid at every moment, each written on a thread of its own so that audio never waits."""

import atexit
import os
import queue
import threading
from pathlib import Path

import numpy as np

from aec.media.live_wav import SAMPLE, SAMPLE_BYTES, is_live_recording, wav_header
from aec.support.text import explain

WRITE_INTERVAL_S = 0.25  # a killed process loses this much
MAX_BACKLOG_S = 60  # a disk that falls further behind is given up
CLOSE_TIMEOUT_S = 5


def check_target(path: Path) -> None:
    """Require a WAV file's name that is free, or taken by an empty file or by an earlier recording of ours."""
    if path.suffix.lower() != ".wav":
        raise ValueError(f"{path} must end in .wav: a live recording is a WAV file, so that it survives a crash.")
    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is a folder or a device. Give the name of a file to write.")
    if path.exists() and path.stat().st_size and not is_live_recording(path):
        raise ValueError(f"{path} exists, and aec did not record it. Choose another name, or move that file first.")


class Recorder:
    """`write` never waits. After trouble with the disk, `failure` says what it was and nothing more is kept."""

    def __init__(self, path: Path, rate: int, channels: int, skip: int = 0, *, background: bool = False) -> None:
        """The first `skip` frames are left out. Nothing is written before `start`.

        In the `background`, the file is also checked and opened on its thread, so that only `close` waits for the disk.
        """
        if not background:
            check_target(path)
        self._background = background
        self.failure: str | None = None
        self.path, self._rate, self._channels, self._skip = path, rate, channels, skip
        self._accepted = self._saved = 0
        self._blocks: queue.SimpleQueue[np.ndarray] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def start(self) -> None:
        if not self._background:
            self._open()
        atexit.register(self.close)
        self._thread.start()

    def _open(self) -> None:
        try:
            check_target(self.path)
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if self._background:
                self.path.unlink(missing_ok=True)  # another call may still be writing to it
            self._file = self.path.open("wb", buffering=0)
        except OSError as error:
            raise OSError(f"{self.path} cannot be written: {error.strerror}. Choose another place.") from None

    def write(self, block: np.ndarray) -> None:
        """`block` is `(n, channels)`, and must not be changed afterwards."""
        block, self._skip = block[self._skip :], max(0, self._skip - len(block))
        if self._accepted - self._saved > MAX_BACKLOG_S * self._rate:
            self._fail("The disk is too slow.")
        if not self.failure:
            self._accepted += len(block)
            self._blocks.put(block)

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
            with self._file:
                self._put(0, wav_header(self._rate, self._channels, 0))
                while not self._closing.wait(WRITE_INTERVAL_S):
                    self._save()
                self._save()
        except OSError as error:
            self._fail(explain(error))

    def _save(self) -> None:
        """Samples first, so that the header never claims what is not there."""
        if blocks := [self._blocks.get() for _ in range(self._blocks.qsize())]:
            samples = np.concatenate(blocks, dtype=SAMPLE)
            header = wav_header(self._rate, self._channels, self._saved + len(samples))
            self._put(len(header) + self._saved * self._channels * SAMPLE_BYTES, samples.tobytes())
            self._put(0, header)
            self._saved += len(samples)

    def _put(self, position: int, content: bytes) -> None:
        self._file.seek(position)
        while content:
            content = content[self._file.write(content) :]


class Dump:
    """Both of a canceller's inputs, as far.wav and mic.wav in `folder`, for `aec process` to replay."""

    def __init__(
        self,
        folder: str | os.PathLike[str],
        rate: int,
        far_channels: int = 1,
        mic_channels: int = 1,
        *,
        background: bool = False,
    ) -> None:
        self.paths = {name: Path(folder) / f"{name}.wav" for name in ("far", "mic")}
        self._far = Recorder(self.paths["far"], rate, far_channels, background=background)
        self._mic = Recorder(self.paths["mic"], rate, mic_channels, background=background)

    @property
    def failure(self) -> str | None:
        return self._far.failure or self._mic.failure

    def start(self) -> None:
        self._far.start()
        try:
            self._mic.start()
        except OSError:
            self._far.close()
            raise

    def write(self, far: np.ndarray, mic: np.ndarray) -> None:
        self._far.write(far)
        self._mic.write(mic)

    def stop(self) -> None:
        self._far.stop()
        self._mic.stop()

    def close(self) -> None:
        self._far.close()
        self._mic.close()
