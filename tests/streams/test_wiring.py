"""`stats.problems` names a program's mistakes, and has nothing to say of a headset."""

import numpy as np
import pytest
import soxr
from helpers import RATE, feed
from rooms import FAR, NOISE, heard

import aec
from aec import example

MIC = (heard() + NOISE)[: 6 * RATE].astype(np.float32)
SPEECH = soxr.resample(FAR, RATE, 22050).astype(np.float32)
PCM = np.round(SPEECH * 32767).astype("<i2")


def problems(far, far_rate, mic=MIC, config=None):
    canceller = aec.EchoCanceller(RATE, config, far_sample_rate=far_rate)
    canceller.push_far(far)
    canceller.process(mic=mic)
    return canceller.stats.problems


@pytest.mark.parametrize(
    ("true", "stated"), [(22050, 24000), (24000, 16000), (16000, 48000), (44100, 48000), (8000, 16000)]
)
def test_a_wrong_rate_is_named_with_the_true_one(true, stated, caplog):
    assert problems(soxr.resample(FAR, RATE, true), stated) == ("wrong_sample_rate",)
    (record,) = caplog.records
    assert record.name == "aec" and f"be at {stated} Hz" in record.message and f"play at {true} Hz" in record.message


def test_a_wrong_rate_is_named_when_speech_is_pushed_just_in_time():
    canceller = aec.EchoCanceller(RATE, far_sample_rate=24000)
    for far, mic in zip(SPEECH.reshape(-1, 441), MIC.reshape(-1, 320), strict=False):
        canceller.push_far(far)
        canceller.process(mic=mic)
    assert canceller.stats.problems == ("wrong_sample_rate",)


def test_stereo_bytes_that_are_taken_for_mono_are_named(caplog):
    assert problems(PCM.repeat(2).tobytes(), 22050) == ("wrong_sample_rate",)
    assert "channels" in caplog.text


WRONG_TYPES = {
    "float32": SPEECH,
    "float32 from 16 bits": PCM / np.float32(32768),
    "float64": SPEECH.astype(float),
    "int32": (SPEECH * 2.0**31).astype("<i4"),
    "big-endian": PCM.astype(">i2"),
    "mu-law": (np.uint8(255 - 128 * (SPEECH < 0)) - np.uint8(127 * np.log1p(255 * np.abs(SPEECH)) / np.log(256))),
}


@pytest.mark.parametrize("kind", WRONG_TYPES)
def test_bytes_of_another_sample_type_are_named(kind, caplog):
    assert "wrong_sample_type" in problems(WRONG_TYPES[kind].tobytes(), 22050, MIC[:RATE])
    assert "bytes of far" in caplog.text


@pytest.mark.parametrize("queue", [True, False])
def test_float_bytes_from_the_microphone_are_named_until_they_stop(queue, caplog):
    canceller = aec.EchoCanceller(RATE)
    for samples, expected in (MIC[:RATE], ("wrong_sample_type",)), (np.int16(MIC * 32767), ()):
        for block in samples.reshape(-1, 320):
            canceller.process(mic=block.tobytes(), far=None if queue else bytes(block.nbytes))
        assert canceller.stats.problems == expected
    assert ["bytes of mic" in message for message in caplog.messages] == [True]


def test_a_problem_goes_when_it_is_mended_and_is_logged_only_once(caplog):
    canceller, seen = aec.EchoCanceller(RATE), []
    for far in SPEECH, FAR, SPEECH:
        canceller.push_far(far)
        canceller.process(mic=MIC)
        seen.append(canceller.stats.problems)
        canceller.flush_far()
        canceller.process(mic=NOISE[: 5 * RATE])
    assert seen == [("wrong_sample_rate",), (), ("wrong_sample_rate",)]
    assert len(caplog.records) == 1
    canceller.reset()
    assert not canceller.stats.problems


SOUND = {
    "a speakerphone": (PCM, MIC),
    "a headset": (PCM, NOISE),
    "a headset and a talker": (PCM, example.speech("near", 8) + NOISE[: 8 * RATE]),
    "a muted microphone": (PCM, 0 * MIC),
    "speech that clips": (np.int16(np.clip(40 * SPEECH, -1, 1) * 32767), NOISE),
    "a loud and high tone": (np.int16(30000 * np.sin(2 * np.arange(len(PCM)))), NOISE),
}


@pytest.mark.parametrize("case", SOUND)
def test_sound_calls_have_no_problem(case, caplog):
    far, mic = SOUND[case]
    canceller = aec.EchoCanceller(RATE, far_sample_rate=22050)
    canceller.push_far(far.tobytes())
    feed(canceller, mic=mic[: 8 * RATE], sizes=[1600])
    assert not canceller.stats.problems and not caplog.records
