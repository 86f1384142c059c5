"""The sink and the source that other programs pick, as modules of the sound server.

`aec_speaker` hands its audio to the real speaker inside the server, so the canceller adds nothing to that
path. The far end is read from the real speaker's monitor, which also holds whatever else it plays.
"""

import contextlib
import os
import re
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from aec.live.backends.devices import choose, list_devices
from aec.live.backends.pulse import pactl
from aec.live.backends.stream import Device

SPEAKER, MICROPHONE, INTERNAL = "aec_speaker", "aec_microphone", "aec_internal"
CHANNEL_MAPS = {1: "mono", 2: "front-left,front-right"}  # left to the server, the level can change by 3 dB
_OURS = rf"({SPEAKER}|{MICROPHONE}|{INTERNAL})\b"


@contextlib.contextmanager
def claim_server() -> Iterator[None]:
    """Be the only instance, and leave no device behind: neither this run's nor a killed one's."""
    if sys.platform != "linux":
        raise OSError(
            "Only PipeWire and PulseAudio can create virtual devices. Here, install two loopback devices "
            "(BlackHole, VB-Cable) and name them with --far-from and --clean-to."
        )
    import fcntl

    folder = Path(os.environ.get("XDG_RUNTIME_DIR") or tempfile.gettempdir())
    with (folder / f"aec-live-{os.getuid()}.lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError("`aec live --virtual` is already running. Use that one, or stop it first.") from None
        _remove_devices()
        try:
            yield
        finally:
            with contextlib.suppress(OSError):  # a server that died took the devices with it
                _remove_devices()


def real_devices(mic: str | None, speaker: str | None) -> tuple[Device, Device]:
    """The microphone and the speaker, which are never this module's own, whatever the defaults are."""
    devices = [device for device in list_devices(server_only=True) if not re.match(_OURS, device.name)]
    microphones = [device for device in devices if mic or not device.name.endswith(".monitor")]
    return choose(microphones, "input", mic), choose(devices, "output", speaker)


def monitor_of(speaker: Device) -> Device:
    return Device(f"{speaker.name}.monitor", "input", speaker.channels, speaker.sample_rate)


def create_internal_sink(rate: int) -> Device:
    """Where the cleaned microphone is played, since a program cannot write to a source."""
    _load(
        "null-sink",
        f"sink_name={INTERNAL} format=float32le rate={rate} channels=1 channel_map=mono",
        f"sink_properties={_properties(f'{INTERNAL} (do not select)')}",
    )
    return Device(INTERNAL, "output", 1, rate)


def publish(speaker: Device) -> None:
    layout = CHANNEL_MAPS[speaker.channels]
    _load(
        "remap-sink",
        f"sink_name={SPEAKER} master={speaker.name} channels={speaker.channels}",
        f"channel_map={layout} master_channel_map={layout}",
        f"sink_properties={_properties(SPEAKER)}",
    )
    _load(
        "remap-source",
        f"source_name={MICROPHONE} master={INTERNAL}.monitor channels=1",
        "channel_map=mono master_channel_map=mono",
        f"source_properties={_properties(MICROPHONE)}",
    )


def _properties(description: str) -> str:
    """With the lowest priority, the server does not make the device a default by itself."""
    return f"\"device.description='{description}' priority.session=0 priority.driver=0\""


def _load(module: str, *arguments: str) -> None:
    pactl.run("load-module", f"module-{module}", *arguments)


def _remove_devices() -> None:
    listed = pactl.run("list", "short", "modules")
    modules = {name: index for index, name in re.findall(rf"(?m)^(\d+)\t.*\b(?:sink|source)_name={_OURS}", listed)}
    for name in MICROPHONE, SPEAKER, INTERNAL:
        if name in modules:
            pactl.run("unload-module", modules[name])
