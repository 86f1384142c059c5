"""`aec live` through real PortAudio and a private PipeWire server."""

import json
import signal
import sys
import time

import numpy as np
import pytest
import soundfile
from calls import Call, Command, in_a_room
from helpers import reduction_db
from virtual_room import CHECKOUT, RATE, wait_for

import aec
from aec import example

FAR = example.speech("far", 6, RATE)


def recorded_s(path):
    return soundfile.info(path).duration if path.exists() and path.stat().st_size else 0


def echo_down_db(path, start_s=2, stop_s=5.5):
    """The median half second, against the speech that was played."""
    samples, rate = soundfile.read(path)
    halves = samples[int(start_s * rate) : int(stop_s * rate)].reshape(-1, rate // 2)
    return 10 * np.log10(FAR.var() / np.median(halves.var(axis=1) + 1e-20))


def playing(room, *options):
    soundfile.write(room.home / "far.wav", FAR, RATE)
    command = room.aec("live", "--play", "far.wav", "--record", "out.wav", *options)
    wait_for(lambda: recorded_s(room.home / "out.wav") >= 1)
    return command


@in_a_room
def test_the_echo_is_back_down_within_2_s_of_a_stall_and_the_dump_replays(room):
    command = playing(room, "--dump", "dump", "--json")
    command.send_signal(signal.SIGSTOP)
    time.sleep(0.3)
    command.send_signal(signal.SIGCONT)
    status = json.loads(command.communicate(timeout=20)[0])
    assert command.returncode == 0 and status["echo_found"]
    assert echo_down_db(room.home / "out.wav", 3.5) > 30 and echo_down_db(room.home / "dump/mic.wav") < 6
    far, mic, out = (
        soundfile.read(room.home / f"{name}.wav", dtype="float32")[0] for name in ("dump/far", "dump/mic", "out")
    )
    replayed = aec.cancel(far=far, mic=mic, sample_rate=soundfile.info(room.home / "out.wav").samplerate)[: len(out)]
    assert reduction_db(mic, replayed - out) > 60, "code just compiled and code from the cache only round differently"


@pytest.mark.parametrize("end", ["ctrl-c", "kill", "server"])
@in_a_room
def test_however_it_ends_it_ends_soon_and_the_recording_opens(room, end):
    command = playing(room)
    {"ctrl-c": lambda: command.send_signal(signal.SIGINT), "kill": command.kill, "server": room.kill_server}[end]()
    said = command.communicate(timeout=8)[1]
    assert (command.returncode == 0) == (end == "ctrl-c") and "Traceback" not in said
    assert ("Lost the" in said) == (end == "server")
    assert recorded_s(room.home / "out.wav") >= 1


@in_a_room
def test_an_exception_in_the_callback_ends_the_command(room):
    code = "import aec.cli, aec.streams.fifo as f; f.Fifo.read_into = lambda *_: 1 / 0; aec.cli.main()"
    command = room.python("-c", code, "live")
    assert "callback failed with ZeroDivisionError" in command.communicate(timeout=20)[1]
    assert command.returncode == 1


@in_a_room
def test_devices_of_other_rates_are_chosen_by_name_and_stereo_stays_stereo(room):
    room.add_sink("desk", "front-left,front-right", 44100)
    room.add_sink("webcam", rate=16000)
    soundfile.write(room.home / "left.wav", np.outer(FAR[: 3 * RATE], [1, 0]), RATE)
    assert "webcam.monitor" in room.aec("devices").communicate(timeout=20)[0]
    tap = room.start("parec", "-d", "desk.monitor", "--file-format=wav", "--latency-msec=50", "tap.wav")
    command = room.aec("live", "--play", "left.wav", "--record", "out.wav", "--speaker", "desk", "--mic", "webcam")
    said = command.communicate(timeout=20)[1]
    tap.send_signal(signal.SIGINT)
    tap.wait(5)
    left, right = np.abs(soundfile.read(room.home / "tap.wav")[0]).max(axis=0)
    assert left > 0.1 and right == 0
    assert soundfile.info(room.home / "out.wav").samplerate == 16000 and "microphone is silent" in said


@in_a_room
def test_the_bridge_takes_loopback_devices_by_name(room):
    for name in "ab":
        room.add_sink(name)
    Command(room, "--far-from", "cable_a", "--clean-to", "cable_b")
    assert Call(room, "a", "b.monitor").is_clean()


@in_a_room
def test_the_first_try_explains_itself_and_saves_before_and_after(room):
    command = room.aec("live")
    wait_for(lambda: recorded_s(room.home / "aec-first-try/after.wav") > 4)
    command.send_signal(signal.SIGINT)
    out, said = command.communicate(timeout=8)
    assert "talk over it" in said and "Echo removed" in out
    before, after = (echo_down_db(room.home / f"aec-first-try/{name}.wav", 2, 4) for name in ("before", "after"))
    assert after > before + 30


@in_a_room
def test_bench_measures_a_round_trip(room):
    command = room.aec("bench", "--device", "--json", "--seconds=1", "--algorithm=subband-iml-apa")
    assert 10 < json.loads(command.communicate(timeout=60)[0])[0]["device"]["round_trip_ms"] < 500


@in_a_room
def test_the_sounddevice_example_runs(room):
    assert room.python(CHECKOUT / "examples/sounddevice_callback.py").wait(40) == 0
    assert echo_down_db(room.home / "clean.wav", 3, 7) > 25


@pytest.mark.parametrize("arguments", [["devices"], ["live", "--play", "far.wav"]])
def test_without_portaudio_it_says_what_to_install(folder, command, monkeypatch, arguments):
    (folder / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    result = command(*arguments)
    assert result.status == 1 and "apt install libportaudio2" in result.err
