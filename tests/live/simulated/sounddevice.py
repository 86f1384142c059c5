"""Stands in for sounddevice on systems that the tests cannot run on.

The machine is the JSON file named by `AEC_TEST_MACHINE`. As with PortAudio, it is read only on initialising, and a
stream ends when its device is gone.
"""

import json
import os
import time
from pathlib import Path
from types import SimpleNamespace

default = SimpleNamespace()
streams = []
closing_s = 0
WasapiSettings = dict


class PortAudioError(Exception):
    pass


def _machine():
    return json.loads(Path(os.environ["AEC_TEST_MACHINE"]).read_text())


def _initialize():
    global _known
    _known = _machine()
    default.device = [_known["hosts"][0][f"default_{direction}_device"] for direction in ("input", "output")]


def _terminate():
    assert not streams, "PortAudio would close them under their callbacks"


def query_devices():
    return _known["devices"]


def query_hostapis():
    return _known["hosts"]


class _StreamBase:
    def __init__(self, **settings):
        self.settings, self.closed, self.name = settings, False, query_devices()[settings["device"]]["name"]
        if not self.active:
            raise PortAudioError("Invalid device")
        self.latency = settings["latency"]

    @property
    def active(self):
        return is_there(self.name)

    def start(self):
        streams.append(self)

    def close(self):
        time.sleep(closing_s)
        if self in streams:
            streams.remove(self)
        self.closed = True


class InputStream(_StreamBase):
    def hear(self, samples):
        self.settings["callback"](samples, len(samples), None, SimpleNamespace(input_overflow=0, output_underflow=0))


class OutputStream(_StreamBase):
    pass


def is_there(name):
    return any(device["name"] == name for device in _machine()["devices"])


def is_rendering(name):
    """Only while a program plays there may a speaker's loopback be expected to give anything."""
    return any(isinstance(stream, OutputStream) and stream.name == name for stream in streams)


_initialize()
