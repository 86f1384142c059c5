"""`aec.Listener` and `aec record`: on a simulated clock, and then on private sound servers."""

import itertools
import json
import re
import signal
import time

import numpy as np
import pytest
import soundfile
from calls import (
    AUDIBLE_RMS,
    NOISE,
    SOUND_RATE,
    TALKER,
    Program,
    assert_echo_gone,
    assert_talker_kept,
    in_a_room,
    levels,
    recorded_s,
)
from helpers import reduction_db
from scipy.signal import correlate
from simulated_server import ECHO_S, LOOP_S, signals, simulated_listener
from virtual_room import CHECKOUT, RATE, TIMEOUT_S, wait_for

import aec
from aec.live.transport.synchroniser import LEAD_S


def listen(seconds, *arguments, **options):
    with simulated_listener(RATE, *arguments, **options) as listener:
        return np.concatenate(list(itertools.islice(listener, 50 * seconds)), axis=1)


def delay_s(early, late):
    return (correlate(late, early).argmax() - len(early) + 1) / RATE


def test_both_sides_cover_the_same_moment():
    me, them = listen(2, aec.Config(suppress=False, tail_ms=32, delay_ms=500))
    assert me.dtype == them.dtype == np.float32
    assert delay_s(them, me) == pytest.approx(ECHO_S + LEAD_S, abs=0.002)


def test_configure_changes_the_sound_and_refuses_what_cannot_change():
    with simulated_listener(RATE) as listener:
        before = np.concatenate([me for me, _ in itertools.islice(listener, 50 * LOOP_S)])
        listener.configure(aec.Config(denoise=True))
        after = np.concatenate([me for me, _ in itertools.islice(listener, 50 * LOOP_S)])
        with pytest.raises(ValueError, match="tail_ms"):
            listener.configure(aec.Config(tail_ms=500))
        assert listener.config.denoise and listener.stats.converged
    assert reduction_db(before[-5 * RATE :], after[-5 * RATE :]) > 6, "the microphone's noise"


@pytest.mark.parametrize("ppm", [-300, 300])
def test_they_stay_in_step_on_different_clocks(ppm):
    """Left alone, they would be 36 ms apart by the end."""
    me, them = listen(12 * LOOP_S, ppm=ppm)[:, -LOOP_S * RATE :]
    mic = signals()[1][:, 0]
    assert reduction_db(mic, me) > 30 and me.any()
    assert delay_s(them, mic) == pytest.approx(ECHO_S + LEAD_S - 0.016, abs=0.009)


@pytest.mark.parametrize(
    ("mishap", "silent_s"),
    [
        (lambda name, now: None if 2 < now < 3 else 0, 1),
        (lambda name, now: None if name == "mic" and 2 < now < 2.07 else 0, 0.07),
        (lambda name, now: max(0, 4 - now) if now > 2 else 0, 0),
        (lambda name, now: max(0, 4 - now) if now > 2.1 else 0.03 * (now > 2), 0),
        (lambda name, now: max(0, 0.5 - (now - 2) / 4) if now > 2 else 0, 0),
    ],
    ids=["both lost", "the microphone lost", "a stall", "a stall after a hiccup", "a slow recovery"],
)
def test_time_stays_true_and_only_lost_audio_becomes_silence(mishap, silent_s):
    far = signals()[0][:, 0]
    me, them = listen(7, mishap=mishap)
    before, after = (delay_s(far[span], them[span]) for span in (np.s_[: 2 * RATE], np.s_[5 * RATE : 7 * RATE]))
    silent = np.flatnonzero(me[RATE:] == 0) / RATE + 1
    assert after == pytest.approx(before, abs=0.005)
    assert len(silent) / RATE == pytest.approx(silent_s, abs=0.025)
    assert not silent_s or np.median(silent) == pytest.approx(2 + silent_s / 2, abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("out.mp3", "must end in .wav"),
        ("missing/out.wav", "no folder missing"),
        ("out.wav --seconds 0", "more than 0"),
        ("out.wav --speaker a --far-from b", "not both"),
    ],
)
def test_a_mistake_is_refused_before_a_device_opens(folder, command, arguments, words):
    result = command("record", *arguments.split())
    assert result.status == 1 and words in result.err


def recording(room, *options):
    command = room.aec("record", "out.wav", *options)
    wait_for(lambda: recorded_s(room.home / "out.wav") > 0.2 or command.poll() is not None)
    return command


