"""No file is read short without a word, and no sound file gets a warning."""

import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, ffmpeg
from scipy.signal import correlate

from aec.media.decoding.events import DecodeWarning
from aec.media.reader import ResamplingReader
from aec.media.recording import probe
from aec.media.source import Raw, Source

SECONDS = 4
PICTURE = "-map 0 -map 1"
PIPED = "-seekable 0"  # so that no header states the length
# They mark the encoder's padding, so every sample is where it was.
EXACT = {
    "a.wav": "",
    "a.aiff": "",
    "a.caf": "",
    "a.flac": "",
    "a.mp3": "",
    "a.ogg": "-c:a libvorbis",
    "a.opus": "",
    "a.m4a": "-movflags faststart -ar 44100",
    "alac.m4a": "-movflags faststart -c:a alac",
    "a.webm": "-cluster_time_limit 500",
    "live.webm": "-live 1",
    "a.mp4": f"{PICTURE} -movflags faststart -ac 2",
    "a.mov": f"{PICTURE} -movflags faststart -c:a pcm_s24be",
    "a.mkv": f"{PICTURE} -c:a aac -cluster_time_limit 500",
}
PADDED = {
    "piped.mp3": f"{PIPED} -ar 44100 -q:a 2",
    "piped.flac": PIPED,
    "fragments.m4a": "-movflags empty_moov -frag_duration 500000",
    "a.aac": "",
    "a.wma": "",
    "a.avi": PICTURE,
    "a.flv": f"{PICTURE} -c:a aac",
}
UNWALKED = {"a.ts": f"{PICTURE} -c:a aac", "a.tta": "", "a.wv": "-frame_size 4000", "a.nut": "-c:a flac"}
WALKED = EXACT | PADDED


@pytest.fixture(scope="module")
def sound(call):
    return call.far[: SECONDS * RATE]


@pytest.fixture(scope="module")
def files(sound, tmp_path_factory):
    """The content of each."""
    folder, formats = tmp_path_factory.mktemp("formats"), WALKED | UNWALKED
    soundfile.write(folder / "sound.wav", sound, RATE)
    outputs = (
        f"{'' if PICTURE in options else '-vn'} {options} '{folder / name}'" for name, options in formats.items()
    )
    ffmpeg(f"-f lavfi -i testsrc=s=32x32:r=5:d={SECONDS} -i '{folder}/sound.wav' {' '.join(outputs)}")
    return {name: (folder / name).read_bytes() for name in formats}


@pytest.fixture
def read(tmp_path):
    def probed(content, name="recording"):
        (tmp_path / name).write_bytes(content)
        return probe(tmp_path / name)

    return probed


def lateness(recording, sound, start_s=0):
    heard = ResamplingReader(recording, RATE, recording.mono_mix()).read(round(start_s * RATE), len(sound))[:, 0]
    return correlate(heard, sound).argmax() - (len(sound) - 1)


def is_whole_or_says_so(read, content, name, seconds):
    try:
        recording = read(content, name)
    except ValueError as refusal:
        return f"{name} cannot be read" in str(refusal)
    return recording.notices or recording.seconds > seconds - 0.15


