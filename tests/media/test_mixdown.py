"""A video that held both ends plays both, without the echo. The true talker stands in for a cleaned microphone."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, ffmpeg
from rewriting import ffprobe

from aec.media.encoder import read_back, writer
from aec.media.outputs import Output
from aec.media.recording import probe
from aec.media.source import Source

SPAN = slice(9 * RATE, 13 * RATE)  # both talk
pytestmark = pytest.mark.usefixtures("folder")


@pytest.fixture
def voices(call):
    return call.far[SPAN], call.mic[SPAN], call.near[SPAN]


def film(name, tracks, options="-c:a aac"):
    for number, sound in enumerate(tracks):
        soundfile.write(f"{number}.wav", sound, RATE, "FLOAT")
    inputs = " ".join(f"-i {number}.wav" for number in range(len(tracks)))
    maps = " ".join(f"-map {number}" for number in range(len(tracks) + 1))
    ffmpeg(f"-f lavfi -i testsrc=s=32x32:r=5:d=4 {inputs} {maps} -c:v mpeg4 {options} {name}")
    return [probe(Source(Path(name), track=track)) for track in range(len(tracks))]


def clean(out, far, mic, cleaned):
    notices = []
    with writer(Output(Path(out), Path(out)), mic, notices.append, far=far, channels=1) as write:
        for block in np.array_split(cleaned[:, None], 3):
            write(np.float32(block))
    return [notice.code for notice in notices], [each for each in ffprobe(out)["streams"] if "channels" in each]


def heard(name, track):
    samples = ffmpeg(f"-i {name} -map 0:a:{track} -af pan=mono|c0=c0 -ar {RATE} -f f32le -")
    return np.frombuffer(samples, "<f4")[: 4 * RATE]


def error_db(sound, truth):
    return 10 * np.log10(np.mean((sound - truth)[RATE // 10 :] ** 2) / np.mean(truth**2) + 1e-20)


@pytest.mark.parametrize("kind", ["mkv", "mp4"])
def test_the_new_mix_replaces_the_old_and_the_microphone_comes_second(voices, kind):
    far, mic, near = voices
    _, *ends = film(f"a.{kind}", [far + mic, far, mic], "-c:a aac -metadata:s:a:0 language=deu")
    codes, streams = clean(f"out.{kind}", *ends, near)
    assert (codes, [each["disposition"]["default"] for each in streams]) == ([], [1, 0, 0])
    assert (streams[0]["tags"]["language"], streams[0]["codec_name"]) == ("deu", "aac")
    assert error_db(heard(f"out.{kind}", 0), far + near) < -15 and error_db(heard(f"out.{kind}", 1), near) < -15
    out = Path(f"out.{kind}")
    assert read_back(Output(out, out), ends[1], "out", far=ends[0]).source.track == 1


def test_a_mix_with_a_third_sound_is_kept_with_a_warning_and_that_sound_alone_without(voices):
    far, mic, near = voices
    jingle = np.sin(np.arange(len(far)) / 5) * far.std() * (np.arange(len(far)) < RATE)
    ends = film("a.mkv", [far + mic + jingle, far, mic, jingle])[1:3]
    codes, streams = clean("out.mkv", *ends, near)
    assert (codes, [each["disposition"]["default"] for each in streams]) == (["echo_in_track"], [1, 0, 0, 0, 0])


def test_loud_ends_do_not_clip(voices):
    far, _, near = (np.clip(5 * each / np.abs(each).max(), -0.9, 0.9) for each in voices)
    clean("out.mkv", *film("a.mkv", [far, near], "-c:a flac"), near)
    mix = heard("out.mkv", 0)
    assert np.abs(mix).max() < 0.85 and np.corrcoef(mix, far + near)[0, 1] > 0.95


def test_the_ends_may_differ_in_rate_channels_and_length(voices):
    far, mic, near = voices
    ends = film("a.mkv", [np.c_[far, -far], mic[: 3 * RATE]], "-c:a flac -ar:a:0 48000")
    _, streams = clean("out.mkv", *ends, near[: 3 * RATE])
    assert [(each["sample_rate"], each["channels"]) for each in streams[:2]] == [("48000", 2), ("16000", 1)]
    assert error_db(heard("out.mkv", 0), far + np.r_[near[: 3 * RATE], np.zeros(RATE)]) < -25


def test_they_may_be_channels_of_one_track_of_which_several_make_one(voices):
    far, mic, near = voices
    (track,) = film("a.mov", [np.c_[mic, mic, far, far, far]], "-c:a pcm_s24le")
    codes, streams = clean("out.mov", track.pick([2, 3, 4]), track.pick([0, 1]), near)
    assert (codes, [each["channels"] for each in streams]) == ([], [1, 1])
    assert error_db(heard("out.mov", 0), far + near) < -25


def test_a_far_end_from_another_file_is_not_mixed_in(voices):
    far, mic, near = voices
    codes, streams = clean("out.mkv", probe(Path("far.wav")), film("a.mkv", [far + mic, mic])[1], near)
    assert (codes, len(streams)) == (["echo_in_track"], 2) and error_db(heard("out.mkv", 0), near) < -15
