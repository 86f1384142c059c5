"""The compiled core behind a narrow interface: float32 blocks in and out, a watchdog, and a status."""

import math
from typing import Any, NamedTuple

import numpy as np

from aec import chains
from aec.config import Config
from aec.core.bank import Bank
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
    """Nothing else outside the core knows its state."""

    def __init__(self, rate: int, config: Config, far_channels: int, mic_channels: int) -> None:
        self._rate, self._config, self._fars, self._mics = rate, config, far_channels, mic_channels
        self.state, process = self._build()
        self._process = entry_point(process, self.state)
        self.latency: int = self.state.main.latency
        self.watchdog_resets = 0

    def process(self, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
        """Nothing checks the arrays: they must be flat, interleaved, contiguous and float32."""
        if not self._process(self.state, mic, far, out):
            self._recover(mic, far, out)

    def reset(self) -> None:
        self.state, _ = self._build()

    def status(self) -> Status:
        state = self.state
        main, lost, talker_probability = state.main, False, 0.0
        for chain in state.chains:
            chain.suppressor.listening = True  # the filter alone spares the network's time until someone asks
            lost |= chain.front.meter.lost
            talker_probability = max(talker_probability, chain.suppressor.network.talker_probability)
        front, meter, found = main.front, main.front.meter, main.front.search.found
        return Status(
            echo_found=found,
            converged=found and meter.converged and not lost,
            erle_db=meter.erle_db,
            delay=front.main_delay() if found else 0,
            drift_ppm=1e6 * main.drift_rate,
            arrivals=tuple((delay, 10 * math.log10(share)) for delay, share in front.bursts()) if found else (),
            echo_lost=lost,
            far_is_late=front.sidetone.plain,
            talker_probability=talker_probability,
        )

    def converged_delay(self) -> int | None:
        """The delay at which the filter is removing the echo, if it is."""
        front = self.state.front
        return front.main_delay() if front.search.found and front.meter.converged else None

    def echo_channel(self) -> int | None:
        """The microphone's channel that is known to carry the echo."""
        return self.state.elected if self.state.front.search.found else None

    def echo_path(self) -> np.ndarray:
        return self.state.main.echo_path()

    def _recover(self, mic: np.ndarray, far: np.ndarray, out: np.ndarray) -> None:
        """An estimate ran away in this block. Clean it again with a fresh state, in parts, and mute any that fail."""
        self.watchdog_resets += 1
        self.reset()
        part = self._rate // 10
        for start in range(0, len(mic) // self._mics, part):
            span, far_span = (slice(start * width, (start + part) * width) for width in (self._mics, self._fars))
            if not self._process(self.state, mic[span], far[far_span], out[span]):
                out[span] = 0
                self.reset()

    def _build(self) -> tuple[Bank, Any]:
        return chains.build(self._rate, self._config, self._fars, mic_channels=self._mics)
