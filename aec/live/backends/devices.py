"""Listing, choosing and opening devices, whichever system they belong to."""

import contextlib
import dataclasses

from aec.live.backends import portaudio
from aec.live.backends.pulse.connection import Connection
from aec.live.backends.pulse.graph import query_graph
from aec.live.backends.pulse.streams import ThreadedPulseStream
from aec.live.backends.stream import SOUND_SERVER, Callback, Device, Direction, Stream


def list_devices(*, server_only: bool = False) -> list[Device]:
    """PortAudio's devices, then the sound server's if there is one, numbered in that order."""
    own, served = [], []
    if server_only:
        served = served_devices()
        with contextlib.suppress(ImportError, OSError):
            own = portaudio.devices()
    else:
        own = portaudio.devices()
        with contextlib.suppress(OSError):
            served = served_devices()
    first = max((device.index + 1 for device in own), default=0)
    served = [dataclasses.replace(device, index=first + place) for place, device in enumerate(served)]
    return served if server_only else own + served


def served_devices() -> list[Device]:
    """The sound server's sources and sinks, monitors included."""
    with contextlib.closing(Connection()) as server:
        return [node.device for node in query_graph(server).nodes]


def choose(devices: list[Device], direction: Direction, wanted: str | None) -> Device:
    """The device with that index, that name or that part of a name; for None, the default."""
    candidates = [device for device in devices if device.direction == direction]
    if not candidates:
        raise OSError(f"There is no audio {direction} device. Connect one, and see that `aec devices` lists it.")
    if wanted is None:
        return max(candidates, key=lambda device: device.is_default)
    matches = _matching(candidates, wanted.strip().casefold())
    if len(matches) == 1:
        return matches[0]
    problem = f"Several {direction} devices match" if matches else f"No {direction} device matches"
    listed = "; ".join(f"{device.index}: {device} [{device.host}]" for device in matches or candidates)
    raise ValueError(f"{problem} {wanted!r}. Give the number of one of these. {listed}")


def mic_and_speaker(mic: str | None, speaker: str | None, *, array: bool = False) -> tuple[Device, Device]:
    """ALSA's default input makes up as many channels as it is asked for. For an `array`, the server's comes first."""
    devices = list_devices()
    mics = sorted(devices, key=lambda device: device.host != SOUND_SERVER) if array and mic is None else devices
    return choose(mics, "input", mic), choose(devices, "output", speaker)


def _matching(candidates: list[Device], wanted: str) -> list[Device]:
    if wanted.isdecimal():
        return [device for device in candidates if device.index == int(wanted)]
    partial = [device for device in candidates if wanted in str(device).casefold()]
    partial = [device for device in partial if device.host == portaudio.WASAPI] or partial  # Windows lists each thrice
    exact = [device for device in partial if wanted in (device.name.casefold(), device.description.casefold())]
    # Each speaker has a monitor named after it, which is seldom the input that is meant.
    return exact or [device for device in partial if not device.name.endswith(".monitor")] or partial


def monitor_of(speaker: Device) -> Device:
    """The sound server's input that carries what its `speaker` plays."""
    return Device(f"{speaker.name}.monitor", "input", speaker.channels, speaker.sample_rate)


def open_stream(device: Device, channels: int, callback: Callback) -> Stream:
    kind = ThreadedPulseStream if device.host == SOUND_SERVER else portaudio.PortAudioStream
    return kind(device, channels, callback)
