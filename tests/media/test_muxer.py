"""M4A files and videos, as the ffmpeg program sees them."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, ffmpeg
from rewriting import ffprobe, lacks, rewrite
from scipy.signal import correlate

from aec.media.recording import probe

PICTURE = "-f lavfi -i testsrc=s=32x32:r=10:d=4"


@pytest.fixture(autouse=True)
def sound(call, folder):
    soundfile.write("sound.wav", call.far[: 3 * RATE], RATE)
    return call.far[: 3 * RATE]


def seen_and_heard(name, sound):
    """Each picture's time and checksum, and when `sound` begins, counted from the first picture."""
    ffmpeg(
        f"-y -copyts -i {name} -map 0:v -vsync passthrough -enc_time_base 1/1000 -f framemd5 seen "
        f"-map 0:a:0 -ac 1 -ar {RATE} -f framemd5 heard -map 0:a:0 -ac 1 -ar {RATE} heard.wav"
    )
    seen, heard = (
        [row.split(",") for row in Path(n).read_text().splitlines() if row[0] != "#"] for n in ("seen", "heard")
    )
    first_ms = int(seen[0][2])
    lag = correlate(soundfile.read("heard.wav")[0], sound).argmax() - (len(sound) - 1)
    return [(int(row[2]) - first_ms, row[5]) for row in seen], (int(heard[0][2]) + lag) / RATE - first_ms / 1000


@pytest.mark.parametrize(
    ("name", "inputs", "out"),
    [
        ("a.mp4", f"{PICTURE} -i sound.wav -ar 48000", "out.mp4"),
        ("a.mp4", f"{PICTURE} -itsoffset 0.4 -i sound.wav", "out.mkv"),
        ("a.mkv", f"{PICTURE} -i sound.wav -c:a aac", "out.mp4"),
        ("a.mkv", f"{PICTURE} -i sound.wav -c:a libmp3lame", "out.mkv"),
        ("a.mkv", f"-itsoffset 0.5 {PICTURE} -i sound.wav -vsync passthrough", "out.mov"),
        ("a.webm", f"{PICTURE} -i sound.wav -c:v libvpx", "out.webm"),
        ("a.ts", f"{PICTURE} -i sound.wav -c:v libx264 -c:a aac", "out.mkv"),
        ("a.avi", f"{PICTURE} -i sound.wav -c:a pcm_s16le", "out.mkv"),
    ],
)
def test_the_picture_is_untouched_and_the_sound_in_sync(sound, name, inputs, out):
    ffmpeg(f"{inputs} {name}")
    assert rewrite(name, out) == []
    (pictures, start_s), (new_pictures, new_start_s) = (seen_and_heard(each, sound) for each in (name, out))
    assert new_pictures == pictures
    assert new_start_s == pytest.approx(start_s, abs=0.002)


@pytest.mark.parametrize("out", ["out.mp4", "out.mkv"])
def test_a_video_that_was_trimmed_between_key_frames_stays_in_sync(sound, out):
    ffmpeg(f"{PICTURE} -i sound.wav whole.mp4")
    ffmpeg("-ss 1 -i whole.mp4 -c copy a.mp4")
    rewrite("a.mp4", out)
    (pictures, start_s), (new_pictures, new_start_s) = (seen_and_heard(each, sound) for each in ("a.mp4", out))
    assert new_pictures[-1][1] == pictures[-1][1]
    assert new_start_s - new_pictures[-1][0] / 1000 == pytest.approx(start_s - pictures[-1][0] / 1000, abs=0.002)


def test_the_new_sound_comes_first_and_the_rest_of_the_video_stays():
    Path("a.srt").write_text("1\n00:00:01,000 --> 00:00:02,000\nHello\n")
    Path("chapters").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/1\nSTART=0\nEND=2\ntitle=Intro\n")
    inputs = f"{PICTURE} -i sound.wav -i a.srt -i chapters"
    ffmpeg(
        f"{inputs} -map 0 -map 1 -map 1 -map 2 -c:s mov_text -filter:a:0 areverse -ar:a:0 8000 -map_chapters 3 flat.mp4"
    )
    ffmpeg("-i flat.mp4 -map 0 -map -0:d -c copy -metadata:s:v rotate=90 a.mp4")
    assert rewrite("a.mp4", "out.mp4", track=1) == []
    before, after = ffprobe("a.mp4"), ffprobe("out.mp4")
    picture, new, other, subtitles = after["streams"][:4]
    assert picture.get("side_data_list") == before["streams"][0].get("side_data_list")
    assert [(each["sample_rate"], each["disposition"]["default"]) for each in (new, other)] == [
        ("16000", 1),
        ("8000", 0),
    ]
    assert subtitles["codec_type"] == "subtitle"
    assert [chapter["tags"]["title"] for chapter in after["chapters"]] == ["Intro"]
    assert lacks(rewrite("a.mp4", "out.mkv", track=1)) == "the subtitles"


