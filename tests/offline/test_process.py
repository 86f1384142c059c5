"""`aec process` and `aec demo`, on files as people have them."""

import json
import os
import re
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from helpers import RATE, contents, reduction_db

from aec import Config, example
from aec.config import MAX_MIC_CHANNELS
from aec.media.outputs import Outputs
from aec.media.recording import probe
from aec.offline.process import process_file

WARNINGS = "swapped", "same audio", "no echo"
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}


def save(name, samples, rate=RATE, **form):
    soundfile.write(name, soxr.resample(samples, RATE, rate), rate, **form)
    return name


def read(name):
    samples, rate = soundfile.read(name, always_2d=True)
    return soxr.resample(samples, rate, RATE)


def warnings_in(result):
    return [words for words in WARNINGS if words in result.err]


def assert_cleaned(call, out, needed_db=30):
    for channel in out.T:
        assert reduction_db(call.mic, channel, 3, 9.5) > needed_db
        assert np.corrcoef(call.near[10 * RATE : 13 * RATE], channel[10 * RATE : 13 * RATE])[0, 1] > 0.9


@pytest.mark.parametrize(
    ("name", "rate", "channels", "subtype"),
    [
        ("a.wav", 44100, 1, "PCM_24"),
        ("Prise [bold] é.FLAC", 48000, 2, "PCM_16"),
        ("c.aiff", 8000, 1, "FLOAT"),
        ("d.wav", 16000, 1, "ULAW"),
    ],
)
def test_the_output_is_like_the_microphone(call, folder, command, name, rate, channels, subtype):
    save(name, np.tile(call.mic[:, None], channels), rate, subtype=subtype)
    result = command("process", "far.wav", name, f"clean {name}")
    assert (result.status, warnings_in(result)) == (0, [])
    info = soundfile.info(f"clean {name}")
    assert (info.samplerate, info.channels, info.subtype, info.frames) == (rate, channels, subtype, 14 * rate)
    assert_cleaned(call, read(f"clean {name}"))


def test_more_microphones_than_one_canceller_takes_keep_their_places(folder, command):
    call, gains = example.call(3, 8000, near_from_s=2), np.linspace(0.5, 1, MAX_MIC_CHANNELS + 1)
    soundfile.write("x.wav", call.far, 8000)
    soundfile.write("y.wav", call.echo[:, None] + np.outer(call.near, gains), 8000)
    assert command("process", "x.wav", "y.wav", "out.wav", "--no-suppress").status == 0
    out = soundfile.read("out.wav")[0]
    assert reduction_db(call.echo, out, 0, 1.9, 8000) > 20
    assert call.near @ out / (call.near @ call.near) == pytest.approx(gains, abs=0.05)


@pytest.mark.parametrize("mix", [(1, 1), (0, 1), (1, -1), (1, 0, 0, 0, 0, 0)])
def test_the_far_end_may_have_any_rate_and_channels(call, folder, command, mix):
    assert command("process", save("x.wav", np.outer(call.far, mix), 22050), "mic.wav", "out.wav").status == 0
    assert_cleaned(call, read("out.wav"))


@pytest.mark.parametrize(("far_s", "mic_s"), [(0.1, 0), (45, 0), (0, 45)])
def test_either_file_may_start_early(call, folder, command, far_s, mic_s):
    far, mic = (np.pad(each, (int(s * RATE), 0)) for each, s in ((call.far, far_s), (call.mic, mic_s)))
    result = command("process", save("x.wav", far), save("y.wav", mic), "out.wav", "--json")
    assert json.loads(result.out)["delay_ms"] == pytest.approx(40 + 1000 * (mic_s - far_s), abs=2)
    assert not warnings_in(result)
    assert_cleaned(call, read("out.wav")[mic_s * RATE :])


