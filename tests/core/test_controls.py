"""Gain control, the limits on depth, and the microphone without its high-pass filter."""

import numpy as np
import pytest
from helpers import RATE, reduction_db
from listening import FAN, FAR, NEAR, SECONDS, TALKER_S, WHITE, clean, distorted_echo

import aec
from aec import example

TALK = example.speech("near", SECONDS) / np.float32(example.SPEECH_RMS)
HISS = WHITE / np.float32(example.SPEECH_RMS)
SILENCE = 0 * FAR


def level_db(samples, start_s=0, stop_s=SECONDS):
    return 20 * np.log10(samples[int(start_s * RATE) : int(stop_s * RATE)].std())


@pytest.mark.parametrize("suppress", [False, True])
@pytest.mark.parametrize("talker_db", [-50, -30, -10])
def test_any_talker_reaches_one_level_within_3_s_and_never_clips(talker_db, suppress):
    out = clean(10 ** (talker_db / 20) * (TALK + 0.01 * HISS), SILENCE, gain_control=True, suppress=suppress)
    assert level_db(out, 3, 6) == pytest.approx(-23, abs=3) and level_db(out, 6) == pytest.approx(-23, abs=2)
    assert np.abs(out).max() < 1


@pytest.mark.parametrize("levels_db", [(-45, -15), (-15, -45)])
def test_it_follows_a_change_of_talker_without_clipping(levels_db):
    mic = TALK * np.repeat(10 ** (np.array(levels_db) / 20), [4 * RATE, 8 * RATE]) + 3e-5 * HISS
    out = clean(mic, SILENCE, gain_control=True)
    assert level_db(out, 8) == pytest.approx(-23, abs=3) and np.abs(out).max() < 1


def test_a_slammed_door_behind_a_quiet_talker_does_not_clip():
    mic = 0.004 * (TALK + 0.01 * HISS)
    mic[8 * RATE :][:800] += np.sign(HISS[:800]) * 0.9
    mic[9 * RATE] = 1
    assert np.abs(clean(mic, SILENCE, gain_control=True)).max() < 1


def test_all_channels_share_one_gain_that_suits_the_loudest():
    mic = 0.01 * (TALK + 0.01 * HISS)
    out = clean(np.column_stack([mic / 4, mic, 0 * mic]), SILENCE, gain_control=True)
    assert level_db(out[:, 1], 6) == pytest.approx(-23, abs=2)
    np.testing.assert_allclose(4 * out[:, 0], out[:, 1], atol=1e-4)


def test_it_learns_nothing_from_echo_or_noise():
    mic, canceller = 0.05 * (distorted_echo() + 0.3 * FAN), aec.EchoCanceller(RATE, aec.Config(gain_control=True))
    plain = aec.EchoCanceller(RATE)
    np.testing.assert_allclose(canceller.process(far=FAR, mic=mic), plain.process(far=FAR, mic=mic), atol=1e-7)
    assert canceller.stats.gain_db == 0 and canceller.latency_samples == plain.latency_samples


def test_a_pause_in_a_noisy_room_is_not_raised_and_the_next_words_are():
    talking = np.repeat([1, 0, 1], 4 * RATE)
    mic = 0.008 * TALK * talking + 0.001 * HISS
    out = clean(mic, SILENCE, gain_control=True)
    assert level_db(out, 6, 8) < level_db(mic, 6, 8) + 1 and level_db(out, 8, 9) > level_db(mic, 8, 9) + 15


def test_the_stats_state_the_gain_and_their_erle_is_before_it():
    mic = 0.05 * (distorted_echo() + NEAR + 0.003 * WHITE)
    raised, plain = (aec.EchoCanceller(RATE, aec.Config(gain_control=on)) for on in (True, False))
    louder, usual = (each.process(far=FAR, mic=mic) for each in (raised, plain))
    assert raised.stats.gain_db == pytest.approx(level_db(louder, 11.5) - level_db(usual, 11.5), abs=1.5)
    assert raised.stats.gain_db > 20 and raised.stats.erle_db == plain.stats.erle_db


@pytest.mark.parametrize("limit_db", [0, 6, 15])
def test_the_limits_on_depth(limit_db):
    mic = distorted_echo() + 0.001 * WHITE
    echo_db = reduction_db(clean(mic, suppress=False), clean(mic, max_suppression_db=limit_db), 3, TALKER_S)
    noise_db = reduction_db(clean(FAN, SILENCE), clean(FAN, SILENCE, denoise=True, max_denoise_db=limit_db), 3)
    assert limit_db - 1.5 < echo_db < limit_db + 0.1 and limit_db - 1.5 < noise_db < limit_db + 0.1


@pytest.mark.parametrize("algorithm", ["subband-iml-apa", "de-iml-apa"])
def test_the_studio_preset_leaves_a_microphone_as_it_is_while_nothing_plays(algorithm):
    mic = (0.05 * TALK + 0.1 * np.sin(2 * np.pi * 30 * np.arange(len(TALK)) / RATE) + 0.01).astype(np.float32)
    settings = vars(aec.load_config("studio")) | {"algorithm": algorithm}
    np.testing.assert_allclose(clean(mic, SILENCE, **settings), mic, atol=1e-6)
    assert np.abs(clean(mic, SILENCE, algorithm=algorithm) - mic).max() > 0.05
