"""The suppressor keeps a talker whom the filter has kept, and tells who talks."""

import numpy as np
import pytest
from helpers import RATE, reduction_db
from listening import FAN, FAR, NEAR, SECONDS, TALKER_S, WHITE, clean, distorted_echo, likeness
from scipy.signal import stft

import aec
from aec import chains, example
from aec.config import ALGORITHMS, NETWORKS

SLACK = {"standard": 0, "light": 0.01}  # of likeness: the small network may blur a talker who was clear already


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("talker_db", [0, -10, -20])
def test_a_quiet_talker_is_clearer_than_behind_the_filter_alone(talker_db, network):
    mic = distorted_echo() + 10 ** (talker_db / 20) * NEAR + 0.003 * WHITE
    out = clean(mic, network=network)
    assert likeness(NEAR, out) > likeness(NEAR, clean(mic, suppress=False)) - SLACK[network]
    assert reduction_db(mic, out, 3, TALKER_S) > 30


def test_a_headset_user_whose_voice_is_played_back_is_kept():
    near = example.speech("near", SECONDS)
    assert likeness(near, clean(near + 0.003 * WHITE, np.pad(near, (160, 0))[: len(near)]), 4) > 0.9


def test_echo_above_8_khz_goes():
    rate, rng = 48000, np.random.default_rng(1)
    time = np.arange(8 * rate) / rate
    cymbals = np.diff(rng.standard_normal(len(time) + 6), 6) * np.exp(-12 * (time % 0.4))
    far = example.speech("far", 8, rate) + (0.05 * cymbals / cymbals.std()).astype(np.float32)
    mic = distorted_echo(far, rate=rate) + 1e-4 * rng.standard_normal(len(time))
    before, after = (np.abs(stft(each[4 * rate :], nperseg=48)[2][9:16]) for each in (mic, clean(mic, far, rate)))
    assert reduction_db(before.ravel(), after.ravel()) > 30


@pytest.mark.parametrize("playing", [False, True])
@pytest.mark.parametrize("settings", [{}, {"network": "light"}, {"suppress": False}, {"algorithm": ALGORITHMS[1]}])
def test_the_talker_probability_follows_the_talker_and_not_the_echo(settings, playing):
    far, canceller, says = FAR * playing, aec.EchoCanceller(RATE, aec.Config(**settings)), []
    mic = distorted_echo(far, ring_ms=22) + 0.5 * NEAR + 0.03 * FAN
    for far_block, mic_block in zip(far.reshape(-1, 160), mic.reshape(-1, 160), strict=True):
        canceller.process(far=far_block, mic=mic_block)
        says.append(canceller.stats.talker_probability)
    says, speaks = np.array(says), NEAR.reshape(-1, 160).std(axis=1) > example.SPEECH_RMS / 2
    assert 0 <= says.min() <= says.max() <= 1
    assert np.mean(says[: 100 * TALKER_S] > 0.5) < 0.02 and np.mean(says[speaks] > 0.5) > 0.9


def test_the_weights_stay_under_3_mb():
    assert sum(path.stat().st_size for path in (*map(chains.weights_file, NETWORKS), chains.DENOISER_FILE)) < 3e6