@pytest.mark.parametrize(("at_s", "gap_s"), [(5.3, 2), (10.6, 2), (6.4, -20), (9.2, -1.5)])
def test_after_a_gap_in_either_file_cancelling_goes_on_at_once(folder, command, at_s, gap_s):
    """The microphone lacks `gap_s` of the call, or if that is negative, the far end has as much silence."""
    call, at, gap = example.call(24, near_from_s=24), round(at_s * RATE), round(abs(gap_s) * RATE)
    far = call.far if gap_s > 0 else np.insert(call.far, at, np.zeros(gap))
    mic = np.delete(call.mic, range(at, at + gap)) if gap_s > 0 else call.mic
    assert command("process", save("x.wav", far), save("y.wav", mic), "out.wav", "--no-suppress").status == 0
    out = read("out.wav")[:, 0]
    assert len(out) == len(mic)
    assert min(reduction_db(mic, out, at_s + after_s, at_s + after_s + 1) for after_s in (-2.3, -1.3, 0.5, 1.5)) > 15


def test_drift_may_carry_the_echo_out_of_reach_and_memory_stays_flat(call, folder):
    """The search is narrowed to 0.1 s, so that five minutes at 400 ppm stand for an hour."""
    peaks = []
    for repeats in 8, 22:
        echo = soxr.resample(np.tile(call.echo, repeats), RATE, RATE * (1 - 400e-6))
        names = Path(save("x.wav", np.tile(call.far, repeats))), Path(save("y.wav", echo)), Path("out.wav")
        tracemalloc.start()
        summary = process_file(*names, config=Config(max_delay_ms=100, suppress=False))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    out = read("out.wav")[:, 0]
    assert summary.drift_ppm == pytest.approx(-400, abs=10)
    assert min(reduction_db(echo, out, at, at + 4) for at in range(0, 300, 4)) > 15
    assert peaks[1] - peaks[0] < 14 * call.far.nbytes / 2


@pytest.mark.parametrize("container", ["WAV", "RF64", "W64", "AIFF", "CAF", "AU"])
@pytest.mark.parametrize("flushed", [0, 1000])
def test_a_killed_recorder_loses_no_audio(call, tmp_path, container, flushed):
    """The header is one from when only `flushed` samples had been written."""
    early, whole = tmp_path / "early", tmp_path / "whole"
    soundfile.write(early, call.mic[:flushed], RATE, "PCM_16", format=container)
    soundfile.write(whole, call.mic, RATE, "PCM_16", format=container)
    expected, header = soundfile.read(whole, dtype="float32")[0], early.stat().st_size - 2 * flushed
    whole.write_bytes(early.read_bytes()[:header] + whole.read_bytes()[header:])
    np.testing.assert_array_equal(np.concatenate(list(probe(whole).blocks()))[:, 0], expected)


def test_a_tag_after_the_audio_is_not_taken_for_audio(call, folder):
    with Path("mic.wav").open("ab") as file:
        file.write(b"LIST\x10\0\0\0INFOINAM\x04\0\0\0abc\0")
    assert probe(Path("mic.wav")).frames == len(call.mic)


@pytest.mark.parametrize(
    ("arguments", "culprit"),
    [
        (["absent.wav", "mic.wav", "out.wav"], "absent.wav does not exist"),
        (["far.wav", "text.wav", "out.wav"], "text.wav cannot be read"),
        (["far.wav", "empty.wav", "out.wav"], "empty.wav is empty"),
        (["far.wav", "mic.wav", "link.wav"], "would replace mic.wav"),
        (["far.wav", "mic.wav", "out.xyz"], "out.xyz"),
        (["far.wav", "mic.wav", "nowhere/out.wav"], "folder does not exist"),
        (["far.wav", "mic.wav", "out.wav", "--report", "link.html"], "would replace mic.wav"),
        (["--denoise", "--report", "far.wav", "mic.wav", "new.wav", "--overwrite"], "far.wav is a name for a"),
        (["--denoise", "--report", "new.wav", "mic.wav", "other.wav"], "new.wav is a name for a recording"),
        (["far.wav", "mic.wav", "out.wav", "--report", "mine.html"], "mine.html was not written by aec"),
        (["far.wav", "mic.wav", "text.wav"], "add --overwrite"),
        (["far.wav", "mic.wav", "out.wav", "--config", "papr"], "Did you mean 'paper'"),
    ],
)
def test_a_mistake_is_named_and_changes_no_file(folder, command, arguments, culprit):
    for name, content in {
        "text.wav": b"<html>",
        "mine.html": b"<html>",
        "empty.wav": b"",
    }.items():
        Path(name).write_bytes(content)
    Path("link.wav").symlink_to("mic.wav")
    Path("link.html").symlink_to("mic.wav")
    with Outputs() as outputs:
        outputs.add(Path("out.wav")).draft.write_text("earlier")
    before = contents(folder)
    result = command("process", *arguments)
    assert result.status == 1 and culprit in result.err
    assert contents(folder) == before


