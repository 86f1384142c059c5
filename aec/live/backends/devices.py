"""Listing, choosing and opening devices, whichever system they belong to."""

import contextlib
import dataclasses
import re

from aec.live.backends import portaudio
from aec.live.backends.pulse import pactl
from aec.live.backends.pulse.streams import PulseStream
from aec.live.backends.stream import SOUND_SERVER, Callback, Device, Direction, Stream


def list_devices(*, server_only: bool = False) -> list[Device]:
    """PortAudio's devices, then the sound server's if there is one, numbered in that order."""
    own, served = [], []
    if server_only:
        served = pactl.devices()
        with contextlib.suppress(ImportError, OSError):
            own = portaudio.devices()
    else:
        own = portaudio.devices()
        with contextlib.suppress(OSError):
            served = pactl.devices()
    first = max((device.index + 1 for device in own), default=0)
    served = [dataclasses.replace(device, index=first + place) for place, device in enumerate(served)]
    return served if server_only else own + served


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


def mic_and_speaker(mic: str | None, speaker: str | None) -> tuple[Device, Device]:
    devices = list_devices()
    return choose(devices, "input", mic), choose(devices, "output", speaker)


def bridge_devices(
    mic: str | None, speaker: str | None, far_from: str, clean_to: str
) -> tuple[Device, Device, Device, Device]:
    """The four devices in that order, provided that they make no loop."""
    devices = list_devices()
    source, inlet = (choose(devices, "input", wanted) for wanted in (mic, far_from))
    sink, outlet = (choose(devices, "output", wanted) for wanted in (speaker, clean_to))
    for one, other, remedy in (
        (inlet, outlet, "Give --far-from and --clean-to a loopback device each."),
        (inlet, sink, "Name the real speaker with --speaker."),
        (outlet, sink, "Name the real speaker with --speaker."),
        (inlet, source, "Name the real microphone with --mic."),
        (outlet, source, "Name the real microphone with --mic."),
    ):
        if _cable(one) == _cable(other):
            raise ValueError(f"{one} would be used twice, and the sound would feed back. {remedy}")
    return source, sink, inlet, outlet


def _cable(device: Device) -> str:
    """What both ends of a loopback device have in common, such as VB-Cable's "CABLE Input" and "CABLE Output"."""
    return re.sub(r"\.monitor$|(?<=\w) (Input|Output) \(VB.*", "", device.name)


def _matching(candidates: list[Device], wanted: str) -> list[Device]:
    if wanted.isdecimal():
        return [device for device in candidates if device.index == int(wanted)]
    exact = [device for device in candidates if wanted in (device.name.casefold(), device.description.casefold())]
    partial = [device for device in candidates if wanted in str(device).casefold()]
    # Each speaker has a monitor named after it, which is seldom the input that is meant.
    return exact or [device for device in partial if not device.name.endswith(".monitor")] or partial


def open_stream(device: Device, channels: int, callback: Callback) -> Stream:
    kind = PulseStream if device.host == SOUND_SERVER else portaudio.PortAudioStream
    return kind(device, channels, callback)
