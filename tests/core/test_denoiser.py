"""With `denoise` the room's noise goes, at every rate and behind every filter, and the talker stays."""

import numpy as np
import pytest
from helpers import RATE, reduction_db
from listening import FAN, FAR, NEAR, SECONDS, TALKER_S, WHITE, clean, distorted_echo, likeness
from scipy.signal import butter, lfilter, sosfilt

import aec
from aec import example
from aec.config import ALGORITHMS


@pytest.mark.parametrize("playing", [False, True])
@pytest.mark.parametrize("settings", [{}, {"network": "light"}, {"suppress": False}, {"algorithm": ALGORITHMS[1]}])
def test_the_noise_goes_and_the_talker_gets_clearer(settings, playing):
    far = FAR * playing
    mic = distorted_echo(far, ring_ms=22) + NEAR + FAN
    out = clean(mic, far, denoise=True, **settings)
    assert reduction_db(FAN, out, 2, TALKER_S) > 20
    assert abs(reduction_db(NEAR, out, TALKER_S)) < 2
    assert likeness(NEAR, out) > likeness(NEAR, NEAR + FAN)


def test_it_is_off_by_default_and_adds_no_latency():
    assert abs(reduction_db(FAN, clean(FAN, 0 * FAR), 1)) < 1
    assert aec.EchoCanceller(RATE, aec.Config(denoise=True)).latency_samples == aec.EchoCanceller(RATE).latency_samples


@pytest.mark.parametrize("level", [1, 0.01])
def test_a_talker_in_a_silent_room_is_left_as_they_are_from_the_first_word(level):
    near = level * example.speech("near", SECONDS)
    plain, denoised = (clean(near, 0 * near, denoise=denoise) for denoise in (False, True))
    assert reduction_db(plain, denoised - plain) > 18 and reduction_db(plain, denoised - plain, 0, 1) > 15


@pytest.mark.parametrize("rate", [8000, RATE])
@pytest.mark.parametrize("hertz", [(697, 1477), (770, 1209), (941, 1336)])
def test_a_keypads_tones_stay(hertz, rate):
    time = np.arange(3 * rate) / rate
    keys = 0.05 * np.sin(2 * np.pi * np.outer(hertz, time)).sum(axis=0) * (time > 1.5) * (time % 0.5 < 0.12)
    out = clean(keys + 0.1 * FAN[: len(keys)], 0 * keys, rate, denoise=True)
    assert reduction_db(keys, out) < 3


def test_clicks_go_too():
    clicks = lfilter([1], [1, -0.99], np.arange(len(NEAR)) % 5000 == 0) * WHITE * 8
    assert reduction_db(clicks, clean(NEAR + clicks + 0.01 * WHITE, 0 * FAR, denoise=True), 2, TALKER_S) > 20


@pytest.mark.parametrize("rate", [8000, 44100])
def test_the_whole_band_is_cleaned_at_any_rate(rate):
    near = np.pad(example.speech("near", 4, rate), (3 * rate, 0))
    hiss = 0.1 * example.SPEECH_RMS * np.random.default_rng(0).standard_normal(len(near))
    out = clean(near + hiss, 0 * near, rate, denoise=True)
    assert reduction_db(hiss, out, 1, 3, rate) > 25 and abs(reduction_db(near, out, 3, rate=rate)) < 1


def test_sibilants_keep_their_band_above_8_khz():
    rate = 48000
    near, white = example.speech("near", 6, rate), np.random.default_rng(0).standard_normal((2, 6 * rate))
    above, below = (butter(8, edges, "band", fs=rate, output="sos") for edges in ((9000, 14000), (4500, 7500)))
    highs = np.sqrt(lfilter([0.005], [1, -0.995], sosfilt(below, near) ** 2)) * sosfilt(above, white[0])
    out = clean(near + highs + 3e-4 * white[1], 0 * near, rate, denoise=True)
    assert abs(reduction_db(highs, sosfilt(above, out))) < 3
