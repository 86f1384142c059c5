"""Every channel comes out in its place, every sample on its nearest step, and the file as good as it was."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, ffmpeg
from rewriting import ffprobe, lacks, rewrite, samples_of
from scipy.signal import correlate

from aec.media.encoder import writer
from aec.media.encoding.coding import coding_of
from aec.media.encoding.limiter import Limiter
from aec.media.outputs import Output
from aec.media.recording import probe

pytestmark = pytest.mark.usefixtures("folder")


def write_tones(name, channels, rate):
    """A second and a half, with 500 Hz in the first channel, 1000 Hz in the second, and so on."""
    soundfile.write(
        name, np.sin(np.outer(np.arange(rate * 3 // 2), np.arange(1, channels + 1)) * 1000 * np.pi / rate) / 9, rate
    )


def tones_in(samples, rate):
    """Each channel's number in `write_tones`, or 0 if it has lost half its level."""
    spectra = np.abs(np.fft.rfft(samples[rate // 10 : rate // 10 * 3], axis=0))
    return np.where(spectra.max(axis=0) > rate / 180, spectra.argmax(axis=0) / 100, 0).tolist()


@pytest.mark.parametrize(
    ("kind", "channels", "rate"),
    [
        *((kind, channels, 16000) for kind in ("ogg", "opus") for channels in range(3, 10)),
        *((kind, 6, 48000) for kind in ("ogg", "opus", "m4a", "mka", "flac", "aiff", "caf", "w64")),
        *(("ogg", 6, rate) for rate in (32000, 44100, 96000)),
        *((kind, 8, 48000) for kind in ("ogg", "opus", "m4a", "mka")),
    ],
)
def test_channels_keep_their_order_and_their_treble(kind, channels, rate):
    write_tones("a.wav", channels, rate)
    rewrite("a.wav", f"out.{kind}")
    theirs = np.frombuffer(ffmpeg(f"-i out.{kind} -ar {rate} -f f32le -"), "<f4").reshape(-1, channels)
    ours = samples_of(f"out.{kind}")
    assert tones_in(theirs, rate) == tones_in(ours, rate) == list(range(1, channels + 1))
    assert len(ours) == rate * 3 // 2


@pytest.mark.parametrize("name", ["a.ogg", "-mapping_family 1 a.opus", "-c:a alac a.caf"])
def test_so_they_do_from_surround_files_of_other_programs(name):
    write_tones("five.wav", 5, RATE)
    ffmpeg(f"-i five.wav {name}")
    name = name.split()[-1]
    for out in "out.wav", f"out{name}", "out.ogg":
        rewrite(name, out)
        assert tones_in(samples_of(out), RATE) == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("bits", [16, 24])
def test_samples_are_rounded_and_full_scale_is_kept(bits):
    full = 1 << bits - 1
    soundfile.write("a.wav", np.zeros(9), RATE, f"PCM_{bits}")
    with writer(Output(Path("out.wav"), Path("out.wav")), probe(Path("a.wav")), pytest.fail) as write:
        write(np.float32([[-0.4, 0.6, -0.6, 99.7, full, -full]]).T / full)
    written = soundfile.read("out.wav")[0] * full
    assert written.tolist() == [0, 1, -1, 100, full - 1, -full]


@pytest.mark.parametrize("size", [1, 100, RATE])
def test_a_peak_is_turned_down_smoothly_and_the_rest_is_untouched(size):
    sound = np.float32(np.sin(np.arange(RATE) / 5))[:, None] / 2
    sound[4000:4100] *= 6
    limiter = Limiter(RATE, 1)
    blocks = [limiter(sound[start : start + size]) for start in range(0, RATE, size)]
    out = np.concatenate([*blocks, limiter(sound[:0], last=True)])
    assert 0.98 < np.abs(out).max() < 1 and limiter.least_gain == pytest.approx(0.33, abs=0.001)
    assert np.abs(np.diff(out[1:] / sound[1:], axis=0)).max() < 0.004
    assert np.array_equal(out[:3600], sound[:3600]) and np.array_equal(out[7000:], sound[7000:])


@pytest.mark.parametrize("out", ["out.flac", "out.m4a"])
def test_floats_above_full_scale_are_turned_down_with_a_warning(call, out):
    hot = 3 * call.far[: 2 * RATE] / np.abs(call.far[: 2 * RATE]).max()
    soundfile.write("a.wav", hot, RATE, "FLOAT")
    assert rewrite("a.wav", out)[0].code == "turned_down"
    assert np.corrcoef(samples_of(out)[:, 0], hot)[0, 1] > 0.98 and np.sum(np.abs(samples_of(out)) > 0.999) < 3
    for holds_floats in "out.wav", "out.mka", "out.mov":
        assert rewrite("a.wav", holds_floats) == []
        np.testing.assert_array_equal(samples_of(holds_floats), samples_of("a.wav"))


@pytest.mark.parametrize(
    "options",
    [
        "flac -sample_fmt s32 a.mka",
        "alac a.m4a",
        "alac a.caf",
        "pcm_s24le a.mov",
        "pcm_s16be a.mov",
        "pcm_s24le a.mka",
        "flac a.ogg",
    ],
)
def test_a_lossless_codec_and_its_depth_are_kept(options):
    ffmpeg(f"-i mic.wav -t 1 -af volume=0.7 -c:a {options}")
    name = options.split()[-1]
    assert rewrite(name, f"out{name}") == []
    was, now = (ffprobe(each)["streams"][0] for each in (name, f"out{name}"))
    assert [now.get(key) == was.get(key) for key in ("codec_name", "bits_per_raw_sample")] == [True, True]
    np.testing.assert_array_equal(samples_of(f"out{name}"), samples_of(name))


@pytest.mark.parametrize(
    "options",
    [
        *("libmp3lame -b:a 320k a.mp3", "libmp3lame -b:a 32k a.mp3", "aac -b:a 192k a.m4a", "aac -b:a 64k a.mka"),
        *(
            "libopus -b:a 24k a.opus",
            "libopus -b:a 160k a.webm",
            "libvorbis -q:a 9 a.ogg",
            "ac3 -b:a 192k a.mka",
        ),
    ],
)
def test_a_lossy_codec_keeps_about_its_bit_rate_and_its_time(options):
    noise = np.random.default_rng(0).normal(0, 0.05, 3 * 48000)
    soundfile.write("noise.wav", noise, 48000)
    ffmpeg(f"-i noise.wav -c:a {options}")
    name = options.split()[-1]
    assert rewrite(name, f"out{name}") == []
    was, now = (ffprobe(each)["streams"][0]["codec_name"] for each in (name, f"out{name}"))
    assert now == was and 0.75 < Path(f"out{name}").stat().st_size / Path(name).stat().st_size < 1.3
    before, after = (samples_of(each)[:, 0] for each in (name, f"out{name}"))
    assert correlate(after, before).argmax() == len(before) - 1


def test_opus_under_48_khz_keeps_its_time_in_mp4():
    ffmpeg("-i far.wav -t 1 -c:a libopus a.mp4")
    rewrite("a.mp4", "out.mp4")
    assert probe(Path("out.mp4")).seconds == pytest.approx(probe(Path("a.mp4")).seconds, abs=0.001)


def test_silence_does_not_lower_the_bit_rate():
    soundfile.write("quiet.wav", np.r_[np.random.default_rng(0).normal(0, 0.05, 2 * RATE), np.zeros(30 * RATE)], RATE)
    ffmpeg("-i quiet.wav -b:a 48k a.m4a")
    assert coding_of(probe(Path("a.m4a")), 1).bit_rate("aac") == pytest.approx(48000, rel=0.2)


def test_aac_in_matroska_is_in_time_for_a_program_that_skips_no_priming(call):
    ffmpeg("-i far.wav -t 2 a.m4a")
    rewrite("a.m4a", "out.mka")
    heard = np.frombuffer(ffmpeg("-flags2 skip_manual -i out.mka -f f32le -"), "<f4")
    assert correlate(heard, call.far[:RATE]).argmax() == RATE - 1


def test_a_depth_that_the_format_lacks_gets_a_warning():
    soundfile.write("a.wav", np.zeros(9), RATE, "PCM_24")
    assert lacks(rewrite("a.wav", "out.pcm")) == "its depth of 24 bits (it has 16)"


@pytest.mark.parametrize(
    ("name", "layout", "outs"),
    [
        ("a.wav", "4.0", "wav rf64 flac mka"),
        ("a.wav", "2.1", "wav flac mov"),
        ("a.m4a", "5.1", "m4a wav"),
        ("a.ogg", "5.1", "ogg"),
        ("-mapping_family 1 a.opus", "5.1", "opus"),
    ],
)
def test_the_channel_layout_is_kept_or_gets_a_warning(name, layout, outs):
    ffmpeg(f"-f lavfi -i sine=60:d=0.3:r=48000 -af aformat=channel_layouts={layout} {name}")
    name = name.split()[-1]
    for out in outs.split():
        assert rewrite(name, f"out.{out}") == []
        assert ffprobe(f"out.{out}")["streams"][0]["channel_layout"] == layout
    assert lacks(rewrite(name, "out.au")) == "the channel layout"
