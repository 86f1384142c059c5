"""The compiled core behind a narrow interface: float32 blocks in and out, a watchdog, and a report."""

import dataclasses
import functools
import threading
from array import array

import numpy as np

from aec.canceller import chains
from aec.config import Config
from aec.core import report
from aec.kernels.jit import entry_point


class Engine:
    """Nothing else outside the core knows its state.

    Attributes:
        kernel: `kernel(mic, far, out)` cleans a block, and returns false if `recover` must follow. Nothing checks the
            arrays: they must be flat, interleaved, contiguous and float32. A `reset` replaces it.
        channels: Of the output.
        report: The slots of `aec.core.report`, as of the last block. It is always the same array, and of the
            standard library's kind, which Python reads and copies faster than NumPy's.
    """

    def __init__(self, rate: int, config: Config, far_channels: int, mic_channels: int) -> None:
        self._rate, self._config, self._fars, self._mics = rate, config, far_channels, mic_channels
        self.report = array("d", [0] * report.SIZE)
        self.watchdog_resets, self.detecting = 0, False
        self._lock = threading.RLock()  # so that a new state misses no setting that another thread makes
        self.reset()
        self.latency, self.channels = self.state.latency, len(self.state.outputs)

    def process(self, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
        """`kernel`, and `recover` if need be."""
        if not self.kernel(mic, far, out):
            self.recover(mic, far, out)

    def reset(self) -> None:
        with self._lock:
            state, process = chains.build(self._rate, self._config, self._fars, self._mics, np.frombuffer(self.report))
            if self.detecting:
                state.detect_talker()
            self.state, self.kernel = state, functools.partial(entry_point(process, state), state)

    def grow(self, max_delay_ms: float, mic: np.ndarray, far: np.ndarray) -> None:
        """Start afresh with a longer reach. Hearing the latest `mic` and `far` again leaves no gap in the output."""
        with self._lock:
            self._config = dataclasses.replace(self._config, max_delay_ms=max_delay_ms)
            self.reset()
        self.process(mic, far, np.empty(len(mic) // self._mics * self.channels, mic.dtype))

    def configure(self, config: Config) -> None:
        """Take the settings that can change in mid-call, and ignore the rest. See `check_change`."""
        with self._lock:
            changes = {name: getattr(config, name) for name in chains.CHANGEABLE}
            self._config = dataclasses.replace(self._config, **changes)
            chains.configure(self.state, self._config)

    def detect_talker(self) -> None:
        """Report the talker even where the suppressor is off. That costs time, and leaves the sound as it is."""
        self.detecting = True
        self.state.detect_talker()

    def echo_path(self) -> np.ndarray:
        return self.state.echo_path()

    def cut(
        self, mic: np.ndarray, far: np.ndarray, out: np.ndarray, start: int, stop: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A block's frames from `start` up to `stop`."""
        mics, fars, outs = self._mics, self._fars, self.channels
        return mic[start * mics : stop * mics], far[start * fars : stop * fars], out[start * outs : stop * outs]

    def recover(self, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
        """An estimate ran away in this block. Clean it again with a fresh state, in parts, and mute any that fail."""
        self.watchdog_resets += 1
        self.reset()
        part = self._rate // 10
        for start in range(0, len(mic) // self._mics, part):
            heard, played, clean = self.cut(mic, far, out, start, start + part)
            if not self.kernel(heard, played, clean):
                clean[:] = 0
                self.reset()
