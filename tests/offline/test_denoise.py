"""Every command for files removes noise when asked, with a far end or without."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, reduction_db
from rooms import FAR, NEAR, NOISE, TALKER_S, heard

HISS = 30 * NOISE  # 21 dB under the talker


@pytest.fixture(autouse=True)
def noisy(folder):
    soundfile.write("mic.wav", heard() + NEAR + HISS, RATE)
    soundfile.write("alone.wav", NEAR + HISS, RATE)


def assert_denoised(out):
    assert len(out) == len(NEAR) and reduction_db(HISS, out, 3, TALKER_S - 1) > 6
    assert np.corrcoef(NEAR[TALKER_S * RATE :], out[TALKER_S * RATE :])[0, 1] > 0.8


@pytest.mark.parametrize(
    "line", ["far.wav mic.wav out.wav --denoise", "alone.wav out.wav --denoise", "alone.wav out.wav --no-far"]
)
def test_process(command, line):
    result = command("process", *line.split(), "--json")
    assert (result.status, json.loads(result.out)["warnings"]) == (0, [])
    assert ("no far end" in result.err) == line.startswith("alone")
    assert_denoised(soundfile.read("out.wav")[0])


def test_a_report_without_a_far_end_shows_no_echo(command):
    assert command("process", "alone.wav", "out.m4a", "--no-far", "--report", "page.html").status == 0
    page = Path("page.html").read_text("utf-8")
    assert "only noise was removed" in page and "Talker" in page and "Delay" not in page


@pytest.mark.parametrize(
    "line",
    [
        "far.wav mic.wav",
        "far.wav out.wav",
        "far.wav mic.wav --denoise",
        "far.wav mic.wav out.wav --no-far",
        "mic.wav out.wav --no-far --far-channel 1",
        "mic.wav mic.wav --no-far",
    ],
)
def test_a_forgotten_name_costs_no_recording(folder, command, line):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert command("process", *line.split()).status != 0
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("flag", "files", "outputs"),
    [
        ("--denoise", {"a_mic": "mic", "a_far": "far"}, ["a_clean"]),
        ("--no-far", {"a": "alone", "a_mic": "alone", "a_far": "far", "b_clean": "far"}, ["a.wav_clean", "a_clean"]),
    ],
)
def test_batch(command, flag, files, outputs):
    Path("in").mkdir()
    for name, content in files.items():
        shutil.copy(f"{content}.wav", f"in/{name}.wav")
    for status in "cleaned", "skipped":
        rows = json.loads(command("batch", "in", "out", flag, "--jobs", 1, "--json").out)
        assert [(row["status"], Path(row["out"]).stem) for row in rows] == [(status, name) for name in outputs]
    assert_denoised(soundfile.read(rows[0]["out"])[0])


@pytest.mark.parametrize(
    ("flag", "channels"), [("--denoise", [heard() + NEAR + HISS, FAR]), ("--no-far", [NEAR + HISS])]
)
def test_pipe(command, monkeypatch, flag, channels):
    (np.transpose(channels) * 32767).astype("<i2").tofile("in.pcm")
    with Path("in.pcm").open() as source, Path("out.pcm").open("w") as sink, monkeypatch.context() as patch:
        patch.setattr(sys, "stdin", source)
        patch.setattr(sys, "stdout", sink)
        result = command("pipe", "--rate", RATE, flag)
    assert result.status == 0 and "Warning" not in result.err
    assert_denoised(np.fromfile("out.pcm", "<i2") / 32767)


def test_demo(command):
    assert command("demo", "demo", "--denoise").status == 0
    before, after = (soundfile.read(f"demo/{name}.wav")[0] for name in ("before", "after"))
    assert reduction_db(before, after, 3, 8.5) > 26  # the noise is 20 dB under the echo
