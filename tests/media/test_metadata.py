"""Tags, covers, chapters and timecode reach the output, as the ffprobe program sees them."""

import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, ffmpeg
from rewriting import ffprobe, lacks, rewrite, samples_of

from aec.media.metadata import ffmpeg as metadata
from aec.media.recording import probe

TAGS = {"title": "Prise nº 3 — 日本", "artist": "Host", "album": "Season 2", "comment": "Second try"}
TAGGING = " ".join(f"-metadata '{key}={text}'" for key, text in TAGS.items())
TIMECODE = "-metadata time_reference=5000000000"  # more than 32 bits hold
OPTIONS = {"aiff": "-write_id3v2 1", "mka": "-c:a flac"}
FORMATS = "wav", "flac", "mp3", "ogg", "opus", "m4a", "mka", "aiff", "caf"


@pytest.fixture(autouse=True)
def sound(call, folder):
    soundfile.write("sound.wav", call.far[RATE : 2 * RATE + 77], RATE)


def tags_of(name):
    found = ffprobe(name)
    tags = found["streams"][0].get("tags", {}) | found["format"].get("tags", {})
    return {key.lower(): text for key, text in tags.items()}


def chunk(name, content):
    return name + struct.pack("<I", len(content)) + content + bytes(len(content) % 2)


def with_chunks(name, before=b"", after=b""):
    body = b"WAVE" + before + Path("sound.wav").read_bytes()[12:] + after
    Path(name).write_bytes(chunk(b"RIFF", body))


@pytest.mark.parametrize(
    ("kind", "out_kind"),
    [*((kind, kind) for kind in FORMATS), ("wav", "flac"), ("mp3", "wav"), ("opus", "m4a"), ("m4a", "mp3")],
)
def test_tags_are_kept_and_change_no_sample(kind, out_kind):
    ffmpeg(f"-i sound.wav {TAGGING} {OPTIONS.get(kind, '')} a.{kind}")
    assert rewrite(f"a.{kind}", f"out.{out_kind}") == []
    rewrite(f"a.{kind}", f"bare.{out_kind}", metadata=False)
    assert TAGS.items() <= tags_of(f"out.{out_kind}").items()
    assert "title" not in tags_of(f"bare.{out_kind}")
    np.testing.assert_array_equal(samples_of(f"out.{out_kind}"), samples_of(f"bare.{out_kind}"))
    if out_kind not in ("m4a", "mka"):
        assert soundfile.info(f"out.{out_kind}").frames == soundfile.info(f"bare.{out_kind}").frames


@pytest.mark.parametrize("options", ["", "-rf64 always"])
def test_timecode_survives_a_trip_through_flac(options):
    ffmpeg(f"-i sound.wav -write_bext 1 {TIMECODE} {options} a.wav")
    for name, out in ("a.wav", "b.wav"), ("b.wav", "c.flac"), ("c.flac", "d.wav"):
        rewrite(name, out)
        assert tags_of(out)["time_reference"] == "5000000000"


@pytest.mark.parametrize("out", ["out.wav", "out.rf64"])
def test_a_field_recorders_chunks_are_copied_but_for_what_is_no_longer_true(out):
    ixml, cue = chunk(b"iXML", b"<BWFXML><SCENE>12A</SCENE></BWFXML>"), chunk(b"cue ", struct.pack("<I24x", 1))
    bext, loudness, rest = b"Take 3".ljust(346, b"\0") + b"\2\0" + bytes(64), b"\4\xf7" * 5, bytes(180)
    others = chunk(b"axml", b"<ebuCoreMain/>") + chunk(b"smpl", bytes(36)) + chunk(b"regn", b"unknown to us")
    with_chunks("a.wav", chunk(b"bext", bext + loudness + rest) + ixml, chunk(b"levl", b"old peaks") + cue + others)
    assert rewrite("a.wav", out) == []
    content = Path(out).read_bytes()
    assert chunk(b"bext", bext + b"\xff\x7f" * 5 + rest) + b"fmt " in content and content.endswith(ixml + cue + others)
    (size,) = struct.unpack_from("<I", content, 4) if out == "out.wav" else struct.unpack_from("<Q", content, 20)
    assert size == len(content) - 8
    np.testing.assert_array_equal(samples_of(out), samples_of("sound.wav"))


def test_the_names_of_channels_go_with_the_channels():
    ffmpeg("-i sound.wav -ac 2 two.wav")
    Path("two.wav").replace("sound.wav")
    with_chunks("a.wav", chunk(b"iXML", b"<NAME>Boom</NAME><NAME>Lapel</NAME>"))
    assert lacks(rewrite("a.wav", "out.wav", channels=[1])) == "the iXML chunk"
    assert b"Boom" not in Path("out.wav").read_bytes()


