"""Stands in for PyAudioWPatch 0.2.12.9, on the machine of the stand-in for sounddevice.

As there, each speaker of WASAPI has an input named after it, which opens only in the speaker's own format.
"""

import numpy as np
import sounddevice

paFloat32, paContinue = 1, 0
streams = []


class Stream:
    def __init__(self, device, callback):
        self.name, self._channels = device["name"].removesuffix(" [Loopback]"), device["maxInputChannels"]
        self._callback = callback

    def is_active(self):
        return sounddevice.is_there(self.name)

    def hear(self, mono):
        """Another program plays this through the front two speakers."""
        frames = np.zeros((len(mono), self._channels), np.float32)
        frames[:, :2] = mono[:, None]
        if sounddevice.is_rendering(self.name):
            assert self._callback(frames.tobytes(), len(frames), {}, 0) == (None, paContinue)


class PyAudio:
    def __init__(self):
        machine, self._streams = sounddevice._machine(), []
        speakers = [
            device
            for device in machine["devices"]
            if device["max_output_channels"] and machine["hosts"][device["hostapi"]]["name"] == "Windows WASAPI"
        ]
        self._loopbacks = {
            index: {
                "index": index,
                "name": f"{speaker['name']} [Loopback]",
                "maxInputChannels": speaker["max_output_channels"],
                "defaultSampleRate": float(speaker["default_samplerate"]),
            }
            for index, speaker in enumerate(speakers, len(machine["devices"]))
        }

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for stream in self._streams:
            streams.remove(stream)

    def get_loopback_device_info_generator(self):
        yield from self._loopbacks.values()

    def open(self, *, rate, channels, format, input, input_device_index, frames_per_buffer, stream_callback):
        device = self._loopbacks[input_device_index]
        if (rate, channels) != (device["defaultSampleRate"], device["maxInputChannels"]):
            raise OSError(-9997, "Invalid sample rate")
        self._streams.append(Stream(device, stream_callback))
        streams.append(self._streams[-1])
        return self._streams[-1]
