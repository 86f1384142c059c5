"""The suppressor keeps a talker whom the filter has kept, and tells who talks."""

import numpy as np
import pytest
import rooms
from helpers import RATE, reduction_db
from listening import FAN, FAR, NEAR, SECONDS, TALKER_S, WHITE, clean, distorted_echo, likeness
from scipy.signal import butter, istft, lfilter, sosfilt, stft

import aec
from aec import example
from aec.config import ALGORITHMS, NETWORKS


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("talker_db", [0, -10, -20])
def test_a_quiet_talker_is_clearer_than_behind_the_filter_alone(talker_db, network):
    mic = distorted_echo() + 10 ** (talker_db / 20) * NEAR + 0.003 * WHITE
    out = clean(mic, network=network)
    assert likeness(NEAR, out) > likeness(NEAR, clean(mic, suppress=False))
    assert reduction_db(mic, out, 3, TALKER_S) > 30


def test_a_headset_user_whose_voice_is_played_back_is_kept():
    near = example.speech("near", SECONDS)
    assert likeness(near, clean(near + 0.003 * WHITE, np.pad(near, (160, 0))[: len(near)]), 4) > 0.9


@pytest.mark.parametrize("network", NETWORKS)
def test_nothing_is_suppressed_while_the_far_end_is_the_talkers_own_voice(network):
    near = example.speech("near", SECONDS)
    mic, far = near + 0.003 * WHITE, np.pad(near, (200, 0))[: len(near)]
    linear, out = (clean(mic, far, network=network, suppress=on)[RATE:] for on in (False, True))
    assert reduction_db(linear, out - linear) > 80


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


