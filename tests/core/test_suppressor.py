"""The suppressor keeps a talker whom the filter has kept, removes noise when asked, and tells who talks."""

import numpy as np
import pytest
from helpers import RATE, reduction_db
from scipy.signal import lfilter, stft

import aec
from aec import chains, example
from aec.config import ALGORITHMS, NETWORKS

SECONDS, TALKER_S = 12, 7
FAR = example.speech("far", SECONDS)
NEAR = np.pad(example.speech("near", SECONDS - TALKER_S), (TALKER_S * RATE, 0))
WHITE = example.SPEECH_RMS * np.random.default_rng(0).standard_normal(len(FAR), np.float32)
FAN = lfilter([0.15], [1, -0.9], WHITE).astype(np.float32)  # 9 dB below the speech
SLACK = {"standard": 0, "light": 0.01}  # of likeness: the small network may blur a talker who was clear already


def distorted_echo(far=FAR, ring_ms=200, rate=RATE):
    return example.echo_of(0.15 * np.tanh(far / 0.15), example.room(rate, ring_ms=ring_ms), rate // 25)


def clean(mic, far=FAR, rate=RATE, **settings):
    return aec.cancel(far=far, mic=mic, sample_rate=rate, config=aec.Config(**settings))


def likeness(near, out, start_s=TALKER_S):
    """How closely the loudness in each band follows the talker's, up to 1."""
    wanted, got = (np.abs(stft(each[start_s * RATE :], nperseg=512)[2][4:132]) ** 2 for each in (near, out))
    wanted, got = (each.reshape(16, 8, -1).sum(axis=1) ** 0.3 for each in (wanted, got))
    return np.mean([np.corrcoef(*band)[0, 1] for band in zip(wanted, got, strict=True)])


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
def test_denoise_removes_the_noise_and_keeps_the_talker(settings, playing):
    far = FAR * playing
    mic = distorted_echo(far, ring_ms=22) + NEAR + FAN
    out = clean(mic, far, denoise=True, **settings)
    assert reduction_db(FAN, out, 2, TALKER_S) > 20
    assert abs(reduction_db(NEAR, out, TALKER_S)) < 2
    assert likeness(NEAR, out) > likeness(NEAR, NEAR + FAN) - SLACK[settings.get("network", "standard")]


def test_denoise_is_off_by_default_and_adds_no_latency():
    assert abs(reduction_db(FAN, clean(FAN, 0 * FAR), 1)) < 1
    assert aec.EchoCanceller(RATE, aec.Config(denoise=True)).latency_samples == aec.EchoCanceller(RATE).latency_samples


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
    assert sum(path.stat().st_size for path in chains.weights_file(NETWORKS[0], False).parent.iterdir()) < 3e6
