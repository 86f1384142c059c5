"""`aec live` through real PortAudio and a private PipeWire server."""

import functools
import inspect
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
from helpers import reduction_db, unavailable
from virtual_room import CHECKOUT, PACKAGES, RATE, is_installed, virtual_room, wait_for

import aec
from aec import example

FAR = example.speech("far", 6, RATE)


def in_a_room(test):
    """The server drops audio on a busy machine, so a test has a second try."""

    def attempts(**parameters):
        if not is_installed():
            unavailable(f"needs the Debian packages {PACKAGES}")
        aec.EchoCanceller(RATE)  # compiled now, so that no wait has to allow for it
        for last in False, True:
            try:
                with virtual_room() as room:
                    soundfile.write(room.home / "far.wav", FAR, RATE)
                    return test(room, **parameters)
            except (AssertionError, TimeoutError, subprocess.TimeoutExpired):
                if last:
                    raise
        return None

    functools.update_wrapper(attempts, test)
    attempts.__signature__ = inspect.Signature(list(inspect.signature(test).parameters.values())[1:])
    return attempts


def recorded_s(path):
    return soundfile.info(path).duration if path.exists() and path.stat().st_size else 0


def echo_down_db(path, start_s=2, stop_s=5.5):
    """The median half second, against the speech that was played."""
    samples, rate = soundfile.read(path)
    halves = samples[int(start_s * rate) : int(stop_s * rate)].reshape(-1, rate // 2)
    return 10 * np.log10(FAR.var() / np.median(halves.var(axis=1) + 1e-20))


def playing(room, *options):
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
    {"ctrl-c": lambda: command.send_signal(signal.SIGINT), "kill": command.kill, "server": room.server.kill}[end]()
    said = command.communicate(timeout=8)[1]
    assert (command.returncode == 0) == (end == "ctrl-c") and "Traceback" not in said
    assert ("Lost the" in said) == (end == "server")
    assert recorded_s(room.home / "out.wav") >= 1


@in_a_room
def test_an_exception_in_the_callback_ends_the_command(room):
    code = "import aec.cli, aec.streams.fifo as f; f.Fifo.read_into = lambda *_: 1 / 0; aec.cli.main()"
    command = room.python("-c", code, "live", "--play", "far.wav")
    assert "callback failed with ZeroDivisionError" in command.communicate(timeout=20)[1]
    assert command.returncode == 1


@in_a_room
def test_devices_of_other_rates_are_chosen_by_name_and_stereo_stays_stereo(room):
    room.add_sink("desk", "front-left,front-right", 44100)
    room.add_sink("webcam", rate=16000)
    soundfile.write(room.home / "left.wav", np.outer(FAR[: 2 * RATE], [1, 0]), RATE)
    assert "webcam.monitor" in room.aec("devices").communicate(timeout=20)[0]
    tap = room.start("parec", "-d", "desk.monitor", "--file-format=wav", "--latency-msec=50", "tap.wav")
    command = room.aec("live", "--play", "left.wav", "--record", "out.wav", "--speaker", "desk", "--mic", "webcam")
    said = command.communicate(timeout=20)[1]
    tap.send_signal(signal.SIGINT)
    tap.wait(5)
    left, right = np.abs(soundfile.read(room.home / "tap.wav")[0]).max(axis=0)
    assert left > 0.1 and right == 0
    assert soundfile.info(room.home / "out.wav").samplerate == 16000 and "microphone is silent" in said


def call_through(room, sink, source):
    recorder = room.start("parec", "-d", source, "--file-format=wav", "--channels=1", "--latency-msec=50", "heard.wav")
    room.play(FAR[: 5 * RATE], sink).wait(20)
    room.play(example.speech("near", 1.5, RATE), "air").wait(20)
    recorder.send_signal(signal.SIGINT)
    recorder.wait(5)
    assert echo_down_db(room.home / "heard.wav", 2, 4.5) > 30
    heard, rate = soundfile.read(room.home / "heard.wav")
    assert heard[-rate:].std() > example.SPEECH_RMS / 3, "the talker gets through"


@in_a_room
def test_virtual_devices_serve_a_call_as_the_defaults_and_leave_nothing(room):
    modules = room.listing("modules").count("\n")
    killed = room.aec("live", "--virtual")
    wait_for(lambda: "aec_microphone" in room.listing("sources"))
    room.pactl("set-default-sink", "aec_speaker")
    room.pactl("set-default-source", "aec_microphone")
    assert "already running" in room.aec("live", "--virtual").communicate(timeout=20)[1]
    killed.kill()
    killed.wait()
    command = room.aec("live", "--virtual", "--speaker", "speaker")
    assert "(mic)" in next(line for line in command.stderr if "Microphone" in line)
    assert room.listing("sinks").count("aec_speaker") == 1
    call_through(room, "@DEFAULT_SINK@", "@DEFAULT_SOURCE@")
    command.terminate()
    assert command.wait(8) == 0 and room.listing("modules").count("\n") == modules


@in_a_room
def test_the_bridge_takes_loopback_devices_by_name(room):
    for name in "ab":
        room.add_sink(name)
    command = room.aec("live", "--far-from", "cable_a", "--clean-to", "cable_b")
    assert any("Far end from cable_a" in line for line in command.stderr)
    call_through(room, "a", "b.monitor")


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
