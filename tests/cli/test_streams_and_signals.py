"""The command as a process of its own, started with streams closed or ended by a signal."""

import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import soundfile
from helpers import RATE

pytestmark = pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell and its signals")
AEC = f"{shlex.quote(sys.executable)} -m aec"


@pytest.fixture(autouse=True)
def short_call(call, folder):
    soundfile.write("far.wav", call.far[: 3 * RATE], RATE)
    soundfile.write("mic.wav", call.mic[: 3 * RATE], RATE)


def shell(line, **options):
    return subprocess.run(f"{AEC} {line}", shell=True, **{"stderr": subprocess.PIPE} | options)


def test_a_file_is_cleaned_with_every_stream_closed(command):
    command("process", "far.wav", "mic.wav", "expected.wav")
    assert shell("process far.wav mic.wav out.wav <&- >&- 2>&-").returncode == 0
    assert Path("out.wav").read_bytes() == Path("expected.wav").read_bytes()


def test_a_warning_that_nobody_reads_costs_no_result():
    reader, writer = os.pipe()
    os.close(reader)
    done = shell("process --taps 64 far.wav mic.wav out.wav", stderr=writer)
    os.close(writer)
    assert (done.returncode, soundfile.info("out.wav").frames) == (0, 3 * RATE)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("process far.wav mic.wav - >&-", b"Standard output is closed"),
        ("process far.wav mic.wav out.wav --json >&-", b"Standard output is closed"),
        ("process far.wav - out.wav <&-", b"Nothing is piped to standard input"),
    ],
)
def test_a_closed_stream_that_is_needed_is_named(line, words):
    done = shell(line)
    assert done.returncode == 1
    assert words in done.stderr and b"Traceback" not in done.stderr


def started(folder, prefix=""):
    """It has begun to write its page, and waits for the microphone on its standard input."""
    line = f"{prefix} exec {AEC} process far.wav - out.wav --report page.html"
    child = subprocess.Popen(line, shell=True, stdin=subprocess.PIPE)
    while not any(folder.glob(".aec-*.part")):
        assert child.poll() is None
        time.sleep(0.02)
    return child


@pytest.mark.parametrize("name", ["SIGHUP", "SIGTERM"])
def test_a_signal_leaves_nothing_behind(name, folder):
    with started(folder) as child:
        child.send_signal(signal.Signals[name])
        assert child.wait(60) == 128 + signal.Signals[name]
    assert sorted(path.name for path in folder.iterdir()) == ["far.wav", "mic.wav"]


def test_under_nohup_the_work_outlives_the_terminal(folder):
    with started(folder, "trap '' HUP;") as child:
        child.send_signal(signal.SIGHUP)
        child.communicate(Path("mic.wav").read_bytes(), 60)
    assert (child.returncode, soundfile.info("out.wav").frames) == (0, 3 * RATE)
