"""The main job in each common format. CI also runs this folder on the newest and the oldest libraries."""

import numpy as np
import pytest
import soundfile
from helpers import RATE, ffmpeg, reduction_db

SECONDS = 5


@pytest.mark.parametrize(
    ("kind", "out_kind"),
    [
        ("m4a", "m4a"),
        ("mp3", "mp3"),
        ("ogg", "ogg"),
        ("opus", "opus"),
        ("flac", "mkv"),
        ("webm", "webm"),
        ("mp4", "wav"),
    ],
)
def test_the_echo_goes_and_the_title_stays(kind, out_kind, call, folder, command):
    soundfile.write("short.wav", call.mic[: SECONDS * RATE], RATE)
    ffmpeg(f"-i short.wav -metadata title=Interview mic.{kind}")
    result = command("process", "far.wav", f"mic.{kind}", f"out.{out_kind}")
    assert result.status == 0, result.err
    cleaned = np.frombuffer(ffmpeg(f"-i out.{out_kind} -ar {RATE} -f f32le -"), "<f4")
    assert len(cleaned) / RATE == pytest.approx(SECONDS, abs=0.07)
    assert reduction_db(call.mic, cleaned, 3, SECONDS) > 10
    assert b"Interview" in (folder / f"out.{out_kind}").read_bytes()


def test_the_demo_cleans_its_call(tmp_path, command):
    assert command("demo", tmp_path).status == 0
    before, after = (soundfile.read(tmp_path / name)[0] for name in ("before.wav", "after.wav"))
    assert reduction_db(before, after, 3, 8) > 20


def test_a_mistake_gets_a_message_and_not_a_traceback(command):
    result = command("process")
    assert (result.status, "Missing argument" in result.err) == (2, True)
