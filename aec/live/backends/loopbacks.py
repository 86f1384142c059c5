"""What a speaker plays, as an input on Windows and macOS. PortAudio offers neither system's way to that.

Both libraries are imported late, since each is installed only on its own system.
"""

import contextlib
import dataclasses
import os
from typing import Any

import numpy as np

from aec.dsp.resampler import Resampler
from aec.live.backends.portaudio import BLOCK_S, CORE_AUDIO, WASAPI
from aec.live.backends.stream import Callback, Device, Stream

NO_PERMISSION = (
    "Another program is playing, but only silence is recorded. If you hear it, allow this program (or its terminal) "
    "under System Settings, Privacy & Security, Screen & System Audio Recording, and start it again."
)
EXPECTED_AFTER_S = 5.0
_CATAP_ERRORS = OSError, RuntimeError, ValueError


class Loopback(Stream):
    """An input on the output `speaker`. It may give nothing while nothing plays there, so play silence beside it."""

    def __init__(self, speaker: Device, channels: int, callback: Callback) -> None:
        super().__init__(dataclasses.replace(speaker, direction="input"), channels, callback)
        self._cleanup = contextlib.ExitStack()

    def close(self) -> None:
        with contextlib.suppress(*_CATAP_ERRORS):  # in which a library repeats what ended the stream
            self._cleanup.close()

    def _fitted(self, data: bytes, channels: int) -> np.ndarray:
        """Neither system mixes for us. Of surround sound, the channels go to the left and the right in turn."""
        block = np.frombuffer(data, np.float32).reshape(-1, channels)
        if channels == self.channels:
            return block
        return np.stack([block[:, side :: self.channels].sum(axis=1) for side in range(self.channels)], axis=1)


class WasapiLoopback(Loopback):
    """PyAudioWPatch has a PortAudio of its own, which lists the devices anew for each of these."""

    def start(self) -> None:
        import pyaudiowpatch

        def on_block(data: bytes, *_: object) -> tuple[None, int]:
            self._serve(self._fitted(data, found["maxInputChannels"]))
            return None, pyaudiowpatch.paContinue

        try:
            audio = self._cleanup.enter_context(pyaudiowpatch.PyAudio())  # whose end closes the stream
            loopbacks = {each["name"]: each for each in audio.get_loopback_device_info_generator()}
            if (name := f"{self.device.name} [Loopback]") not in loopbacks:
                raise OSError("it has no loopback")
            found = loopbacks[name]
            self._stream = audio.open(
                rate=self.device.sample_rate,
                channels=found["maxInputChannels"],
                format=pyaudiowpatch.paFloat32,
                input=True,
                input_device_index=found["index"],
                frames_per_buffer=int(BLOCK_S * self.device.sample_rate),
                stream_callback=on_block,
            )
        except OSError as error:
            raise self._cannot_open(error) from None

    def _is_running(self) -> bool:
        try:
            return self._stream.is_active()
        except OSError:
            return False


class CoreAudioTap(Loopback):
    """A process tap, through catap. Without the user's permission it runs as usual, but gives only zeros."""

    _resample: Resampler | None = None

    def start(self) -> None:
        try:
            import catap
        except ImportError:
            raise ImportError(
                "Recording the computer's sound needs macOS 14.2 or later, and `pip install catap`. "
                "On an older system, install a loopback device such as BlackHole, and name it as the far end's input."
            ) from None
        self._catap = catap
        try:
            # A headset's microphone is another device of the same name.
            speakers = {each.name: each for each in catap.list_audio_devices() if each.output_streams}
            if self.device.name not in speakers:
                raise OSError("it is gone")
            self._session = catap.record_device(speakers[self.device.name], on_buffer=self._on_buffer)
            self._cleanup.callback(self._session.close)
            self._session.start()
            if not self._session.stream_format.is_float:
                raise OSError("its samples are not floats")
        except _CATAP_ERRORS as error:
            raise self._cannot_open(error) from None

    def findings(self) -> list[str]:
        if not self._session.captured_only_silence or self._session.duration_seconds < EXPECTED_AFTER_S:
            return []
        with contextlib.suppress(OSError):
            if any(each.is_outputting and each.pid != os.getpid() for each in self._catap.list_audio_processes()):
                return [NO_PERMISSION]
        return []

    def _is_running(self) -> bool:
        return not self._session.capture_failed

    def _on_buffer(self, buffer: Any) -> None:
        block, rate = self._fitted(buffer.data, buffer.format.num_channels), round(buffer.format.sample_rate)
        if rate != self.device.sample_rate:  # a headset changes its rate when its microphone opens
            self._resample = self._resample or Resampler(rate, self.device.sample_rate, self.channels)
            block = self._resample(block)
        self._serve(block)


LOOPBACKS = {WASAPI: WasapiLoopback, CORE_AUDIO: CoreAudioTap}


def open_loopback(speaker: Device, channels: int, callback: Callback) -> Loopback:
    if not (kind := LOOPBACKS.get(speaker.host)):
        raise OSError(
            f"What {speaker} [{speaker.host}] plays cannot be recorded. On Linux, start PipeWire or PulseAudio and use "
            "its devices; on Windows, use WASAPI's. Or name a loopback device as the far end's input."
        )
    return kind(speaker, channels, callback)
