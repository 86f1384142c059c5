"""macOS and Windows, on stand-ins for their libraries. The devices' names and order are those that PortAudio gives."""

import ctypes
import importlib
import itertools
import json
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import soxr
from helpers import RATE, reduction_db
from virtual_room import wait_for

from aec import Config, Listener
from aec.live.backends import advice, portaudio, watchers
from aec.live.backends.devices import mic_and_speaker
from aec.live.backends.loopbacks import NO_PERMISSION
from aec.live.routes import bridge
from aec.live.routes.listening import Listening

SIMULATED = str(Path(__file__).parent / "simulated")
LIBRARIES = "sounddevice", "pyaudiowpatch", "catap"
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
    ("CABLE Input (VB-Audio Virtual Cable)", 0, 2, 48000),
]
MAC_CABLES, PC_CABLES = ("BlackHole 16ch", "BlackHole 2ch"), ("CABLE-B Input", "CABLE-A Output")  # clean, far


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

    @property
    def loopback(self):
        (only,) = (each for name in LIBRARIES[1:] for each in importlib.import_module(name).streams)
        return only


@pytest.fixture
def machine(tmp_path, monkeypatch):
    monkeypatch.setenv("AEC_TEST_MACHINE", str(tmp_path / "machine.json"))
    monkeypatch.setenv("PULSE_SERVER", f"unix:{tmp_path}/none")
    monkeypatch.setenv("PYTHONPATH", SIMULATED)
    monkeypatch.syspath_prepend(SIMULATED)
    for name in LIBRARIES:
        monkeypatch.delitem(sys.modules, name, raising=False)
    monkeypatch.setattr(watchers, "ENUMERATE_INTERVAL_S", 0)
    monkeypatch.setattr(watchers, "CHECK_INTERVAL_S", 0.01)
    yield Machine(tmp_path / "machine.json")
    for name in LIBRARIES:
        sys.modules.pop(name, None)


def run(session, script):
    """Take a step of `script` after each of the session's, and return what it said."""
    said = []
    session.notices.tell = said.append
    session.run(stop=lambda: next(script, "done") == "done")
    return said


@pytest.mark.parametrize(
    ("platform", "systems", "host"), [("darwin", mac(), "Core Audio"), ("win32", windows(), "Windows WASAPI")]
)
def test_the_advised_command_needs_one_cable_and_blocks_of_10_to_20_ms(machine, monkeypatch, platform, systems, host):
    machine.has(systems)
    with monkeypatch.context() as there:
        there.setattr(sys, "platform", platform)
        advised = advice.for_calls()
        assert "--virtual" not in advised and "apt" not in advice.for_portaudio()
    session = bridge.Bridge(Config(), None, None, *advised.split('"')[1::2])

    def script():
        assert len(machine.streams) == 3 and "Speakers" in machine.loopback.name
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
        (windows(), ("CABLE-A Input", "CABLE-A Output"), "a loopback device each"),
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
    far_in = next(device for device in reversed(devices) if device[2] and device[0].startswith(cables[1][:7]))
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


def listening():
    return Listening(Config(), None, None, None)


