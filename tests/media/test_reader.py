"""Any stretch of a recording, in any order, is the same as that stretch of the whole."""

import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from helpers import RATE

from aec.media.reader import ResamplingReader
from aec.media.recording import probe

pytestmark = pytest.mark.usefixtures("folder")


@pytest.mark.parametrize("rate", [RATE, 22050])
def test_stretches_are_read_in_any_order_with_silence_around(rate):
    whole = np.pad(soxr.resample(soundfile.read("mic.wav", dtype="float32")[0], RATE, rate), rate)
    reader = ResamplingReader(probe(Path("mic.wav")), rate, history_s=1)
    for start_s in 12, 11.5, 1, -0.5, 13.5, 6:
        start = round(start_s * rate)
        np.testing.assert_allclose(reader.read(start, rate)[:, 0], whole[rate + start :][:rate], atol=1e-5)


def test_channels_of_opposite_polarity_do_not_cancel_in_the_mono_mix(call):
    soundfile.write("a.wav", np.column_stack([call.far, -0.5 * call.far]), RATE, "FLOAT")
    recording = probe(Path("a.wav"))
    mixed = ResamplingReader(recording, RATE, recording.mono_mix()).read(0, len(call.far))
    np.testing.assert_allclose(mixed[:, 0], 0.75 * call.far, atol=1e-6)


def test_a_file_that_ends_sooner_than_it_did_is_an_error_and_not_silence(folder):
    recording = probe(folder / "mic.wav")
    os.truncate("mic.wav", 100_000)
    with pytest.raises(ValueError, match=r"mic\.wav no longer holds"):
        ResamplingReader(recording, recording.rate).read(0, recording.frames)