@pytest.mark.parametrize(("name", "options"), [("a.mkv", ""), ("a.mp4", "-movflags faststart")])
def test_a_cut_video_gives_what_it_holds(name, options):
    ffmpeg(f"{PICTURE} -i sound.wav {options} {name}")
    Path(name).write_bytes(Path(name).read_bytes()[:-4000])
    rewrite(name, f"out{name}")
    assert probe(Path(f"out{name}")).seconds == pytest.approx(probe(Path(name)).seconds, abs=0.07)


def test_a_picture_that_the_format_cannot_hold_is_refused():
    ffmpeg(f"{PICTURE} -i sound.wav a.mp4")
    with pytest.raises(ValueError, match=r"out\.webm cannot hold .* \.mkv"):
        rewrite("a.mp4", "out.webm")


@pytest.mark.parametrize(("rate", "channels"), [(16000, 1), (44100, 2), (16000, 6), (20000, 1)])
def test_m4a_keeps_every_channel_in_its_place_and_time(sound, rate, channels):
    samples = np.stack([np.roll(sound, 5000 * n) for n in range(channels)], axis=1)
    soundfile.write("a.wav", samples, rate)
    rewrite("a.wav", "out.m4a")
    ffmpeg("-i out.m4a back.wav")
    back, back_rate = soundfile.read("back.wav", always_2d=True)
    assert (back_rate, probe(Path("out.m4a")).frames) == (rate, len(sound))
    assert (np.square(back[: len(sound)] - samples).sum(axis=0) < 0.02 * np.square(sound).sum()).all()


@pytest.mark.parametrize("out", ["out.mkv", "out.mp4"])
def test_joined_transport_streams_are_told_what_helps(out):
    ffmpeg(f"{PICTURE} -i sound.wav -c:v libx264 -c:a aac a.ts")
    Path("joined.ts").write_bytes(Path("a.ts").read_bytes() * 2)
    with pytest.raises(ValueError, match="video editor") as refusal:
        rewrite("joined.ts", out)
    assert "in .mkv" not in str(refusal.value)


def test_a_track_keeps_its_language_and_title_and_a_video_its_attachments():
    Path("font.ttf").write_bytes(b"a font")
    names = "-metadata:s:a language=deu -metadata:s:a title=Lapel -metadata:s:t mimetype=font/ttf"
    ffmpeg(f"{PICTURE} -i sound.wav -c:a aac -attach font.ttf {names} a.mkv")
    assert rewrite("a.mkv", "out.mkv") == []
    assert b"a font" in Path("out.mkv").read_bytes()
    assert lacks(rewrite("a.mkv", "out.mp4")) == "the attachments"
    assert rewrite("out.mp4", "back.mka") == []
    for name, track in ("out.mkv", 1), ("back.mka", 0):
        assert {"language": "deu", "title": "Lapel"}.items() <= ffprobe(name)["streams"][track]["tags"].items()


def test_a_phones_quicktime_keys_are_kept():
    ffmpeg(f"{PICTURE} -i sound.wav -movflags use_metadata_tags -metadata com.apple.quicktime.make=Apple a.mov")
    assert rewrite("a.mov", "out.mov") == []
    assert ffprobe("out.mov")["format"]["tags"]["com.apple.quicktime.make"] == "Apple"


def test_a_videos_lossless_sound_does_not_turn_lossy_in_silence():
    ffmpeg(f"{PICTURE} -i sound.wav -c:a pcm_s24le a.mov")
    assert lacks(rewrite("a.mov", "out.mp4")) == "the codec pcm_s24le (it has aac)"
