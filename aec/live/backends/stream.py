"""What PortAudio and the sound server have in common: a device, and a watched stream on it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

SOUND_SERVER = "sound server"
CHECK_INTERVAL_S = 0.1
LOST_AFTER_S = 4.0  # a Bluetooth headset can take seconds to wake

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

    def __str__(self) -> str:
        return f"{self.description} ({self.name})" if self.description not in ("", self.name) else self.name


class Stream(ABC):
    """A stream at the device's own rate.

    The callback reads an input's block or fills an output's. It runs on the audio system's thread, so it must
    not wait, and must copy what it keeps.
    """

    def __init__(self, device: Device, channels: int, callback: Callback) -> None:
        self.device, self.channels, self.dropouts = device, channels, 0
        self._callback = callback
        self._error: Exception | None = None
        self._idle_checks = 0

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
        # Counting checks, not seconds, forgives a process that was itself suspended.
        self._idle_checks += 1
        if not self._is_running() or self._idle_checks * CHECK_INTERVAL_S > LOST_AFTER_S:
            raise OSError(
                f"Lost the {self.device.direction} {self.device}: it was unplugged, or the sound server "
                "stopped. Reconnect it and start again."
            )

    def _serve(self, block: np.ndarray) -> None:
        """Run the callback, and keep its exception for the thread that checks."""
        self._idle_checks = 0
        try:
            self._callback(block)
        except Exception as error:
            self._error = self._error or error
            if self.device.direction == "output":
                block.fill(0)

    def _cannot_open(self, reason: object) -> OSError:
        return OSError(
            f"Cannot open the {self.device.direction} {self.device}: {reason}. "
            "Close any program that holds it, or choose another from `aec devices`."
        )
