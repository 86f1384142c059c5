"""The compiled core behind a narrow interface: float32 blocks in and out, a watchdog, and a report."""

import functools
import math
from typing import NamedTuple

import numpy as np

from aec import chains
from aec.config import Config
from aec.core import report
from aec.kernels.jit import entry_point


class Status(NamedTuple):
    """The figures behind `aec.Stats`, with delays in samples."""

    echo_found: bool
    converged: bool
    erle_db: float
    delay: int
    drift_ppm: float
    arrivals: tuple[tuple[int, float], ...]  # each one's delay, and its level in dB
    echo_lost: bool
    far_is_late: bool
    talker_probability: float


class Engine:
    """Nothing else outside the core knows its state.

    Attributes:
        kernel: `kernel(mic, far, out)` cleans a block, and returns false if `recover` must follow. Nothing checks the
            arrays: they must be flat, interleaved, contiguous and float32. A `reset` replaces it.
        report: The slots of `aec.core.report`, as of the last block. It is always the same array.
    """

    def __init__(self, rate: int, config: Config, far_channels: int, mic_channels: int) -> None:
        self._rate, self._config, self._fars, self._mics = rate, config, far_channels, mic_channels
        self.report = np.empty(report.SIZE)
        self.watchdog_resets, self._detecting = 0, False
        self.reset()
        self.latency = self.state.latency

    def process(self, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
        """`kernel`, and `recover` if need be."""
        if not self.kernel(mic, far, out):
            self.recover(mic, far, out)

    def reset(self) -> None:
        state, process = chains.build(self._rate, self._config, self._fars, self._mics, self.report)
        if self._detecting:
            state.detect_talker()
        self.state, self.kernel = state, functools.partial(entry_point(process, state), state)

    def detect_talker(self) -> None:
        """Report the talker even where the suppressor is off. That costs time, and leaves the sound as it is."""
        self._detecting = True
        self.state.detect_talker()

    def status(self) -> Status:
        if not self._detecting:
            self.detect_talker()
        values = self.report.tolist()
        pairs = values[report.ARRIVALS + 1 :][: 2 * int(values[report.ARRIVALS])]
        return Status(
            echo_found=bool(values[report.ECHO_FOUND]),
            converged=bool(values[report.CONVERGED]),
            erle_db=10 * math.log10(values[report.SLOW_MIC_POWER] / values[report.SLOW_ERROR_POWER]),
            delay=int(values[report.DELAY]),
            drift_ppm=1e6 * values[report.DRIFT],
            arrivals=tuple(
                (int(at), 10 * math.log10(share)) for at, share in zip(pairs[::2], pairs[1::2], strict=True)
            ),
            echo_lost=bool(values[report.ECHO_LOST]),
            far_is_late=bool(values[report.FAR_IS_LATE]),
            talker_probability=values[report.TALKER_PROBABILITY],
        )

    def converged_delay(self) -> int | None:
        """The delay at which the filter is removing the echo, if it is."""
        converged = self.state.channels[self.state.primary].linear.frame.converged
        return int(self.report[report.DELAY]) if converged and self.report[report.ECHO_FOUND] else None

    def echo_channel(self) -> int | None:
        """The microphone's channel that is known to carry the echo."""
        return self.state.primary if self.report[report.ECHO_FOUND] else None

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
