"""A microphone that clips: the filter must learn the true path, and leave none of the clipping's noise."""

import numpy as np
import pytest
import soxr
from helpers import RATE, reduction_db
from rooms import FAR, NEAR, NOISE, TALKER_S, TIME, clean, fidelity_db, heard
from scipy.signal import butter, sosfilt

import aec
from aec.canceller import chains

ECHO = heard(ring_ms=60)
LIMIT = np.quantile(np.abs(ECHO), 0.92)
FILTERS = {"subband": {}, "time domain": {"algorithm": "de-iml-apa", "taps": 1024}}


def resampled(sound):
    """Clipped at a higher rate, so that the plateau ripples."""
    return soxr.resample(np.clip(soxr.resample(sound, RATE, 3 * RATE), -LIMIT, LIMIT), 3 * RATE, RATE)


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(
    ("microphone", "least_db"),
    [
        (lambda sound: np.clip(sound, -LIMIT, LIMIT), 27),
        (lambda sound: np.clip(sound / LIMIT, -1, 1), 27),
        (lambda sound: LIMIT * np.tanh(sound / LIMIT), 18),
        (resampled, 18),
    ],
    ids=["below full scale", "at full scale", "softly", "before resampling"],
)
def test_the_filter_alone_removes_a_clipped_echo(microphone, least_db, kind):
    mic = microphone(ECHO + NOISE)
    assert reduction_db(mic, clean(mic, suppress=False, **FILTERS[kind]), 6) > least_db


def test_the_path_that_it_learns_is_the_true_one():
    paths = []
    for limit in LIMIT, 1:
        canceller = aec.EchoCanceller(RATE, aec.Config(suppress=False))
        canceller.process(far=FAR, mic=np.clip(ECHO + NOISE, -limit, limit))
        paths.append(np.convolve(FAR[: 2 * RATE], canceller.echo_path()[:2000, 0]))
    assert reduction_db(paths[1], paths[0] - paths[1]) > 20


def test_a_talker_under_a_clipped_echo_is_kept():
    assert fidelity_db(NEAR / 4, clean(np.clip(ECHO + NEAR / 4 + NOISE, -LIMIT, LIMIT), suppress=False)) > 9


@pytest.mark.parametrize("kind", FILTERS)
def test_a_steady_tone_is_not_taken_for_clipping(kind):
    """Its samples crowd near their peak too. The talker under it must come out as if the peak were far away."""
    far = np.where(TIME < 4, FAR, 0.5 * np.sin(2 * np.pi * 3000 * TIME))
    mic = np.roll(far, 640) + NEAR / 4 + NOISE
    clicked = np.where(np.arange(len(mic)) == (TALKER_S - 3) * RATE, 2, mic)
    plain, reference = (clean(each, far, suppress=False, **FILTERS[kind]) for each in (mic, clicked))
    assert fidelity_db(NEAR / 4, plain) > fidelity_db(NEAR / 4, reference) - 1


def test_a_dense_sound_that_does_not_clip_is_not_taken_for_it():
    """Its peaks all lie near the ceiling, where the estimate's ordinary errors would carry it beyond."""
    white = np.random.default_rng(0).uniform(-0.2, 0.2, len(FAR))
    far = np.float32(sosfilt(butter(6, (400, 4000), "band", fs=RATE, output="sos"), white))
    mic, (state, process) = np.float32(heard(far, ring_ms=60) + NOISE), chains.build(RATE, aec.Config(), 1)
    clipped = []
    for blocks in zip(mic.reshape(-1, 640), far.reshape(-1, 640), strict=True):
        process(state, *blocks, np.empty(640, np.float32))
        clipped.append(state.frames[0].clipped)
    assert not any(clipped)
