"""`aec live` through real PortAudio and a private PipeWire server."""

import json
import signal
import sys
import time

import numpy as np
import pytest
import soundfile
from calls import JUDGED_S, LEARNING_S, Call, Command, assert_echo_gone, in_a_room, levels, recorded_s
from helpers import reduction_db
from virtual_room import RATE, TIMEOUT_S, wait_for

import aec
from aec import example

FAR = example.speech("far", 6, RATE)


def assert_cancelled(before, after, start_s):
    """From `start_s` to the end of the files."""
    (mic, rate), (clean, _) = soundfile.read(before), soundfile.read(after)
    span = slice(round(start_s * rate), min(len(mic), len(clean)))
    assert_echo_gone(levels(mic[span], rate), levels(clean[span], rate))


def playing(room, *options):
    """For longer than any test waits."""
    soundfile.write(room.home / "far.wav", np.resize(FAR, 2 * TIMEOUT_S * RATE), RATE)
    command = room.aec("live", "--play", "far.wav", "--record", "out.wav", *options)
    wait_for(lambda: recorded_s(room.home / "out.wav") >= 1)
    return command


@pytest.mark.parametrize("denoise", [False, True])
@in_a_room
def test_the_echo_is_gone_again_after_a_stall_and_the_dump_replays(room, denoise):
    command = playing(room, "--dump", "dump", "--json", *["--denoise"] * denoise)
    paths = [room.home / f"{name}.wav" for name in ("dump/far", "dump/mic", "out")]
    command.send_signal(signal.SIGSTOP)
    time.sleep(0.3)
    resumed_s = recorded_s(paths[2]) + 0.3  # the file lags
    command.send_signal(signal.SIGCONT)
    wait_for(lambda: recorded_s(paths[2]) > resumed_s + LEARNING_S + JUDGED_S)
    command.send_signal(signal.SIGINT)
    assert json.loads(command.communicate(timeout=TIMEOUT_S)[0])["echo_found"] and command.returncode == 0
    assert_cancelled(*paths[1:], resumed_s + LEARNING_S)

    (far, _), (mic, _), (out, rate) = (soundfile.read(path, dtype="float32") for path in paths)
    same, other = (
        aec.cancel(far=far, mic=mic, sample_rate=rate, config=aec.Config(denoise=each))[: len(out)]
        for each in (denoise, not denoise)
    )
    assert reduction_db(mic, same - out) > 60, "code just compiled and code from the cache only round differently"
    assert np.std(same - out) < np.std(other - out) / 2


@pytest.mark.parametrize("end", ["ctrl-c", "kill", "server"])
@in_a_room
def test_however_it_ends_the_recording_opens(room, end):
    command = playing(room)
    {"ctrl-c": lambda: command.send_signal(signal.SIGINT), "kill": command.kill, "server": room.kill_server}[end]()
    said = command.communicate(timeout=TIMEOUT_S)[1]
    assert (command.returncode == 0) == (end == "ctrl-c") and "Traceback" not in said
    assert ("Lost the" in said) == (end == "server")
    assert recorded_s(room.home / "out.wav") >= 1


@in_a_room
def test_an_exception_in_the_callback_ends_the_command(room):
    code = "import aec.cli, aec.streams.fifo as f; f.Fifo.read_into = lambda *_: 1 / 0; aec.cli.main()"
    command = room.python("-c", code, "live")
    assert "callback failed with ZeroDivisionError" in command.communicate(timeout=TIMEOUT_S)[1]
    assert command.returncode == 1


@in_a_room
def test_devices_of_other_rates_are_chosen_by_name_and_stereo_stays_stereo(room):
    room.add_sink("desk", "front-left,front-right", 44100)
    room.add_sink("webcam", rate=16000)
    soundfile.write(room.home / "left.wav", np.outer(FAR[: 3 * RATE], [1, 0]), RATE)
    assert "webcam.monitor" in room.aec("devices").communicate(timeout=TIMEOUT_S)[0]
    tap = room.start("parec", "-d", "desk.monitor", "--file-format=wav", "--latency-msec=50", "tap.wav")
    command = room.aec("live", "--play", "left.wav", "--record", "out.wav", "--speaker", "desk", "--mic", "webcam")
    said = command.communicate(timeout=TIMEOUT_S)[1]
    tap.send_signal(signal.SIGINT)
    tap.wait(TIMEOUT_S)
    left, right = np.abs(soundfile.read(room.home / "tap.wav")[0]).max(axis=0)
    assert left > 0.1 and right == 0
    assert soundfile.info(room.home / "out.wav").samplerate == 16000 and "microphone is silent" in said


@in_a_room
def test_the_bridge_takes_loopback_devices_by_name(room):
    for name in "ab":
        room.add_sink(name)
    Command(room, "--far-from", "cable_a", "--clean-to", "cable_b")
    Call(room, "a", "b.monitor").assert_clean()


@in_a_room
def test_the_first_try_explains_itself_and_saves_before_and_after(room):
    command = room.aec("live")
    out, said = command.communicate(timeout=TIMEOUT_S)
    assert_cancelled(*(room.home / f"aec-first-try/{name}.wav" for name in ("before", "after")), LEARNING_S)
    assert "talk over it" in said and "Echo removed" in out


@in_a_room
def test_bench_measures_a_round_trip(room):
    command = room.aec("bench", "--device", "--json", "--seconds=2", "--algorithm=subband-iml-apa")
    assert 10 < json.loads(command.communicate(timeout=TIMEOUT_S)[0])[0]["device"]["round_trip_ms"] < 500


@pytest.mark.parametrize("arguments", [["devices"], ["live", "--play", "far.wav"]])
def test_without_portaudio_it_says_what_to_install(folder, command, monkeypatch, arguments):
    (folder / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    result = command(*arguments)
    assert result.status == 1 and "apt install libportaudio2" in result.err
