"""Devices and streams through PortAudio."""

import threading
from types import ModuleType
from typing import Any

import numpy as np

from aec.live.backends.stream import Callback, Device, Direction, Stream

LATENCY_S = 0.04  # asked of the host: the callbacks are Python, and may have to wait for the interpreter
CLOSE_TIMEOUT_S = 1.0
DIRECTIONS: tuple[Direction, ...] = "input", "output"


def _sounddevice() -> ModuleType:
    """Imported late, so that all else works without PortAudio."""
    try:
        import sounddevice
    except OSError:
        raise ImportError(
            "Live audio needs the PortAudio library. Install it with `sudo apt install libportaudio2` "
            "(Debian, Ubuntu), `sudo dnf install portaudio` (Fedora) or `brew install portaudio` (macOS)."
        ) from None
    except Exception as error:  # PortAudioError, which cannot be named when the import fails
        raise OSError(f"PortAudio cannot start: {error}. Check that the sound system is running.") from None
    return sounddevice


def devices() -> list[Device]:
    sounddevice = _sounddevice()
    return [
        Device(
            name=found["name"],
            direction=direction,
            channels=found[f"max_{direction}_channels"],
            sample_rate=round(found["default_samplerate"]),
            host=sounddevice.query_hostapis(found["hostapi"])["name"],
            is_default=found["index"] == sounddevice.default.device[direction],
            index=found["index"],
        )
        for found in sounddevice.query_devices()
        for direction in DIRECTIONS
        if found[f"max_{direction}_channels"]
    ]


class PortAudioStream(Stream):
    def __init__(self, device: Device, channels: int, callback: Callback) -> None:
        super().__init__(device, channels, callback)
        sounddevice = _sounddevice()
        self._refusal = sounddevice.PortAudioError
        kind = sounddevice.InputStream if device.direction == "input" else sounddevice.OutputStream
        try:
            self._stream = kind(
                device=device.index,
                samplerate=device.sample_rate,
                channels=channels,
                dtype="float32",
                latency=LATENCY_S,
                callback=self._on_block,
            )
        except self._refusal as error:
            raise self._cannot_open(error) from None

    def start(self) -> None:
        try:
            self._stream.start()
        except self._refusal as error:
            raise self._cannot_open(error) from None

    def close(self) -> None:
        # On a lost device, PortAudio may never return.
        closing = threading.Thread(target=self._stream.close, daemon=True)
        closing.start()
        closing.join(CLOSE_TIMEOUT_S)

    def _is_running(self) -> bool:
        try:
            return self._stream.active
        except self._refusal:
            return False

    def _on_block(self, block: np.ndarray, frames: int, time: Any, status: Any) -> None:
        self.dropouts += status.input_overflow or status.output_underflow
        self._serve(block)
