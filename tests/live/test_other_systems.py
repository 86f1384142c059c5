"""macOS and Windows, as far as their tables of devices go. The names and the order are those that PortAudio gives."""

import importlib
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from aec import Config
from aec.live.backends import advice, portaudio
from aec.live.backends.devices import mic_and_speaker
from aec.live.routes import bridge

SIMULATED = str(Path(__file__).parent / "simulated")
# A name, its input and output channels, and its rate. In each direction, the first is the default.
MAC = [
    ("MacBook Pro Microphone", 1, 0, 48000),
    ("MacBook Pro Speakers", 0, 2, 44100),
    ("BlackHole 16ch", 16, 16, 48000),
    ("BlackHole 2ch", 2, 2, 48000),
]
PC = [
    ("Microphone Array (Realtek(R) Audio)", 4, 0, 48000),
    ("CABLE-A Output (VB-Audio Cable A)", 2, 0, 48000),
    ("CABLE-B Output (VB-Audio Cable B)", 2, 0, 48000),
    ("Speakers (Realtek(R) Audio)", 0, 2, 48000),
    ("CABLE-A Input (VB-Audio Cable A)", 0, 2, 48000),
    ("CABLE-B Input (VB-Audio Cable B)", 0, 2, 48000),
]
MAC_CABLES, PC_CABLES = ("BlackHole 2ch", "BlackHole 16ch"), ("CABLE-A Output", "CABLE-B Input")


def mac(devices=MAC):
    return {"Core Audio": devices}


def windows(devices=PC):
    """MME cuts names to 31 characters, and the two older systems add an entry for the default."""
    mapper = [("Microsoft Sound Mapper - Input", 2, 0, 44100), ("Microsoft Sound Mapper - Output", 0, 2, 44100)]
    primary = [("Primary Sound Capture Driver", 2, 0, 44100), ("Primary Sound Driver", 0, 2, 44100)]
    return {
        "MME": [(name[:31], inputs, outputs, 44100) for name, inputs, outputs, _ in devices] + mapper,
        "Windows DirectSound": primary + [(*device[:3], 44100) for device in devices],
        "Windows WASAPI": devices,
        "Windows WDM-KS": [("CABLE-A Output (VB-Audio Point A)", 8, 0, 44100)],
    }


class Machine:
    def __init__(self, path):
        self._path = path

    def has(self, systems):
        devices, hosts = [], []
        for name, listed in systems.items():
            host = {"name": name, "default_input_device": -1, "default_output_device": -1}
            for device in listed:
                keys = "name", "max_input_channels", "max_output_channels", "default_samplerate"
                entry = dict(zip(keys, device, strict=True), index=len(devices), hostapi=len(hosts))
                for direction in "input", "output":
                    if entry[f"max_{direction}_channels"] and host[f"default_{direction}_device"] < 0:
                        host[f"default_{direction}_device"] = len(devices)
                devices.append(entry)
            hosts.append(host)
        self._path.write_text(json.dumps({"devices": devices, "hosts": hosts}))

    @property
    def streams(self):
        return importlib.import_module("sounddevice").streams


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setenv("AEC_TEST_MACHINE", str(tmp_path / "machine.json"))
    monkeypatch.setenv("PULSE_SERVER", f"unix:{tmp_path}/none")
    monkeypatch.setenv("PYTHONPATH", SIMULATED)
    monkeypatch.syspath_prepend(SIMULATED)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    monkeypatch.setattr(bridge, "ENUMERATE_INTERVAL_S", 0)
    monkeypatch.setattr(bridge, "CHECK_INTERVAL_S", 0)
    yield Machine(tmp_path / "machine.json")
    sys.modules.pop("sounddevice", None)


def run(session, script):
    """Take a step of `script` after each of the session's, and return what it said."""
    said = []
    session.notices.tell = said.append
    session.run(stop=lambda: next(script, "done") == "done")
    return said


