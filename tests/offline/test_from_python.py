"""`aec.process_file`, and `aec.cancel` with `align`."""

import json
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, ffmpeg, reduction_db

import aec


def test_it_does_what_the_command_does(folder, command):
    fields, steps = json.loads(command("process", "far.wav", "mic.wav", "command.wav", "--json").out), []
    result = aec.process_file("far.wav", Path("mic.wav"), "out.wav", progress=steps.append)
    assert Path("out.wav").read_bytes() == Path("command.wav").read_bytes()
    assert {name for name, value in fields.items() if getattr(result, name) != value} <= {"out", "realtime_factor"}
    assert steps == sorted(steps) and len(steps) > 2 and steps[-1] == pytest.approx(1)


def test_without_an_output_it_only_judges(folder):
    result = aec.process_file("far.wav", "mic.wav", None)
    assert (result.verdict, result.out) == ("clean", None)
    aec.process_file("far.wav", "mic.wav", None, report="page.html")
    assert sorted(path.name for path in folder.iterdir()) == [".aec-done", "far.wav", "mic.wav", "page.html"]


def test_channels_count_from_one(call, folder):
    soundfile.write("both.wav", np.c_[call.mic, call.mic, call.far], RATE)
    result = aec.process_file("both.wav", "both.wav", "out.wav", far_channel=3, mic_channel=[1, 2])
    assert result.verdict == "clean" and soundfile.info("out.wav").channels == 2
    for mistake in {"far_channel": 0}, {"mic_track": 0}, {"rate": -1}:
        with pytest.raises(ValueError, match="from 1"):
            aec.process_file("both.wav", "both.wav", None, **mistake)


@pytest.mark.parametrize("stop_at", [0, 0.5])
def test_progress_may_stop_it_and_nothing_stays(folder, stop_at):
    def progress(done):
        assert threading.current_thread() is threading.main_thread()
        if done > stop_at:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        aec.process_file("far.wav", "mic.wav", "out.wav", progress=progress)
    assert sorted(path.name for path in folder.iterdir()) == ["far.wav", "mic.wav"]


def test_a_fault_in_a_file_has_its_code(folder):
    Path("cut.wav").write_bytes(Path("mic.wav").read_bytes()[:-4000])
    assert aec.process_file("far.wav", "cut.wav", None).codes == ["cut_short"]


def test_the_microphones_tags_and_timecode_are_kept(folder):
    ffmpeg("-i mic.wav -write_bext 1 -metadata time_reference=123456 -metadata title=Take take.wav")
    aec.process_file("far.wav", "take.wav", "out.wav")
    tags = json.loads(ffmpeg("-show_format -of json out.wav", "ffprobe"))["format"]["tags"]
    assert (tags["time_reference"], tags["title"]) == ("123456", "Take")


@pytest.mark.parametrize(("far_s", "mic_s"), [(20, 0), (0, 3)])
def test_arrays_of_any_two_lengths_are_aligned(call, far_s, mic_s):
    far, mic = np.pad(call.far, (far_s * RATE, 7)), np.pad(call.mic, (mic_s * RATE, 0))
    out = aec.cancel(far=far, mic=(mic * 32767).astype(np.int16), sample_rate=RATE, align=True)
    assert (out.shape, out.dtype) == (mic.shape, np.int16)
    out = out[mic_s * RATE :] / 32767
    assert reduction_db(call.mic, out, 0, 9.5) > 30
    assert np.corrcoef(call.near[10 * RATE :], out[10 * RATE :])[0, 1] > 0.9


@pytest.mark.parametrize(("far", "mic"), [(0, 100), (100, 0), (1, 1)])
def test_arrays_may_be_tiny(far, mic):
    assert aec.cancel(far=np.ones(far), mic=np.ones((mic, 2)), sample_rate=RATE, align=True).shape == (mic, 2)
