"""Both ends in one file."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, ffmpeg, reduction_db

from aec.media.source import Source
from aec.offline.channels.assignment import assign_channels
from aec.offline.channels.selection import Pick, Selection


@pytest.fixture
def channels(call, folder):
    """Writes a file with a channel for each letter."""
    hiss = 3e-4 * np.random.default_rng(0).standard_normal(len(call.far))
    sounds = {
        "f": call.far,
        "F": 0.5 * call.far + 0.3 * np.roll(call.far, 3 * RATE),  # the other side of a stereo far end
        "m": call.mic,
        "M": 0.8 * np.roll(call.mic, 3) + hiss[::-1],  # a second microphone
        "d": np.roll(call.mic, -600),  # only 2.5 ms behind the far end
        "n": call.near,
        "h": hiss,
        "0": 0 * hiss,
    }

    def write(letters, name="both.wav"):
        soundfile.write(name, np.stack([sounds[letter] for letter in letters], axis=1), RATE)
        return name

    return write


def found(name, **selection):
    ends = assign_channels(Source(Path(name)), Source(Path(name)), Selection(**selection))
    return ends.far.place, ends.mic.place


@pytest.mark.parametrize(
    ("letters", "far", "mic"),
    [
        ("fm", "channel 1", "channel 2"),
        ("mf", "channel 2", "channel 1"),
        ("df", "channel 2", "channel 1"),
        ("fFm", "channels 1, 2", "channel 3"),
        ("mMh0ff", "channels 5, 6", "channels 1, 2"),
    ],
)
def test_channels_are_told_apart(channels, letters, far, mic):
    assert found(channels(letters)) == (far, mic)


def test_one_flag_is_enough(channels):
    assert found(channels("nf"), far=Pick(channels=(1,))) == ("channel 2", "channel 1")
    assert found(channels("mMf"), mic=Pick(channels=(1,))) == ("channel 3", "channel 2")


def test_tracks_are_told_apart_and_their_mix_is_passed_over(folder):
    ffmpeg("-i mic.wav -i far.wav -filter_complex amix[mix] -map [mix] -map 0 -map 1 -ac:a:2 2 -c:a aac screen.mkv")
    assert found("screen.mkv") == ("track 3", "track 2")
    assert found("screen.mkv", far=Pick(0), mic=Pick(2, (1,))) == ("track 1", "channel 2 of track 3")
    assert (
        "--mic-track"
        in assign_channels(Source(Path("far.wav")), Source(Path("screen.mkv")), Selection()).warnings[0].text
    )


@pytest.mark.parametrize("letters", ["fn", "mM", "m0"])
def test_a_file_without_clear_ends_is_listed_and_the_flags_are_named(channels, command, letters):
    result = command("process", channels(letters), "both.wav", "out.wav")
    assert "channel 1 (" in result.err and "channel 2 (" in result.err and "--far-channel" in result.err
    assert result.status == 1 and not Path("out.wav").exists()


@pytest.mark.parametrize(("letters", "flags"), [("m", ""), ("fm", "--far-channel 2 --mic-channel 2")])
def test_one_channel_named_twice_is_refused(channels, command, letters, flags):
    result = command("process", channels(letters), "both.wav", "out.wav", *flags.split())
    assert result.status == 1 and "there is no far end" in result.err and not Path("out.wav").exists()


def test_both_ends_are_found_in_a_short_clip(call, folder):
    soundfile.write("both.wav", np.c_[call.mic, call.far][: 3 * RATE], RATE)
    assert found("both.wav") == ("channel 2", "channel 1")


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--mic-channel 3", "no channel 3"), ("--far-track 2", "no track 2"), ("--far-channel 0", "counted from 1")],
)
def test_a_place_that_is_not_there_is_refused(channels, command, flags, words):
    result = command("process", channels("fm"), "both.wav", "out.wav", *flags.split())
    assert result.status == 1 and words in result.err


def test_the_choice_is_told_and_only_the_microphones_are_written(call, channels, command):
    result = command("process", channels("mM0f"), "both.wav", "out.wav")
    assert "the far end is channel 4 and the microphone is channels 1, 2" in result.err and "Warning" not in result.err
    out = soundfile.read("out.wav")[0]
    assert out.shape == (len(call.mic), 2) and reduction_db(call.mic, out, 3, 9.5) > 25


def test_a_video_with_both_ends_gives_a_video_and_a_report(call, folder, command):
    ffmpeg("-f lavfi -i testsrc=s=32x32:r=1:d=14 -i far.wav -i mic.wav -map 0 -map 1 -map 2 -c:a alac screen.mkv")
    result = command("process", "screen.mkv", "screen.mkv", "out.mp4", "--report", "page.html", "--json")
    assert (result.status, json.loads(result.out)["warnings"]) == (0, [])
    assert reduction_db(call.mic, np.frombuffer(ffmpeg("-i out.mp4 -map 0:a:1 -f f32le -"), "<f4"), 3, 9.5) > 30
    assert "track 2 of screen.mkv" in Path("page.html").read_text("utf-8")


def test_a_batch_takes_such_files_and_the_new_formats(call, channels, command):
    Path("in").mkdir()
    channels("mf", "in/a.flac"), channels("fn", "in/headset.wav"), channels("f", "in/song.wav")
    ffmpeg(
        "-i mic.wav -i far.wav -map 0 in/b_mic.m4a -map 1 in/b_far.webm "
        "-map 0 -f s16le in/c_mic.pcm -map 1 in/c_far.aac"
    )
    rows = json.loads(command("batch", "in", "out", "--jobs", 1, "--rate", RATE, "--json").out)
    assert [(Path(row["mic"]).name, row["status"], Path(row["out"]).name) for row in rows] == [
        ("a.flac", "cleaned", "a_clean.flac"),
        ("b_mic.m4a", "cleaned", "b_clean.m4a"),
        ("c_mic.pcm", "cleaned", "c_clean.pcm"),
        ("headset.wav", "ignored", ""),
        ("song.wav", "ignored", ""),
    ]
    assert min(row["echo_removed_db"] for row in rows[:3]) > 20 and "--far-channel" in rows[3]["message"]
