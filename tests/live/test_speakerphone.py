"""`aec.Speakerphone` on real PortAudio and a private PipeWire server.

PortAudio reads its set-up once in a process, so each program runs in one of its own, and prints JSON.
"""

import re

import numpy as np
import pytest
import soundfile
from calls import LEARNING_S, TALKER, Program, assert_echo_gone, assert_talker_kept, in_a_room, levels
from virtual_room import CHECKOUT, RATE

from aec import example
from aec.live.round_trip import delays_s


@in_a_room
def test_it_hears_a_talker_and_not_itself_and_the_dump_holds_both_ends(room):
    program = Program(
        room,
        """
        with aec.Speakerphone(16000, dump="dump") as phone:
            for piece in np.array_split(example.speech("far", 14, 22050), 300):
                phone.play((32767 * piece).astype("<i2").tobytes(), 22050)
            alone = listen(phone, 8)
            stats = phone.stats
            signal("talk")
            np.savez("heard", alone=alone, both=listen(phone, 4))
            whole_s = phone.stats.queued_s + phone.interrupt()
        show(converged=stats.converged, problems=stats.problems, whole_s=whole_s)
        """,
    )
    program.signals("talk")
    room.play(TALKER, "air")
    results, heard = program.results(), np.load(room.home / "heard.npz")
    assert results == {"converged": True, "problems": [], "whole_s": pytest.approx(14, abs=0.1)}
    (far, rate), (mic, _) = (soundfile.read(room.home / f"dump/{name}.wav") for name in ("far", "mic"))
    assert heard["alone"].dtype == np.float32 and len(far) == len(mic) >= 12 * rate
    assert far.std() == pytest.approx(example.speech("far", 12, rate).std(), rel=0.2)
    assert_echo_gone(
        levels(mic[LEARNING_S * rate : 8 * rate], rate), levels(heard["alone"][LEARNING_S * 16000 :], 16000)
    )
    assert_talker_kept(heard["both"], 16000)


@in_a_room
def test_an_interruption_says_what_sounded_and_the_delay_stays_put_between_replies(room):
    air = room.tap("air.monitor")
    program = Program(
        room,
        """
        async def main():
            heard, states = [], []
            async with aec.Speakerphone(48000, dump="dump") as phone:
                for seconds in 1.2, 2.2, 1.7:
                    await asyncio.sleep(0.7)
                    phone.play(noise, 8000)
                    until = time.monotonic() + seconds
                    async for block in phone:
                        if time.monotonic() > until:
                            break
                    states.append(phone.playing)
                    heard.append(phone.interrupt())
                    states.append(phone.playing)
                await asyncio.sleep(0.5)
            show(heard=heard, states=states)
        asyncio.run(main())
        """,
    )
    results = program.results()
    sounding = air.samples()[: len(air) // 480 * 480].reshape(-1, 480).std(axis=1) > 0.02
    assert results["states"] == [True, False] * 3
    assert sounding.sum() / 100 == pytest.approx(sum(results["heard"]), abs=0.15)
    (far, rate), (mic, _) = (soundfile.read(room.home / f"dump/{name}.wav") for name in ("far", "mic"))
    given = np.flatnonzero(far)
    replies = np.split(given, np.flatnonzero(np.diff(given) > rate // 2) + 1)
    assert results["heard"] == pytest.approx([len(reply) / rate for reply in replies], abs=0.1)
    delays = delays_s(far, mic, rate)
    assert len(delays) > 8 and np.ptp(np.percentile(delays, [15, 85])) < 0.025, "a dropout costs one cycle"


@in_a_room
def test_a_reader_that_falls_behind_is_told_once_and_a_cancelled_one_loses_nothing(room):
    room.play(np.tile(TALKER, 15), "air")
    program = Program(
        room,
        """
        async def main(phone):
            for _ in range(20):
                task = asyncio.ensure_future(anext(phone))
                await asyncio.sleep(0.001)
                task.cancel()
            return len(await anext(phone))
        with aec.Speakerphone(16000) as phone:
            size, before = asyncio.run(main(phone)), phone.stats.problems
            time.sleep(3.5)
            listen(phone, 3.5)
            show(size=size, before=before, after=phone.stats.problems)
        assert len(list(phone)) < 100
        """,
    )
    assert program.results() == {"size": 320, "before": [], "after": ["reader_behind"]}
    assert program.logged.count("WARNING:aec:The microphone is not being read") == 1


@pytest.mark.parametrize(
    ("lost", "program"),
    [
        ("headset", "for _ in phone: pass"),
        ("desk", "while phone.playing: time.sleep(0.05)"),
        ("default", "list(phone)"),
    ],
)
@in_a_room
def test_a_lost_device_raises_an_error_that_names_it(room, lost, program):
    room.plug_mic("headset")
    room.plug_speaker("desk")
    devices = "" if lost == "default" else ", mic='headset', speaker='desk'"
    running = Program(
        room,
        f"""
        try:
            with aec.Speakerphone(16000{devices}) as phone:
                phone.play(noise, 8000)
                listen(phone, 0.5)
                signal("began")
                {program}
        except OSError as error:
            show(error=str(error))
        """,
    )
    running.signals("began")
    room.kill_server() if lost == "default" else room.unplug(lost)
    assert re.match(f"Lost the (in|out)put .*{lost}", running.results()["error"])


@in_a_room
def test_the_manuals_examples_run(room):
    manual = "".join((CHECKOUT / page).read_text("utf-8") for page in ("docs/speakerphone.md", "README.md"))
    blocks = [block for block in re.findall(r"(?ms)^```python\n(.*?)^```$", manual) if "Speakerphone(" in block]
    soundfile.write(room.home / "far.wav", example.speech("far", 2, RATE), RATE)
    air = room.tap("air.monitor")
    assert Program(room, "".join(blocks) + "show()").results() == {}
    assert np.sum(levels(air.samples()) > 0.01) > 4 * len(blocks) > 0
