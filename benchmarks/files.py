"""The commands for files: speed beside the cancelling alone, memory against length, and a batch's time.

    python benchmarks/files.py process --minutes 10
    python benchmarks/files.py video --minutes 3 60
    python benchmarks/files.py batch --pairs 500 5000

It needs Linux and, for the videos, the ffmpeg program. `process` is timed by the clock, so it needs two idle cores.
The other times are the processor's, of the command and its workers.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from markdown_table import print_table

from aec import cancel, example
from aec.media.encoder import encode

LOOP_S = 20


def measure(*arguments: str) -> tuple[Any, float, float]:
    """The result of an `aec` command, its processor time in seconds, and its peak memory in MB."""
    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        child = subprocess.Popen([sys.executable, "-m", "aec", *arguments, "--json"], stdout=out, stderr=err)
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0), err.seek(0)
        if child.returncode:
            sys.exit(err.read().decode())
        return json.load(out), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def ffmpeg(line: str) -> None:
    subprocess.run(["ffmpeg", "-nostdin", "-loglevel", "error", "-y", *line.split()], check=True)


def process_row(minutes: int, rate: int) -> list[object]:
    """Two WAV files. Starting, reading, aligning, judging and writing should all hide behind the cancelling."""
    far, mic = (np.tile(samples, 60 * minutes // LOOP_S) for samples in example.call(LOOP_S, rate)[:2])
    soundfile.write("far.wav", far, rate)
    soundfile.write("mic.wav", mic, rate)
    runs = []
    for _ in range(3):
        began = time.process_time()
        cancel(far=far, mic=mic, sample_rate=rate)
        alone_s, began = time.process_time() - began, time.perf_counter()
        result, busy_s, _ = measure("process", "far.wav", "mic.wav", "out.wav")
        clock_s = time.perf_counter() - began
        runs.append((alone_s, clock_s, busy_s, alone_s / clock_s))
    return [minutes, *(f"{figure:.2f}" for figure in np.median(runs, axis=0)), result["verdict"]]


def video_row(minutes: int, rate: int) -> list[object]:
    """A screen recording: H.264, and two tracks of AAC whose roles have to be found."""
    call, loops = example.call(LOOP_S, rate), 60 * minutes // LOOP_S
    for name, samples in ("far", call.far), ("mic", call.mic):
        soundfile.write(f"{name}.wav", samples, rate)
        ffmpeg(f"-i {name}.wav -b:a {2 * rate} loop.aac")
        Path(f"{name}.aac").write_bytes(Path("loop.aac").read_bytes() * loops)
    ffmpeg("-f lavfi -i testsrc2=s=640x360:r=30:d=2 -c:v libx264 -preset ultrafast -b:v 1M loop.mp4")
    inputs = "-stream_loop -1 -i loop.mp4 -i far.aac -i mic.aac"
    ffmpeg(f"{inputs} -map 0 -map 1 -map 2 -c copy -t {60 * minutes} screen.mp4")
    result, seconds, peak_mb = measure("process", "screen.mp4", "screen.mp4", "out.mp4", "--report", "page.html")
    size_mb = Path("screen.mp4").stat().st_size / 2**20
    figures = result["seconds"] / 60, size_mb, peak_mb, seconds, result["echo_removed_db"]
    return [*(f"{figure:.0f}" for figure in figures), " ".join(result["warnings"]) or "none"]


def batch_row(pairs: int) -> list[object]:
    """The files hold 10 ms of silence, so that the work around the cleaning shows."""
    content, folder = encode(np.zeros(80), 8000, "WAV"), Path(str(pairs))
    folder.mkdir()
    for number in range(pairs):
        for role in "far", "mic":
            (folder / f"{number}_{role}.wav").write_bytes(content)
    row: list[object] = [pairs]
    for status in "cleaned", "skipped":
        result, seconds, _ = measure("batch", str(folder), f"{folder}-out", "--jobs", "1")
        assert [outcome["status"] for outcome in result] == [status] * pairs
        row += [f"{seconds:.1f}", f"{1000 * seconds / pairs:.1f}"]
    return row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["process", "video", "batch"])
    parser.add_argument("--minutes", type=int, nargs="+", help="by default 10 for process, and 3 and 60 for video")
    parser.add_argument("--rate", type=int, default=48000, help="of the sound")
    parser.add_argument("--pairs", type=int, nargs="+", default=[500, 5000])
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        measure("demo", "demo")  # so that any compiling is not counted
        if arguments.part == "process":
            headings = (
                "Minutes",
                "Cancelling alone, s",
                "The command, s",
                "Its processor time, s",
                "Speed ratio",
                "Verdict",
            )
            print_table("Files", headings, (process_row(each, arguments.rate) for each in arguments.minutes or [10]))
        elif arguments.part == "video":
            headings = "Minutes", "File, MB", "Peak memory, MB", "Time, s", "Echo removed, dB", "Warnings"
            print_table("A video", headings, (video_row(each, arguments.rate) for each in arguments.minutes or [3, 60]))
        else:
            headings = "Pairs", "First run, s", "Per pair, ms", "Second run, s", "Per pair, ms"
            print_table("A batch", headings, map(batch_row, arguments.pairs))


if __name__ == "__main__":
    main()
