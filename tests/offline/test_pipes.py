"""`aec pipe`, and `aec process` on pipes."""

import io
import itertools
import os
import re
import subprocess
import sys
import threading
from pathlib import Path
from subprocess import PIPE

import numpy as np
import pytest
import soundfile
from helpers import RATE, ffmpeg, reduction_db
from rooms import changing

from aec import Config
from aec.media import pipes
from aec.offline.pcm_stream import PcmStream

AEC = sys.executable, "-m", "aec"
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
needs_fifos = pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")


def frames(*channels):
    return (np.stack(channels, axis=1) * 32767).astype("<i2").tobytes()


def streamed(data, sizes=(1 << 16,), mic_channels=1):
    stream, source = PcmStream(RATE, Config(), 1, mic_channels), io.BytesIO(data)
    chunks = itertools.takewhile(len, map(source.read, itertools.cycle(sizes)))
    out = np.frombuffer(b"".join([*map(stream.feed, chunks), stream.finish()]), "<i2") / 32767
    return out, [text for _, text in stream.notices()]


def test_a_stream_may_be_cut_anywhere_and_stays_aligned(call):
    out, warnings = streamed(frames(call.mic, call.far), sizes=(1, 2, 4001))
    assert (len(out), warnings) == (len(call.mic), [])
    assert reduction_db(call.mic, out, 3, 9.5) > 30
    assert np.corrcoef(call.near[10 * RATE :], out[10 * RATE :])[0, 1] > 0.9


def test_a_stream_may_have_several_microphones(call):
    out = streamed(frames(call.mic, call.echo, call.far), mic_channels=2)[0].reshape(-1, 2)
    assert np.corrcoef(call.near[10 * RATE :], out[10 * RATE :, 0])[0, 1] > 0.9
    assert reduction_db(call.echo, out[:, 1], 3) > 30


def test_a_stream_says_when_it_lost_the_echo(call):
    mic = changing(call.echo, call.echo[::-1])
    assert re.search("lost the echo for .* first at [5-7] s", streamed(frames(mic, call.far), (6400,))[1][0])


def test_a_stream_that_is_not_as_asked_gets_a_word(call, folder):
    assert "microphone first" in streamed(frames(call.far, call.mic))[1][0]
    out, warnings = streamed(bytes(43))
    assert len(out) == 10 and "3 byte(s) into a frame" in warnings[0]


@pytest.mark.parametrize(
    "form",
    [
        "wav",
        "flac",
        "aiff",
        "caf",
        "w64",
        "au",
        "ogg",
        "mp3",
        "mp3 -id3v2_version 0",
        "adts",
        "matroska",
        "mpegts",
        "ipod -movflags empty_moov",
    ],
)
def test_a_file_is_not_taken_for_raw_samples(folder, form):
    content = ffmpeg(f"-i mic.wav -t 2 -f {form} -")
    for sizes in (1 << 16,), (3, 500):
        with pytest.raises(ValueError, match="not raw samples"):
            streamed(content, sizes)


def test_pipe_answers_each_block_and_ends_quietly_without_a_reader(call):
    PcmStream(RATE, Config(), 1)  # so that the command has no compiling to announce
    block, source = 4 * RATE // 50, io.BytesIO(frames(call.mic, call.far))
    with subprocess.Popen([*AEC, "pipe", "--rate", str(RATE)], 0, None, PIPE, PIPE, PIPE, env=ENVIRONMENT) as child:
        watchdog = threading.Timer(600, child.kill)
        watchdog.start()
        for _ in range(50):
            child.stdin.write(source.read(block))
            assert child.stdout.read(block)
        child.stdout.close()
        child.stdin.write(source.read(block))
        ending = child.wait(), child.stderr.read()
        watchdog.cancel()
    assert ending == (0, b"")


@needs_fifos
def test_process_reads_and_writes_pipes_and_needs_no_pyav_for_wav_and_flac(call, folder):
    soundfile.write("far.flac", call.far, RATE)
    os.mkfifo("far")
    threading.Thread(target=Path("far").write_bytes, args=[Path("far.flac").read_bytes()], daemon=True).start()
    without_pyav = "import sys, aec.cli; sys.modules['av'] = None; aec.cli.main()"
    arguments = [sys.executable, "-c", without_pyav, "process", "far", "-", "-", "--report", "page.html"]
    Path("temporary").mkdir()
    environment = ENVIRONMENT | {"TMPDIR": str(folder / "temporary")}
    done = subprocess.run(arguments, input=Path("mic.wav").read_bytes(), stdout=PIPE, env=environment, check=True)
    out = soundfile.read(io.BytesIO(done.stdout))[0]
    assert len(done.stdout) == Path("mic.wav").stat().st_size and reduction_db(call.mic, out, 3, 9.5) > 30
    assert not list(Path("temporary").iterdir())


@needs_fifos
def test_one_program_may_fill_both_pipes_in_any_order(folder):
    def fill():
        for name in "mic", "far":
            Path(name).write_bytes(Path(f"{name}.wav").read_bytes())

    os.mkfifo("far"), os.mkfifo("mic")
    threading.Thread(target=fill, daemon=True).start()
    with pipes.received(["far", "mic"]) as sources:
        assert [source.path.read_bytes() for source in sources] == [
            Path(f"{n}.wav").read_bytes() for n in ("far", "mic")
        ]


def test_what_another_reader_took_from_standard_input_is_put_back_or_named(folder, monkeypatch):
    def received(content):
        Path("input").write_bytes(content)
        with Path("input").open() as file:
            monkeypatch.setattr(sys, "stdin", file)
            with pipes.received(["-"]) as sources:
                return sources[0].path.read_bytes()

    wav = Path("mic.wav").read_bytes()
    assert [received(wav[taken:]) == wav for taken in range(5)] == [True] * 5
    with pytest.raises(ValueError, match="-nostdin"):
        received(wav[1:999] + wav[1000:])


def test_audio_and_json_do_not_share_standard_output(folder, command):
    result = command("process", "far.wav", "mic.wav", "-", "--json")
    assert (result.status, result.out) == (1, "")
