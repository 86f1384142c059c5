"""Every channel comes out in its place, and every sample on its nearest step."""

from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import RATE, ffmpeg
from rewriting import rewrite, samples_of

from aec.media.encoder import encoder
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
def test_samples_are_rounded_and_clipped(bits):
    full = 1 << bits - 1
    soundfile.write("a.wav", np.zeros(9), RATE, f"PCM_{bits}")
    with encoder(Path("out.wav"), Path("out.wav"), probe(Path("a.wav")), print) as write:
        write(np.float32([[-0.4, 0.6, -0.6, 99.7, full, -full, 3 * full, -3 * full]]).T / full)
    written = soundfile.read("out.wav")[0] * full
    assert written.tolist() == [0, 1, -1, 100, full - 1, -full, full - 1, -full]
