"""Devices and streams through PortAudio."""

import ctypes
import functools
import gc
import json
import math
import os
import subprocess
import sys
import threading
import time
from types import ModuleType
from typing import Any

import numpy as np

from aec.live.backends import advice
from aec.live.backends.stream import Callback, Device, Direction, Stream, silence

LATENCY_S = 0.04  # asked of the host: the callbacks are Python, and may have to wait for the interpreter
BLOCK_S = 0.02  # without it, macOS takes the device's own latency off the above, and may pick its smallest block
MAX_DRIFT = 0.01  # a device whose clock is slower by less than this is not late
CLOSE_TIMEOUT_S = 1.0
SLOW_CLOSE_S = 15.0  # macOS has been seen to take over 10 s
ENUMERATE_TIMEOUT_S = 10
DIRECTIONS: tuple[Direction, ...] = "input", "output"
ALSA, CORE_AUDIO = "ALSA", "Core Audio"
WASAPI = "Windows WASAPI"  # Windows' own. MME, PortAudio's default there, adds 90 ms each way
_ENUMERATE = """
import json, sys, sounddevice as s
for _ in sys.stdin:
    s._terminate(), s._initialize()
    print(json.dumps([s.query_devices(), s.query_hostapis(), [*s.default.device]]), flush=True)
"""
_closers: list[threading.Thread] = []  # that have outlasted `CLOSE_TIMEOUT_S`


def _sounddevice() -> ModuleType:
    """Imported late, so that all else works without PortAudio."""
    try:
        import sounddevice
    except OSError:
        raise ImportError(f"Live audio needs the PortAudio library. {advice.for_portaudio()}") from None
    except Exception as error:  # PortAudioError, which cannot be named when the import fails
        raise _cannot_start(error) from None
    if sys.platform == "win32":
        _give_every_thread_com()
    return sounddevice


@functools.cache
def _give_every_thread_com() -> None:
    """WASAPI needs it on whichever thread opens a stream, and PortAudio sets it up only on the one that started it.

    This serves all threads that have made no choice of their own, and leaves them free to make one.
    """
    ctypes.windll.ole32.CoIncrementMTAUsage(ctypes.byref(ctypes.c_void_p()))  # type: ignore[attr-defined]


def _cannot_start(reason: object) -> OSError:
    return OSError(f"PortAudio cannot start: {reason}. Check that the sound system is running.")


def devices() -> list[Device]:
    """As they were when PortAudio started."""
    sounddevice = _sounddevice()
    return _devices_of(sounddevice.query_devices(), sounddevice.query_hostapis(), [*sounddevice.default.device])


class DeviceEnumerator:
    """A process that lists the devices as they are now, which this one cannot do while it has a stream open."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def devices(self) -> list[Device]:
        """No devices, if it fails."""
        if getattr(sys, "frozen", False):  # then `sys.executable` is the application, and would be started again
            return []
        pipe = subprocess.PIPE
        self._process = process = self._process or subprocess.Popen(
            [sys.executable, "-Pc", _ENUMERATE], stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
        )
        assert process.stdin and process.stdout
        watchdog = threading.Timer(ENUMERATE_TIMEOUT_S, process.kill)
        watchdog.start()
        try:
            os.write(process.stdin.fileno(), b"\n")
            return _devices_of(*json.loads(process.stdout.readline()))
        except (OSError, ValueError):
            self.close()
            return []
        finally:
            watchdog.cancel()

    def close(self) -> None:
        process, self._process = self._process, None
        if process:
            with process:
                process.kill()


def restart() -> None:
    """Make `devices` current, unless the program has a stream of its own open, which that would destroy."""
    while _closers:
        _closers.pop().join(SLOW_CLOSE_S)
    sounddevice = _sounddevice()
    streams = (each for each in gc.get_objects() if issubclass(type(each), sounddevice._StreamBase))
    if any(hasattr(each, "latency") and not each.closed for each in streams):  # one that failed to open has none
        return
    try:
        sounddevice._terminate()  # there is no public way
        sounddevice._initialize()
    except sounddevice.PortAudioError as error:
        raise _cannot_start(error) from None


def _devices_of(table: list[dict], hosts: list[dict], defaults: list[int]) -> list[Device]:
    default = dict(zip(DIRECTIONS, defaults, strict=True))
    for host in hosts:
        for direction in DIRECTIONS:
            if host["name"] == WASAPI and host[f"default_{direction}_device"] >= 0:
                default[direction] = host[f"default_{direction}_device"]
    return [
        Device(
            name=found["name"],
            direction=direction,
            channels=found[f"max_{direction}_channels"],
            sample_rate=round(found["default_samplerate"]),
            host=hosts[found["hostapi"]]["name"],
            is_default=found["index"] == default[direction],
            index=found["index"],
        )
        for found in table
        for direction in DIRECTIONS
        if found[f"max_{direction}_channels"]
    ]


class PortAudioStream(Stream):
    def __init__(self, device: Device, channels: int, callback: Callback) -> None:
        super().__init__(device, channels, callback)
        self._late_s, self._called_at = 0.0, math.inf
        sounddevice = _sounddevice()
        self._refusal = sounddevice.PortAudioError
        kind = sounddevice.InputStream if device.direction == "input" else sounddevice.OutputStream
        try:
            self._stream = kind(
                device=device.index,
                samplerate=device.sample_rate,
                blocksize=int(BLOCK_S * device.sample_rate),
                channels=channels,
                dtype="float32",
                latency=LATENCY_S,
                # WASAPI otherwise insists on all the channels of a microphone array or of surround sound.
                extra_settings=sounddevice.WasapiSettings(auto_convert=True) if device.host == WASAPI else None,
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
        self._callback = silence if self.device.direction == "output" else lambda _: None
        # PortAudio may take seconds, and on a lost device may never return.
        closer = threading.Thread(target=self._stream.close, daemon=True)
        try:
            closer.start()
        except RuntimeError:  # Python 3.12 starts no thread while it exits
            self._stream.close()
            return
        closer.join(CLOSE_TIMEOUT_S)
        if closer.is_alive():
            _closers.append(closer)

    def _is_running(self) -> bool:
        try:
            return self._stream.active
        except self._refusal:
            return False

    def _on_block(self, block: np.ndarray, frames: int, _times: Any, status: Any) -> None:
        if self.device.host == WASAPI:  # for which PortAudio sets no flags
            self.dropouts += self._has_missed_deadline(frames)
        else:
            self.dropouts += status.input_overflow or status.output_underflow
        self._serve(block)

    def _has_missed_deadline(self, frames: int) -> bool:
        """Whether the callbacks have fallen behind the clock by more than the host's buffer holds."""
        before, self._called_at = self._called_at, time.perf_counter()
        allowed_s = (1 + MAX_DRIFT) * frames / self.device.sample_rate
        self._late_s = max(0.0, self._late_s + self._called_at - before - allowed_s)
        has_missed = self._late_s > self._stream.latency
        if has_missed:
            self._late_s = 0.0
        return has_missed