@pytest.mark.parametrize(("kind", "out_kind"), [("mp3", "mp3"), ("m4a", "m4a"), ("mp3", "m4a"), ("m4a", "flac")])
def test_an_episode_keeps_its_cover_and_chapters(kind, out_kind):
    Path("chapters").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/10\nSTART=0\nEND=5\ntitle=Intro\n")
    ffmpeg("-f lavfi -i testsrc=s=32x32 -frames:v 1 cover.png")
    ffmpeg(f"-i sound.wav -i cover.png -i chapters -map 0 -map 1 -c:v copy -disposition:v attached_pic a.{kind}")
    notices = rewrite(f"a.{kind}", f"out.{out_kind}")
    assert lacks(notices) == "the chapters" if out_kind == "flac" else notices == []
    assert Path("cover.png").read_bytes() in Path(f"out.{out_kind}").read_bytes()
    found = ffprobe(f"out.{out_kind}")
    assert [each["disposition"]["attached_pic"] for each in found["streams"] if each["codec_type"] == "video"] == [1]
    assert [each["tags"]["title"] for each in found["chapters"]] == ["Intro"] * (out_kind != "flac")


def test_a_cameras_timecode_is_kept():
    ffmpeg(f"-f lavfi -i testsrc=s=32x32:r=25:d=1 -i sound.wav -timecode 10:20:30:04 {TAGGING} a.mov")
    rewrite("a.mov", "out.mov")
    assert (tags_of("out.mov")["timecode"], tags_of("out.mov")["artist"]) == ("10:20:30:04", "Host")


def test_the_old_sounds_loudness_is_left_out():
    ffmpeg("-i sound.wav -metadata REPLAYGAIN_TRACK_GAIN=-9dB -metadata GUEST=Ada a.flac")
    rewrite("a.flac", "out.flac")
    assert tags_of("out.flac").keys() - {"encoder"} == {"guest"}


@pytest.mark.parametrize("out", ["out.flac", "out.m4a"])
def test_tags_that_are_not_utf_8_are_read_as_western_european(out):
    with_chunks("a.wav", chunk(b"LIST", b"INFO" + chunk(b"INAM", "Café\0".encode("cp1252"))))
    rewrite("a.wav", out)
    assert tags_of(out)["title"] == "Café"


def test_a_chunk_that_was_cut_short_is_left_out():
    with_chunks("a.wav", after=chunk(b"iXML", b"<BWFXML/>" * 9))
    Path("a.wav").write_bytes(Path("a.wav").read_bytes()[:-5])
    rewrite("a.wav", "out.wav")
    assert Path("out.wav").read_bytes() == Path("sound.wav").read_bytes()


def test_tags_that_cannot_be_copied_cost_no_sound(monkeypatch, folder):
    def refuse(plain, tagged, *_):
        tagged.write_bytes(b"half")
        raise ValueError("too large")

    monkeypatch.setattr(metadata, "remux", refuse)
    ffmpeg(f"-i sound.wav {TAGGING} a.flac")
    assert lacks(rewrite("a.flac", "out.flac")) == "the tags album, artist, comment, title"
    assert probe(Path("out.flac")).frames == RATE + 77
    assert [path.name for path in folder.glob("out*")] == ["out.flac"]


@pytest.mark.parametrize(("version", "encoding"), [(3, "utf-16"), (4, "latin-1")])
def test_loudness_goes_from_a_wav_files_ixml_and_id3_too(version, encoding):
    def frame(name, *texts):
        content = bytes([encoding == "utf-16"]) + b"".join(f"{text}\0".encode(encoding) for text in texts)
        return name + struct.pack(">IH", len(content), 0) + content

    frames = frame(b"TXXX", "REPLAYGAIN_TRACK_GAIN", "-9 dB") + frame(b"TIT2", "Take")
    id3 = b"ID3" + bytes([version, 0, 0]) + struct.pack(">I", len(frames)) + frames
    ixml = b"<BWFXML><LOUDNESS><LOUDNESS_VALUE>-16</LOUDNESS_VALUE></LOUDNESS><SCENE>1</SCENE></BWFXML>"
    with_chunks("a.wav", after=chunk(b"iXML", ixml) + chunk(b"id3 ", id3))
    assert rewrite("a.wav", "out.wav") == []
    assert b"<BWFXML><SCENE>1</SCENE></BWFXML>" in Path("out.wav").read_bytes()
    assert "replaygain_track_gain" in tags_of("a.wav") and tags_of("out.wav") == {"title": "Take"}


def test_what_a_format_cannot_hold_is_named():
    with_chunks("a.wav", chunk(b"LIST", b"INFO" + chunk(b"INAM", b"Take\0")) + chunk(b"smpl", bytes(36)))
    assert lacks(rewrite("a.wav", "out.w64")) == "the tag title; the smpl chunk"
