"""Stands in for sounddevice on systems that the tests cannot run on.

The machine is the JSON file named by `AEC_TEST_MACHINE`. As with PortAudio, it is read only on initialising, and a
stream ends when its device is gone.
"""

import json
import os
from pathlib import Path
from types import SimpleNamespace

default = SimpleNamespace()
streams = []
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


class InputStream:
    def __init__(self, **settings):
        self.settings, self.name = settings, query_devices()[settings["device"]]["name"]
        self.latency = settings["latency"]

    @property
    def active(self):
        return any(device["name"] == self.name for device in _machine()["devices"])

    def start(self):
        streams.append(self)

    def close(self):
        streams.remove(self)


OutputStream = InputStream
_initialize()
