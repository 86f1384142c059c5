"""With `beamform`, several microphones give one channel through every command."""

from pathlib import Path

import arrays
import numpy as np
import pytest
import soundfile
from helpers import RATE, reduction_db

import aec
from aec.offline.pcm_stream import PcmStream

BEAMFORM = aec.Config(beamform=True)


@pytest.fixture(scope="module")
def kit(call):
    """Four microphones, and then the loopback."""
    mics = arrays.heard(call.far, arrays.LOUDSPEAKER, 0) + arrays.heard(call.near, arrays.SEATS[0], 1)
    return np.c_[mics + np.random.default_rng(0).normal(0, 2e-4, mics.shape), call.far].astype(np.float32)


def assert_one_clean_channel(kit, out):
    assert out.shape == (len(kit),) and reduction_db(kit[:, 0], out, 3, 9.5) > 25
    assert abs(reduction_db(kit[:, 0], out, 10) - 3) < 3  # the talker, who is as loud as the echo


def test_a_voice_kits_file_alone_and_in_a_batch(kit, folder, command):
    Path("in").mkdir()
    soundfile.write("in/kit.wav", kit, RATE)
    result = command("process", "in/kit.wav", "in/kit.wav", "out.wav", "--beamform", "--report", "page.html")
    assert result.out.startswith("Clean") and "the far end is channel 5" in result.err
    assert command("batch", "in", "cleaned", "--beamform", "--jobs", 1).status == 0
    for name in "out.wav", "cleaned/kit_clean.wav":
        assert_one_clean_channel(kit, soundfile.read(name)[0])


def test_a_pipe(kit):
    stream = PcmStream(RATE, BEAMFORM, 1, 4)
    out = stream.feed((kit * 32767).astype("<i2").tobytes()) + stream.finish()
    assert_one_clean_channel(kit, np.frombuffer(out, "<i2") / 32767)


@pytest.mark.parametrize("align", [False, True])
def test_arrays(kit, align):
    out = aec.cancel(far=kit[:, 4], mic=kit[:, :4], sample_rate=RATE, config=BEAMFORM, align=align)
    assert_one_clean_channel(kit, out)


def test_too_many_microphones_are_refused(folder):
    soundfile.write("many.wav", np.zeros((100, 17)), RATE)
    with pytest.raises(ValueError, match="at most 16"):
        aec.process_file("far.wav", "many.wav", "out.wav", config=BEAMFORM)
