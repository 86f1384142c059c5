"""Echo that comes in bursts which no path explains goes, and what the near end plays or says at such times stays."""

import numpy as np
import pytest
import soxr
from helpers import RATE, reduction_db
from listening import FAR, NEAR, SECONDS, TALKER_S, WHITE, clean, distorted_echo, likeness
from scipy.signal import istft, stft

from aec import example
from benchmarks.podcasts import music


def behind_a_canceller(seed):
    """What a device's own leaves: a weak, distorted echo, of which a stretch now and then slips through."""
    rng, spectra = np.random.default_rng(seed), stft(distorted_echo(), nperseg=512)[2]
    gains = 0.1 * np.exp(rng.standard_normal((9, 80))).repeat(32, axis=0).repeat(10, axis=1)
    phases = np.exp(2j * np.pi * rng.random(spectra.shape))
    return istft(spectra * phases * gains[: len(spectra), : spectra.shape[1]])[1][: len(FAR)]


def aliased(seed, rate):
    """A reply that reaches a telephone line by keeping every other sample."""
    played = np.roll(example.speech("near", SECONDS), seed * RATE)
    far, line = (soxr.resample(each, 8000, rate) for each in (soxr.resample(played, RATE, 8000), played[::2].copy()))
    return far, example.echo_of(line, example.room(rate), rate // 5)


def test_bursts_behind_a_devices_canceller_go_and_the_talker_stays():
    echoes = [behind_a_canceller(seed) for seed in range(4)]
    outs = [clean(echo + NEAR + 0.001 * WHITE) for echo in echoes]
    assert np.mean([reduction_db(*pair, 1, TALKER_S) for pair in zip(echoes, outs, strict=True)]) > 37
    assert np.mean([likeness(NEAR, out) for out in outs]) > 0.95


def test_an_instrument_stays_behind_a_devices_canceller():
    time = np.arange(len(FAR)) / RATE
    notes = (
        0.04 * sum(np.sin(2 * np.pi * 440 * n * time) / n for n in range(1, 9)) * (time > TALKER_S) * (time % 1 < 0.7)
    )
    outs = [clean(behind_a_canceller(seed) + notes + 0.001 * WHITE) for seed in range(4)]
    assert np.mean([reduction_db(notes, out, TALKER_S) for out in outs]) < 1.5


def test_the_echo_goes_though_the_far_end_holds_music_that_was_never_played():
    far, echo = FAR + 3 * music(len(FAR), np.random.default_rng(0)), example.echo_of(FAR, example.room(), RATE // 25)
    out = clean(echo + NEAR + 0.003 * WHITE, far)
    assert reduction_db(echo, out, 3, TALKER_S) > 25 and abs(reduction_db(NEAR, out, TALKER_S)) < 3


@pytest.mark.parametrize("rate", [8000, 16000])
def test_sibilants_that_fold_into_a_telephone_line_are_weakened(rate):
    noise, reductions = soxr.resample(0.003 * WHITE[::2], 8000, rate), []
    for far, echo in (aliased(seed, rate) for seed in range(4)):
        reductions.append(reduction_db(echo[3 * rate :], clean(echo + noise, far, rate)[3 * rate :]))
    assert np.mean(reductions) > 21
