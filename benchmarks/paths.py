"""Every feature through every interface, on a short and a long input: how many times as fast as AEC3, as Markdown.

Times are the processor's, of any child process too. AEC3 gets one simulated call as ready floats in blocks of 10 ms,
at 16 kHz or more, and counts once for each microphone, call or pair that a row cleans. Against a command it also has to
start Python.
"""

import argparse
import compileall
import contextlib
import itertools
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile
import tracks
from markdown_table import print_table
from speed import Work, aec3_streamed, as_an_agent, pcm, race

import aec
from aec import Config, example
from aec.integrations.duplex import Duplex

CALLS, PAIRS, MICROPHONES = 100, 10, 4
CALLS_S = 10  # the most that each of many calls lasts


class Row(NamedTuple):
    """`prepare` takes a call and its rate."""

    prepare: Callable[[example.Call, int], Work]
    rate: int = 16000
    count: int = 1
    is_command: bool = False


def _stream(
    far: np.ndarray, mic: np.ndarray, rate: int, block: Callable[..., Any] = np.asarray, **settings: Any
) -> Work:
    """In blocks of 10 ms."""
    fars, mics = ([*map(block, each.reshape(-1, rate // 100, *each.shape[1:]))] for each in (far, mic))

    def work() -> None:
        canceller = aec.EchoCanceller(rate, far_channels=far[0].size, mic_channels=mic[0].size, **settings)
        for played, heard in zip(fars, mics, strict=True):
            canceller.process(far=played, mic=heard)

    return work


def _floats(**settings: Any) -> Callable[[example.Call, int], Work]:
    return lambda call, rate: _stream(call.far, call.mic, rate, config=Config(**settings))


def _mulaw(call: example.Call, rate: int) -> Work:
    for name, samples in ("far", call.far), ("mic", call.mic):
        soundfile.write(name, samples, rate, "ULAW", format="RAW")
    return _stream(np.fromfile("far", np.uint8), np.fromfile("mic", np.uint8), rate, bytes, encoding="mulaw")


def _array(call: example.Call, rate: int) -> Work:
    mic = np.column_stack([np.roll(call.mic, shift) for shift in range(MICROPHONES)])
    return _stream(call.far, mic, rate, config=Config(beamform=True))


def _many(call: example.Call, rate: int) -> Work:
    blocks = list(zip(call.far.reshape(-1, rate // 50), call.mic.reshape(-1, rate // 50), strict=True))

    def work() -> None:
        for (far, mic), canceller in itertools.product(blocks, [aec.EchoCanceller(rate) for _ in range(CALLS)]):
            canceller.process(far=far, mic=mic)

    return work


def _echo_filter(call: example.Call, rate: int) -> Work:
    """What both `EchoFilter`s do with a frame, without their frameworks."""
    fars, mics = ([*map(bytes, pcm(each).reshape(-1, rate // 50))] for each in call[:2])

    def work() -> None:
        duplex = Duplex(None, lambda _: None, None)
        for far, mic in zip(fars, mics, strict=True):
            duplex.play(far, rate, 1)
            duplex.clean(mic, rate, 1, None)

    return work


def _cancel(call: example.Call, rate: int, align: bool = False) -> Work:
    return partial(aec.cancel, far=call.far, mic=call.mic, sample_rate=rate, align=align)


def _write_pair(call: example.Call, rate: int, prefix: str = "") -> None:
    soundfile.write(f"{prefix}far.wav", call.far, rate)
    soundfile.write(f"{prefix}mic.wav", call.mic, rate)


def _process_file(call: example.Call, rate: int) -> Work:
    _write_pair(call, rate)
    return partial(aec.process_file, far="far.wav", mic="mic.wav", out="out.wav")


def _python(*arguments: str, given: bytes | None = None) -> None:
    shutil.rmtree("out", ignore_errors=True)
    subprocess.run([sys.executable, *arguments], input=given, capture_output=True, check=True)


def _command(line: str, given: bytes | None = None) -> Work:
    return partial(_python, "-m", "aec", *line.split(), given=given)


def _process(rest: str) -> Callable[[example.Call, int], Work]:
    def prepare(call: example.Call, rate: int) -> Work:
        _write_pair(call, rate)
        return _command(f"process far.wav mic.wav {rest}")

    return prepare


def _pipe(call: example.Call, rate: int) -> Work:
    return _command(f"pipe --rate {rate}", pcm(np.column_stack([call.mic, call.far])).tobytes())


def _batch(call: example.Call, rate: int) -> Work:
    Path("in").mkdir()
    for number in range(PAIRS):
        _write_pair(call, rate, f"in/{number}_")
    return _command("batch in out --jobs 1")


def _tracks(call: example.Call, rate: int) -> Work:
    turns = itertools.islice(tracks.turns(2), -(-len(call.mic) // (tracks.TURN_S * rate)))
    for name, samples in zip("ab", np.concatenate(list(turns)).T, strict=True):
        soundfile.write(f"{name}.wav", samples[: len(call.mic)], rate)
    return _command("tracks a.wav b.wav --out out")


ROWS = {
    "`process`, floats": Row(_floats()),
    "`process`, floats, 48 kHz": Row(_floats(), 48000),
    "`process`, 64-bit floats": Row(lambda call, rate: _stream(call.far.astype(float), call.mic.astype(float), rate)),
    "`process`, 16-bit arrays": Row(lambda call, rate: _stream(pcm(call.far), pcm(call.mic), rate)),
    "`process`, bytes": Row(lambda call, rate: _stream(pcm(call.far), pcm(call.mic), rate, bytes)),
    "`process`, mu-law, 8 kHz": Row(_mulaw, 8000),
    "`process`, stereo far end": Row(lambda call, rate: _stream(np.c_[call.far, 0.5 * call.far], call.mic, rate)),
    "`process`, an echo 2 s late": Row(lambda call, rate: _stream(call.far, np.roll(call.mic, 2 * rate), rate)),
    "`process`, clipping": Row(lambda call, rate: _stream(call.far, np.clip(call.mic, -0.05, 0.05), rate)),
    "`process`, `denoise`": Row(_floats(denoise=True)),
    "`process`, `gain_control`": Row(_floats(gain_control=True)),
    "`process`, `de-iml-apa`": Row(_floats(algorithm="de-iml-apa")),
    "`process`, `beamform` on four": Row(_array, count=MICROPHONES),
    "`process`, a hundred calls": Row(_many, count=CALLS),
    "`push_far` and `stats`": Row(lambda call, rate: as_an_agent(len(call.mic) / rate, call.mic)),
    "An `EchoFilter`": Row(_echo_filter),
    "`cancel`": Row(_cancel),
    "`cancel`, `align`": Row(partial(_cancel, align=True)),
    "`process_file`, 48 kHz": Row(_process_file, 48000),
    "`aec process`, 48 kHz": Row(_process("out.wav"), 48000, is_command=True),
    "`aec process --report`, 48 kHz": Row(_process("out.wav --report page.html"), 48000, is_command=True),
    "`aec pipe`": Row(_pipe, is_command=True),
    "`aec batch`, ten pairs": Row(_batch, count=PAIRS, is_command=True),
    "`aec tracks`, two, 48 kHz": Row(_tracks, tracks.RATE, count=2, is_command=True),
}


def _processor_s() -> float:
    return time.process_time() + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def lead(row: Row, seconds: int) -> str:
    seconds = min(seconds, CALLS_S) if row.count == CALLS else seconds
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        ours = row.prepare(example.call(seconds, row.rate), row.rate)
        our_s, their_s, _ = race(ours, aec3_streamed(seconds, max(row.rate, 16000)), _processor_s)
        start_s = _start_s() if row.is_command else 0
    return f"{(row.count * their_s + start_s) / our_s:.1f}"


@cache
def _start_s() -> float:
    return race(partial(_python, "-c", "import pywebrtc_audio, soundfile"), lambda: None, _processor_s)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="the rows whose names hold this")
    parser.add_argument("--seconds", type=int, nargs="+", default=[7, 60], help="the inputs' lengths")
    options = parser.parse_args()
    compileall.compile_dir(Path(aec.__file__).parent, quiet=1)  # as pip does, but not for a checkout
    rows = ([name, *map(partial(lead, row), options.seconds)] for name, row in ROWS.items() if options.only in name)
    print_table("Times as fast as AEC3", ["Path", *(f"{seconds} s" for seconds in options.seconds)], rows)


if __name__ == "__main__":
    main()
