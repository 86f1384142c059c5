"""The compiled core behind a narrow interface: float32 blocks in and out, a watchdog, and a report."""

import dataclasses
import functools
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
        report: The slots of `aec.core.report`, as of the last block. It is always the same array, and of the
            standard library's kind, which Python reads and copies faster than NumPy's.
    """

    def __init__(self, rate: int, config: Config, far_channels: int, mic_channels: int) -> None:
        self._rate, self._config, self._fars, self._mics = rate, config, far_channels, mic_channels
        self.report = array("d", [0] * report.SIZE)
        self.watchdog_resets, self.detecting = 0, False
        self.reset()
        self.latency = self.state.latency

    def process(self, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
        """`kernel`, and `recover` if need be."""
        if not self.kernel(mic, far, out):
            self.recover(mic, far, out)

    def reset(self) -> None:
        state, process = chains.build(self._rate, self._config, self._fars, self._mics, np.frombuffer(self.report))
        if self.detecting:
            state.detect_talker()
        self.state, self.kernel = state, functools.partial(entry_point(process, state), state)

    def grow(self, max_delay_ms: float, mic: np.ndarray, far: np.ndarray) -> None:
        """Start afresh with a longer reach. Hearing the latest `mic` and `far` again leaves no gap in the output."""
        self._config = dataclasses.replace(self._config, max_delay_ms=max_delay_ms)
        self.reset()
        self.process(mic, far, np.empty_like(mic))

    def detect_talker(self) -> None:
        """Report the talker even where the suppressor is off. That costs time, and leaves the sound as it is."""
        self.detecting = True
        self.state.detect_talker()

    def echo_path(self) -> np.ndarray:
        return self.state.echo_path()

    def recover(self, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
        """An estimate ran away in this block. Clean it again with a fresh state, in parts, and mute any that fail."""
        self.watchdog_resets += 1
        self.reset()
        part = self._rate // 10
        for start in range(0, len(mic) // self._mics, part):
            span, far_span = (slice(start * width, (start + part) * width) for width in (self._mics, self._fars))
            if not self.kernel(mic[span], far[far_span], out[span]):
                out[span] = 0
                self.reset()