@pytest.mark.parametrize(
    ("systems", "tap_rate"),
    [(mac(), 44100), (mac(), 24000), (windows([PC[0], ("Speakers (5.1)", 0, 6, 48000)]), 48000)],
    ids=["macOS", "a tap at another rate", "Windows with surround sound"],
)
def test_a_loopback_that_comes_after_its_echo_is_still_cancelled(machine, monkeypatch, call, systems, tap_rate):
    machine.has(systems)
    importlib.import_module("catap").sample_rate = tap_rate
    clock, steps = SimpleNamespace(now=0.0), 250
    monkeypatch.setattr(time, "perf_counter", lambda: clock.now)
    far = soxr.resample(np.r_[np.zeros(RATE // 50), call.far], RATE, tap_rate).astype(np.float32)
    mic = soxr.resample(call.far / 2, RATE, 48000).astype(np.float32)
    with Listener(RATE, Config(suppress=False)) as listener:
        source = next(stream for stream in machine.streams if "Microphone" in stream.name)
        for step in range(steps):
            clock.now += 0.02
            machine.loopback.hear(far[step * tap_rate // 50 :][: tap_rate // 50])
            source.hear(mic[step * 960 :][:960, None])
            time.sleep(0.004)
        me, them = np.concatenate(list(itertools.islice(listener, steps - 10)), axis=1)
    assert reduction_db(call.far[3 * RATE : len(me)] / 2, me[3 * RATE :]) > 20
    assert them.std() == pytest.approx(call.far[: len(them)].std(), rel=0.05)
    assert not machine.streams and not any(sys.modules[name].streams for name in LIBRARIES if name in sys.modules)


@pytest.mark.parametrize(("system", "devices"), [(mac, MAC), (windows, PC)])
def test_the_listener_follows_a_headset_however_slowly_streams_close(machine, monkeypatch, system, devices):
    machine.has(system(devices))
    importlib.import_module("sounddevice").closing_s = 0.1
    monkeypatch.setattr(portaudio, "CLOSE_TIMEOUT_S", 0.01)
    with_headset = [("Headset", 1, 0, 16000), ("Headset", 0, 2, 48000), *devices]

    def script():
        for now, speaker in (with_headset, "Headset"), (devices, machine.loopback.name):
            machine.has(system(now))
            yield
            assert machine.loopback.name == speaker
            assert {stream.name for stream in machine.streams} == {now[0][0], speaker}

    assert run(listening(), script())[:2] == ["The microphone is now Headset.", "The speaker is now Headset."]


def test_a_stream_of_the_programs_own_outlasts_a_change_of_devices(machine):
    machine.has(mac([*MAC, ("Display", 0, 2, 48000)]))
    own = importlib.import_module("sounddevice").OutputStream(device=1, latency=0.1)
    own.start()

    def script():
        machine.has(mac([("Display", 0, 2, 48000), *MAC]))
        yield from range(2)
        assert machine.loopback.name == "Display"
        machine.has(mac([("Headphones", 0, 2, 48000), *MAC]))
        yield from range(2)

    assert "PortAudio does not see the output Headphones. Waiting." in run(listening(), script())
    assert machine.streams == [own]
    own.close()


def test_a_tap_that_fails_is_opened_again(machine):
    machine.has(mac())

    def script():
        first = machine.loopback
        first.capture_failed = True
        yield from range(3)
        assert machine.loopback is not first

    run(listening(), script())


def test_on_macos_a_missing_permission_is_told_but_a_quiet_computer_is_not(machine, caplog):
    machine.has(mac())
    catap = importlib.import_module("catap")
    catap.is_permitted = False
    with Listener(RATE) as listener:
        machine.loopback.hear(np.ones(6 * 44100, np.float32))
        next(stream for stream in machine.streams if "Microphone" in stream.name).hear(np.zeros((960, 1), np.float32))
        time.sleep(0.5)
        assert not listener.stats.problems
        catap.playing_pids.append(1)
        wait_for(lambda: "far_silent" in listener.stats.problems, 5)
    assert caplog.messages == [NO_PERMISSION]


def test_an_older_macos_is_told_to_use_a_loopback_device_and_can(machine, monkeypatch):
    machine.has(mac())
    monkeypatch.setitem(sys.modules, "catap", None)
    with pytest.raises(ImportError, match=r"macOS 14\.2.*BlackHole"):
        Listener(RATE)
    with Listener(RATE, far_from="BlackHole 2ch"):
        assert {stream.name for stream in machine.streams} == {"MacBook Pro Microphone", "BlackHole 2ch"}


def test_on_windows_every_thread_has_com_before_a_stream_opens(machine, monkeypatch):
    machine.has(windows())
    cookies = []
    ole32 = SimpleNamespace(CoIncrementMTAUsage=cookies.append)
    monkeypatch.setattr(ctypes, "windll", SimpleNamespace(ole32=ole32), raising=False)
    monkeypatch.setattr(portaudio, "sys", SimpleNamespace(platform="win32"))
    portaudio.PortAudioStream(mic_and_speaker(None, None)[0], 1, lambda _: None).close()
    assert len(cookies) == 1


def test_a_stream_closes_while_python_exits_and_starts_no_thread(machine, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't create new thread at interpreter shutdown")

    machine.has(mac())
    stream = portaudio.PortAudioStream(mic_and_speaker(None, None)[0], 1, lambda _: None)
    stream.start()
    monkeypatch.setattr(threading.Thread, "start", refuse)
    stream.close()
    assert not machine.streams