def first_half(content):
    return content[: len(content) // 2 | 1]


@pytest.mark.parametrize("name", WALKED | UNWALKED)
def test_a_sound_file_is_read_whole_and_without_a_word(files, read, sound, name):
    recording = read(files[name], name)
    assert recording.notices == ()
    assert recording.seconds == pytest.approx(SECONDS, abs=0.15)
    assert name not in EXACT or lateness(recording, sound) == 0


@pytest.mark.parametrize("name", WALKED)
def test_joined_files_are_read_whole(files, read, name):
    recording = read(files[name] * 2)
    assert recording.notices == ()
    assert recording.seconds == pytest.approx(2 * read(files[name], name).seconds, abs=0.001)


def test_joined_files_may_differ_in_format_rate_and_channels(files, read, sound):
    names = "a.mp3", "a.ogg", "a.mp4", "a.wav", "a.m4a", "a.flac"
    recording = read(b"".join(files[name] for name in names))
    assert (recording.rate, recording.channels, recording.notices) == (44100, 2, ())
    assert [lateness(recording, sound, SECONDS * n) for n in range(len(names))] == [0] * len(names)


@pytest.mark.parametrize("name", [*WALKED, "a.ts", "a.tta"])
def test_a_cut_file_gives_what_it_holds_and_says_where_it_ends(files, read, name):
    recording = read(first_half(files[name]), name)
    assert 0.2 * SECONDS < recording.seconds < 0.65 * SECONDS
    assert f"{name} is damaged or cut short" in dict(recording.notices)["cut_short"]
    assert f"ends at {recording.seconds:.1f} s" in dict(recording.notices)["cut_short"]


DAMAGE = {
    "joined": lambda content: (content * 2, 2 * SECONDS),
    "cut, then joined": lambda content: (first_half(content) + content, 2 * SECONDS),
    "a piece lost": lambda content: (first_half(content) + content[-len(content) // 4 :], SECONDS),
    "zeros to the end": lambda content: (first_half(content).ljust(len(content), b"\0"), SECONDS),
}


@pytest.mark.parametrize("name", WALKED | UNWALKED)
def test_no_damage_loses_sound_without_a_word(files, read, name):
    for kind, damage in DAMAGE.items():
        content, seconds = damage(files[name])
        assert is_whole_or_says_so(read, content, name, seconds), kind


@pytest.mark.parametrize("name", ["a.flac", "a.opus", "a.webm", "a.m4a", "a.mkv"])
def test_after_a_hole_the_sound_is_still_in_time(files, read, sound, name):
    content = bytearray(files[name])
    at, count = len(content) * 2 // 5, len(content) // 10
    content[at : at + count] = bytes(count)
    recording = read(content)
    assert re.search(r"lacks sound at [12]\.\d s", dict(recording.notices)["gap"])
    assert abs(lateness(recording, sound[3 * RATE :], 3)) <= RATE // 1000


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.mp3", "a.aac", "a.wv"])
def test_tags_with_cover_art_are_neither_sound_nor_damage(files, read, name):
    art = np.random.default_rng(0).bytes(100_000)
    mark = b"APETAGEX" + b"".join(n.to_bytes(4, "little") for n in (2000, len(art) + 32, 0)) + bytes(12)
    recording = read(files[name] + mark + art + mark + b"TAG".ljust(128, b" "), name)
    assert (recording.frames, recording.notices) == (read(files[name], name).frames, ())


@pytest.mark.parametrize("container", sorted(soundfile.available_formats().keys() - {"RAW", "SD2", "XI", "WVE"}))
def test_whatever_libsndfile_writes_is_read_whole_or_with_a_word(sound, read, tmp_path, container):
    soundfile.write(tmp_path / "once", sound, RATE, format=container)
    once, content = probe(tmp_path / "once"), (tmp_path / "once").read_bytes()
    assert once.notices == () and once.frames == pytest.approx(len(sound), abs=100)
    assert is_whole_or_says_so(read, content * 2, "twice", 2 * SECONDS)


def test_each_kind_of_damage_has_its_code(files, read, tmp_path):
    assert [warning.name.lower() for warning in DecodeWarning] == ["cut_short", "damaged", "gap", "timestamps"]
    assert dict(read(first_half(files["a.mp3"]) + bytes(999) + files["a.mp3"]).notices).keys() == {"damaged"}
    soundfile.write(tmp_path / "nan.wav", [0, np.nan], RATE, "FLOAT")
    assert dict(probe(tmp_path / "nan.wav").notices).keys() == {"invalid_samples"}


def test_raw_pcm_needs_a_rate_unless_it_has_a_header(files, tmp_path):
    samples, path = np.arange(-3000, 3000, dtype="<i2"), tmp_path / "a.PCM"
    samples.tofile(path)
    with pytest.raises(ValueError, match="--rate"):
        probe(path)
    blocks = probe(Source(path, raw=Raw(8000, 2))).blocks()
    np.testing.assert_array_equal(np.concatenate(list(blocks)) * 32768, samples.reshape(-1, 2))
    path.write_bytes(files["a.wav"])
    assert probe(Source(path, raw=Raw(8000))).rate == RATE


def test_an_mp4_that_was_never_finished_is_refused_as_such(files, read):
    with pytest.raises(ValueError, match=r"a\.m4a cannot be read as audio: it is damaged or was never finished"):
        read(files["a.m4a"].replace(b"moov", b"mdat"), "a.m4a")


@pytest.mark.parametrize("name", ["-", "a,b:c %d.m4a", "pipe:0", "concat:a|b", "é 録音.m4a"])
def test_no_name_has_a_meaning(files, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    Path(name).write_bytes(files["a.m4a"])
    assert probe(Path(name)).seconds == SECONDS