@pytest.mark.parametrize(
    ("platform", "systems", "host"), [("darwin", mac(), "Core Audio"), ("win32", windows(), "Windows WASAPI")]
)
def test_the_advised_command_opens_four_devices_in_blocks_of_10_to_20_ms(machine, monkeypatch, platform, systems, host):
    machine.has(systems)
    with monkeypatch.context() as there:
        there.setattr(sys, "platform", platform)
        advised = advice.for_calls()
        assert "--virtual" not in advised and "apt" not in advice.for_portaudio()
    session = bridge.Bridge(Config(), None, None, *advised.split('"')[1::2])

    def script():
        assert len(machine.streams) == 4
        for stream in machine.streams:
            assert 0.01 <= stream.settings["blocksize"] / stream.settings["samplerate"] <= 0.02
            assert bool(stream.settings["extra_settings"]) == (platform == "win32")
        yield

    assert run(session, script()) == []
    assert {device.host for device in session.devices} == {host}


def test_on_windows_a_name_and_the_defaults_mean_wasapi_and_a_number_means_itself(machine):
    machine.has(windows())
    for mic, speaker in (None, None), ("array", "Speakers (Realtek(R) Audio)"):
        assert [device.host for device in mic_and_speaker(mic, speaker)] == ["Windows WASAPI"] * 2
    assert [device.host for device in mic_and_speaker("0", "3")] == ["MME"] * 2


@pytest.mark.parametrize(
    ("gaps_ms", "dropouts"),
    [([20.1] * 5000, 0), ([10, 50, 0] * 100, 0), ([20, 100, 0, 20, 20, 300, 20], 2), ([20] + [35] * 9, 3)],
    ids=["a slow clock", "bursts", "two stalls", "a slow callback"],
)
def test_wasapi_reports_no_dropouts_so_they_are_counted_by_the_clock(machine, monkeypatch, gaps_ms, dropouts):
    machine.has(windows())
    stream = portaudio.PortAudioStream(mic_and_speaker(None, None)[0], 1, lambda _: None)
    stream.start()
    for now in np.cumsum(gaps_ms) / 1000:
        monkeypatch.setattr(portaudio, "time", SimpleNamespace(perf_counter=lambda now=now: now))
        machine.streams[0].settings["callback"](np.zeros((960, 1), np.float32), 960, None, None)
    assert stream.dropouts == dropouts


@pytest.mark.parametrize(
    ("systems", "cables", "remedy"),
    [
        (mac(), MAC_CABLES[:1] * 2, "a loopback device each"),
        (windows(), ("CABLE-A Output", "CABLE-A Input"), "a loopback device each"),
        (windows([PC[4], *PC[:4], PC[5]]), PC_CABLES, "--speaker"),
        (windows([PC[2], *PC[:2], *PC[3:]]), PC_CABLES, "--mic"),
    ],
)
def test_a_route_that_would_feed_back_is_refused(machine, systems, cables, remedy):
    machine.has(systems)
    with pytest.raises(ValueError, match=f"feed back.*{remedy}"):
        bridge.Bridge(Config(), None, None, *cables)


@pytest.mark.parametrize(("system", "devices", "cables"), [(mac, MAC, MAC_CABLES), (windows, PC, PC_CABLES)])
def test_the_bridge_follows_the_default_speaker_and_waits_for_its_microphone(machine, system, devices, cables):
    mic, speaker = devices[0][0], next(name for name, _, outputs, _ in devices if outputs)
    far_in = next(device for device in reversed(devices) if device[2] and device[0].startswith(cables[0][:7]))
    machine.has(system(devices))

    def script():
        for now, opened, closed in [
            ([("Headphones", 0, 2, 48000), *devices], {mic, "Headphones"}, speaker),
            (devices, {mic, speaker}, "Headphones"),
            (devices[1:], {speaker}, mic),
            (devices, {mic, speaker}, ""),
            ([far_in, *(device for device in devices if device != far_in)], {mic, speaker}, ""),
        ]:
            machine.has(system(now))
            yield from range(2)
            names = {stream.name for stream in machine.streams}
            assert opened <= names and closed not in names

    said = run(bridge.Bridge(Config(), None, None, *cables), script())
    assert [sentence for sentence in said if not sentence.startswith("Lost")] == [
        "The speaker is now Headphones.",
        f"The speaker is now {speaker}.",
        f"The microphone {mic} is gone. Waiting for it.",
        f"The microphone is now {mic}.",
    ]
