"""What PortAudio and the sound server have in common: a device, and a watched stream on it."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

SOUND_SERVER = "sound server"
STEREO = 2
CHECK_INTERVAL_S = 0.25
LOST_AFTER_S = 4.0  # a Bluetooth headset can take seconds to wake
COALESCE_S = 0.002  # blocks come in bursts, and handling a burst as one halves the load

Direction = Literal["input", "output"]
Callback = Callable[[np.ndarray], None]


@dataclass(frozen=True)
class Device:
    """One direction of an audio device. `host` is `SOUND_SERVER` or one of PortAudio's host APIs."""

    name: str
    direction: Direction
    channels: int
    sample_rate: int
    host: str = SOUND_SERVER
    description: str = ""
    is_default: bool = False
    index: int = -1
    layout: tuple[int, ...] = ()  # of the sound server's microphones: its code for each channel's position

    def __str__(self) -> str:
        return f"{self.description} ({self.name})" if self.description not in ("", self.name) else self.name


def silence(block: np.ndarray) -> None:
    """An output's callback."""
    block.fill(0)


class Lost(OSError):
    """A device or the sound server is out of reach, and may come back. `remedy` is for a run that ends over it."""

    def __init__(self, problem: str, remedy: str) -> None:
        super().__init__(f"{problem} {remedy}")
        self.problem = problem

    @classmethod
    def device(cls, device: Device) -> "Lost":
        return cls(
            f"Lost the {device.direction} {device}: it was unplugged, or the sound server stopped.",
            "Reconnect it and start again.",
        )


class Timeout:
    """Lasts `LOST_AFTER_S`. A long gap between two questions hardly counts, as this process was itself held up."""

    def __init__(self) -> None:
        self._waited_s, self._asked_at = 0.0, time.monotonic()

    def restart(self) -> None:
        self._waited_s = 0.0

    def has_expired(self) -> bool:
        before, self._asked_at = self._asked_at, time.monotonic()
        self._waited_s += min(self._asked_at - before, 2 * CHECK_INTERVAL_S)
        return self._waited_s > LOST_AFTER_S


class Stream(ABC):
    """A stream at `device.sample_rate`.

    The callback reads an input's block or fills an output's. It runs on the audio system's thread, so it must
    not wait, and must copy what it keeps.
    """

    def __init__(self, device: Device, channels: int, callback: Callback) -> None:
        self.device, self.channels, self.dropouts = device, channels, 0
        self._callback = callback
        self._error: Exception | None = None
        self._timeout = Timeout()

    @abstractmethod
    def start(self) -> None: ...

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _is_running(self) -> bool: ...

    def check(self) -> None:
        """Raise what has gone wrong. Call this every `CHECK_INTERVAL_S`."""
        if self._error:
            raise OSError(f"The audio callback failed with {self._error!r}. Please report this.")
        if not self._is_running() or self._timeout.has_expired():
            raise Lost.device(self.device)

    def findings(self) -> list[str]:
        """What seems wrong although it runs."""
        return []

    def _serve(self, block: np.ndarray) -> None:
        """Run the callback, and keep its exception for the thread that checks."""
        self._timeout.restart()
        try:
            self._callback(block)
        except Exception as error:
            self._error = self._error or error
            if self.device.direction == "output":
                block.fill(0)

    def _cannot_open(self, reason: object) -> Lost:
        return Lost(
            f"Cannot open the {self.device.direction} {self.device}: {reason}.",
            "Close any program that holds it, or choose another from `aec devices`.",
        )
