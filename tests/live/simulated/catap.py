"""Stands in for catap 0.6, on the machine of the stand-in for sounddevice.

As there, a tap has a format of its own, gives zeros without the permission, and raises its failure on closing.
"""

import os
from types import SimpleNamespace

import numpy as np
import sounddevice

streams = []
sample_rate, is_permitted, playing_pids = 44100, True, [os.getpid()]


def list_audio_devices():
    devices = sounddevice._machine()["devices"]
    listed = [SimpleNamespace(name=each["name"], output_streams=[0] * each["max_output_channels"]) for each in devices]
    return sorted(listed, key=lambda device: not device.output_streams)


def list_audio_processes():
    return [SimpleNamespace(pid=pid, is_outputting=True) for pid in playing_pids]


def record_device(device, output_path=None, *, on_buffer=None):
    if not device.output_streams:
        raise ValueError(f"Audio device {device.name!r} has no output streams to tap")
    return RecordingSession(device.name, on_buffer)


class RecordingSession:
    def __init__(self, name, on_buffer):
        self.name, self._on_buffer, self.stream_format = name, on_buffer, None
        self.capture_failed, self.captured_only_silence, self.duration_seconds = False, True, 0.0

    def start(self):
        self.stream_format = SimpleNamespace(sample_rate=float(sample_rate), num_channels=2, is_float=True)
        streams.append(self)

    def close(self):
        streams.remove(self)
        if self.capture_failed:
            raise RuntimeError("Failed to close recording session")

    def hear(self, mono):
        """Another program plays this."""
        if sounddevice.is_rendering(self.name):
            frames = np.c_[mono, mono] * np.float32(is_permitted)
            self.captured_only_silence &= not frames.any()
            self.duration_seconds += len(frames) / sample_rate
            self._on_buffer(SimpleNamespace(data=frames.tobytes(), format=self.stream_format))