def kept_db(wanted, out, rate, low_hz, high_hz):
    """How much of the waveform that is wanted is left in a band. Noise in its place does not count."""
    wanted, out = (
        np.fft.rfft(each)[len(each) * low_hz // rate : len(each) * high_hz // rate] for each in (wanted, out)
    )
    return 20 * np.log10(abs(np.vdot(wanted, out)) / np.vdot(wanted, wanted).real)


@pytest.mark.parametrize("network", NETWORKS)
@pytest.mark.parametrize("leak", [0.05, 0.5])
def test_a_held_note_over_a_linear_leak_keeps_every_band_up_to_24_khz(leak, network):
    rate, rng = 48000, np.random.default_rng(2)
    far, time = example.speech("far", 11, rate), np.arange(7 * rate) / rate
    phase = 2 * np.pi * np.cumsum(330 * 2 ** (0.03 * np.sin(2 * np.pi * 5.5 * time))) / rate
    note = sum(np.sin(n * phase) / n**1.3 for n in range(1, 70)) + 0.01 * rng.standard_normal(len(time))
    near = np.pad(0.05 * note, (4 * rate, 0)) + 1e-5 * rng.standard_normal(len(far))
    mic = near + leak * example.echo_of(far, example.room(rate), rate // 100)
    linear, out = (clean(mic, far, rate, network=network, suppress=on)[4 * rate :] for on in (False, True))
    for band in (200, 2000), (2000, 8000), (8000, 16000), (16000, 23000):
        assert kept_db(linear, out, rate, *band) > -1


@pytest.mark.parametrize("rate", [8000, 16000])
def test_keypad_digits_under_a_prompt_are_kept(rate):
    far, time = example.speech("far", SECONDS, rate), np.arange(rate * 60 // 1000) / rate
    mic = example.echo_of(far, example.room(rate), rate // 5) + 1e-4 * np.random.default_rng(0).standard_normal(
        len(far)
    )
    digits = [(low, high) for low in (697, 770, 852, 941) for high in (1209, 1336, 1477)]
    starts = 6 * rate + np.arange(len(digits)) * (rate * 2 // 5)
    for start, tones in zip(starts, digits, strict=True):
        mic[start:][: len(time)] += 0.015 * np.sin(2 * np.pi * np.outer(tones, time)).sum(axis=0)
    out = clean(mic, far, rate)
    for start, tones in zip(starts, digits, strict=True):
        amplitudes = 2 * abs(np.exp(2j * np.pi * np.outer(tones, time)) @ out[start:][: len(time)]) / len(time)
        assert amplitudes.min() > 0.63 * 0.015


def test_an_echo_with_no_linear_path_goes_and_the_talker_stays():
    """Only the far end's envelope is left of it, as behind a device's own canceller."""
    spectra = stft(np.pad(FAR, (RATE // 4, 0))[: len(FAR)], nperseg=512)[2]
    echo = istft(spectra * np.exp(2j * np.pi * np.random.default_rng(0).random(spectra.shape)))[1][: len(FAR)]
    out = clean(echo + NEAR + 0.001 * WHITE)
    assert reduction_db(echo, out, 4, TALKER_S) > 20 and abs(reduction_db(NEAR, out, TALKER_S)) < 3


@pytest.mark.parametrize("delay_ms", [100, 300, 500, 900])
def test_a_greeting_goes_from_its_first_word_behind_any_delay(delay_ms):
    echo = np.pad(distorted_echo(), (RATE * (delay_ms - 40) // 1000, 0))[: len(FAR)]
    assert reduction_db(echo, clean(echo + 0.003 * WHITE), 0, 2) > 20


def talking(mic, far=FAR, **settings):
    canceller, says = aec.EchoCanceller(RATE, aec.Config(**settings)), []
    for blocks in zip(far.reshape(-1, 160), mic.astype(np.float32).reshape(-1, 160), strict=True):
        canceller.process(far=blocks[0], mic=blocks[1])
        says.append(canceller.stats.talking)
    return np.array(says)


@pytest.mark.parametrize("network", NETWORKS)
def test_talking_starts_quickly_stays_through_a_turn_and_ends(network):
    first = np.flatnonzero(np.abs(NEAR) > example.SPEECH_RMS)[0] // 160
    near = NEAR * (np.arange(len(NEAR)) < 10 * RATE)
    says = talking(distorted_echo() + near + 0.003 * WHITE, network=network)
    assert 0 <= says.argmax() - first < 25
    assert np.count_nonzero(np.diff(says)) <= 4 and not says[1100:].any()


@pytest.mark.parametrize("playing", [False, True])
@pytest.mark.parametrize("noise", ["knocks", "gusts", "beeps"])
def test_noises_are_not_talking(noise, playing):
    time = np.arange(len(FAR)) / RATE
    sound = {
        "knocks": lfilter([1], [1, -0.995], np.arange(len(FAR)) % 7000 == 0) * WHITE * 8,
        "gusts": 3 * sosfilt(butter(2, 900, fs=RATE, output="sos"), WHITE) * np.sin(4 * time) ** 4,
        "beeps": 0.1 * np.sin(2 * np.pi * 880 * time) * (time % 1 < 0.3),
    }[noise]
    assert not talking(sound + playing * distorted_echo() + 0.01 * WHITE, playing * FAR).any()


def test_a_headset_user_is_left_alone_when_the_far_end_gets_louder():
    far, mic = FAR * np.where(np.arange(len(FAR)) < 6 * RATE, 0.1, 1), NEAR + 0.001 * WHITE
    linear, out = (clean(mic, far, suppress=on)[TALKER_S * RATE :] for on in (False, True))
    assert reduction_db(linear, out - linear) > 50


def test_a_far_end_that_only_hisses_at_first_is_not_taken_for_a_headset():
    far = np.pad(rooms.FAR, (rooms.CHANGE_S * RATE, 0))[: len(rooms.FAR)] + 0.1 * rooms.NOISE[::-1]
    echo = rooms.heard(far)
    filtered, suppressed = (clean(echo + 3 * rooms.NOISE, far, suppress=on) for on in (False, True))
    assert reduction_db(echo, suppressed, rooms.CHANGE_S, rooms.CHANGE_S + 1.5) > 25
    assert reduction_db(filtered, suppressed, rooms.CHANGE_S, rooms.CHANGE_S + 1.5) > 10