def test_a_report_that_fails_leaves_the_earlier_output(folder, monkeypatch):
    process_file("far.wav", "mic.wav", "out.wav", config=Config(suppress=False))
    before = contents(folder)
    monkeypatch.setattr("aec.offline.pair.report.render_report", lambda *_: Path("/absent/template").read_text())
    with pytest.raises(FileNotFoundError):
        process_file("far.wav", "mic.wav", "out.wav", report="page.html")
    assert contents(folder) == before


def test_a_command_with_two_names_may_be_run_twice(folder, command):
    assert [command("process", "mic.wav", "out.pcm", "--denoise").status for _ in range(2)] == [0, 0]


def test_overwrite_replaces_a_file_of_the_users(call, folder, command):
    assert command("process", "far.wav", "mic.wav", save("take.wav", call.far), "--overwrite").status == 0
    assert_cleaned(call, read("take.wav"))


def python(code, **environment):
    return subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT | environment, capture_output=True, text=True)


def test_a_command_loads_only_what_it_needs(folder):
    unneeded = {"av", "numpy.ma", "aec.cli.tracks", "aec.cli.live"}
    result = python(
        f"import atexit, numpy, sys; unneeded = {unneeded} - set(sys.modules); import aec.cli;"
        "atexit.register(lambda: print(unneeded & set(sys.modules)));"
        "sys.argv[1:] = 'process', 'far.wav', 'mic.wav', 'out.wav'; aec.cli.main()"
    )
    assert result.returncode == 0 and result.stdout.endswith("set()\n")


@pytest.mark.parametrize(
    ("start", "threads"),
    [
        ("aec.process_file('far.wav', 'mic.wav', 'out.wav')", "None"),
        ("aec.cli.main()", "1"),
        ("os.environ[name] = '3'; aec.cli.main()", "3"),
    ],
)
def test_only_a_command_limits_the_threads_and_only_if_the_user_has_not(start, threads, folder):
    result = python(
        "import aec.cli, atexit, os; name = 'OPENBLAS_NUM_THREADS'; os.environ.pop(name, None);"
        f"atexit.register(lambda: print(os.getenv(name))); {start}"
    )
    assert result.stdout.split()[-1] == threads


def test_a_full_disk_is_named_and_leaves_nothing(folder):
    pytest.importorskip("resource")
    result = python(
        "import aec.cli, resource, sys; aec.EchoCanceller(16000);"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100000, 100000));"
        "sys.argv[1:] = 'process', 'far.wav', 'mic.wav', 'out.wav'; aec.cli.main()"
    )
    assert result.returncode == 1 and re.search("out.wav cannot be written.*Make room", result.stderr)
    assert sorted(path.name for path in folder.iterdir()) == ["far.wav", "mic.wav"]


@pytest.mark.parametrize(
    ("far", "mic", "words"),
    [("mic.wav", "far.wav", "swapped"), ("mic.wav", "copy.flac", "same audio"), ("far.wav", "near.wav", "no echo")],
)
def test_each_warning_comes_alone(call, folder, command, far, mic, words):
    save("copy.flac", 0.5 * call.mic, 48000)
    save("near.wav", example.speech("near", 14))
    result = command("process", far, mic, "out.wav")
    assert (result.status, warnings_in(result)) == (0, [words])


def test_the_demo_cleans_its_call_and_spares_other_files(tmp_path, command):
    assert json.loads(command("demo", tmp_path, "--json").out)["echo_removed_db"] > 30
    assert str(tmp_path / "after.wav") in command("demo", tmp_path).out
    (tmp_path / "far.wav").write_bytes(b"mine")
    assert command("demo", tmp_path).status == 1
    assert (tmp_path / "far.wav").read_bytes() == b"mine"


def test_help_does_not_wait_for_numba():
    assert python("import sys, aec.cli; print({'numba', 'numpy'} & set(sys.modules))").stdout == "set()\n"