@in_a_room
def test_a_recording_follows_the_devices_and_keeps_both_sides_and_the_time(room):
    def wait_s(seconds):
        until = recorded_s(room.home / "out.wav") + seconds
        wait_for(lambda: recorded_s(room.home / "out.wav") > until)
        return round(until * RATE)

    command = recording(room, "--json")
    began = time.monotonic() - recorded_s(room.home / "out.wav")
    room.plug_speaker("second")
    room.make_default("sink", "second")
    room.play(NOISE, "second", SOUND_RATE)
    room.unplug("mic")
    without_mic = slice(wait_s(1.5), wait_s(0.5))
    room.plug_mic("headset")
    room.make_default("source", "headset")
    alone = slice(wait_s(2.5), wait_s(5))
    room.play(TALKER, "air").wait(TIMEOUT_S)
    wait_s(0.5)
    command.send_signal(signal.SIGINT)
    ran_s = time.monotonic() - began
    out, said = command.communicate(timeout=TIMEOUT_S)
    me, them = soundfile.read(room.home / "out.wav")[0].T
    assert command.returncode == 0 and "microphone is gone" in json.loads(out)["findings"][0], said
    assert len(me) / RATE == pytest.approx(ran_s, abs=0.5)
    assert not me[without_mic].any() and levels(them[without_mic]).min() > AUDIBLE_RMS
    assert_echo_gone(levels(them[alone]), levels(me[alone]))
    assert_talker_kept(me[alone.stop :])


@in_a_room
def test_it_records_for_exactly_so_long_and_a_kill_loses_under_a_second(room):
    """The first microphone is PortAudio's, beside the server's speaker."""
    assert recording(room, "--seconds", "0.7", "--mic", "default").wait(TIMEOUT_S) == 0
    assert soundfile.read(room.home / "out.wav")[0].shape == (round(0.7 * RATE), 2)
    (room.home / "out.wav").unlink()
    command = recording(room)
    time.sleep(1.5)
    command.kill()
    assert recorded_s(room.home / "out.wav") > 0.2 + 1.5 - 1


@pytest.mark.parametrize(
    ("server", "lost", "words"),
    [("pulseaudio", "headset", "Lost the input .*headset"), ("pipewire", "server", "sound server")],
)
@in_a_room
def test_a_named_device_or_a_server_that_stays_away_raises(room, server, lost, words):
    room.plug_mic("headset")
    program = Program(
        room,
        """
        async def main():
            async with aec.Listener(16000, mic="headset") as call:
                async for me, them in call:
                    signal("began")
        try:
            asyncio.run(main())
        except OSError as error:
            show(error=str(error))
        """,
    )
    program.signals("began")
    room.kill_server() if lost == "server" else room.unplug(lost)
    lost_at = time.monotonic()
    assert re.search(words, program.results()["error"]) and time.monotonic() - lost_at < 7


@in_a_room
def test_the_manuals_examples_run(room):
    manual = "".join((CHECKOUT / page).read_text("utf-8") for page in ("docs/listener.md", "README.md"))
    blocks = [block for block in re.findall(r"(?ms)^```python\n(.*?)^```$", manual) if "Listener(" in block]
    shorten = """
take = aec.Listener.__next__
def next_of_few(self, counts=itertools.cycle(range(25, -1, -1))):
    return take(self) if next(counts) else next(iter(()))
aec.Listener.__next__ = next_of_few
print = lambda *_, **__: None
"""
    assert blocks and Program(room, shorten + "".join(blocks) + "\ndel print\nshow()").results() == {}


@in_a_room
def test_a_beamformer_gets_each_microphone_of_an_array_apart_and_gives_one_channel(room):
    """Each has a tone of its own. The layout is one that the server would mix if it were asked for another."""
    layout, pitches = ",".join(f"aux{each}" for each in range(6)), 400 * np.arange(1, 7)
    room.add_sink("ring", layout)
    room.pactl(
        "load-module", "module-remap-source", "source_name=array", "master=ring.monitor", f"channel_map={layout}"
    )
    room.make_default("source", "array")
    soundfile.write(
        room.home / "tones.wav", np.sin(2 * np.pi * np.outer(np.arange(30 * 8000) / 8000, pitches)) / 10, 8000
    )
    room.start("paplay", "-d", "ring", f"--channel-map={layout}", "--latency-msec=200", "tones.wav")
    program = Program(
        room,
        """
        shapes = []
        for kind in aec.Listener, aec.Speakerphone:
            with kind(16000, aec.Config(beamform=True), dump=kind.__name__) as reader:
                shapes.append(np.shape(list(itertools.islice(reader, 50))))
        show(shapes=shapes)
        """,
    )
    assert program.results() == {"shapes": [[50, 2, 320], [50, 320]]}
    soundfile.write(room.home / "far.wav", np.zeros(RATE), RATE)
    for name, *options in ("record", "both.wav", "--seconds=1"), ("live", "--play=far.wav", "--record=me.wav"):
        assert room.aec(name, *options, "--beamform", "--dump", name).wait(TIMEOUT_S) == 0
    assert [soundfile.info(room.home / name).channels for name in ("both.wav", "me.wav")] == [2, 1]
    for name in "Listener", "Speakerphone", "record", "live":
        mic, rate = soundfile.read(room.home / name / "mic.wav")
        powers = np.abs(np.fft.rfft(mic[-rate // 10 :], axis=0)[pitches // 10]) ** 2
        assert (np.diag(powers) > 0.99 * powers.sum(axis=0)).all()
