"""The echo goes and the talker stays, in rooms whose truth is known."""

import numpy as np
import pytest
from helpers import RATE, reduction_db
from rooms import CHANGE_S, FAR, NEAR, NOISE, SECONDS, TALKER_S, TIME, changing, clean, drifted, fidelity_db, heard

import aec
from aec import example
from aec.config import ALGORITHMS, SUBBAND

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)
TONE = changing(0.07 * np.sin(2 * np.pi * 440 * TIME), FAR).astype(np.float32)
STEREO = np.column_stack([FAR, np.roll(example.speech("near", SECONDS), 5 * RATE)])
# The far end, its echo, and how many dB the filter alone must remove.
SCENES = {
    "plain": (FAR, heard(), 28),
    "no delay": (FAR, heard(delay_ms=0), 22),
    "a second's delay": (FAR, heard(delay_ms=990), 28),
    "the delay jumps up": (FAR, changing(heard(), heard(delay_ms=310.6)), 25),
    "the delay jumps down": (FAR, changing(heard(delay_ms=90), heard(delay_ms=73)), 25),
    "a fast clock": (FAR, drifted(heard(delay_ms=80), -500), 22),
    "a slow clock": (FAR, drifted(heard(), 500), 22),
    "the room changes": (FAR, changing(heard(), heard(seed=1)), 20),
    "the volume rises": (FAR, changing(0.2, 1) * heard(), 22),
    "the headset is unplugged": (FAR, changing(0, heard()), 22),
    "a ring tone first": (TONE, heard(TONE), 20),
    "stereo": (STEREO, 0.7 * (heard() + heard(STEREO[:, 1], seed=1)), 20),
    "a second speaker": (FAR, 0.7 * (heard() + heard(delay_ms=75, seed=1)), 26),
    "a louder speaker later": (FAR, 0.3 * heard() + heard(delay_ms=130, seed=1), 26),
    "a faint speaker late in the tail": (FAR, heard() + 0.25 * heard(delay_ms=230, seed=1), 26),
    "three speakers": (FAR, 0.5 * heard() + 0.7 * heard(delay_ms=350, seed=1) + 0.4 * heard(delay_ms=900, seed=2), 24),
    "a speaker joins": (FAR, 0.5 * heard(delay_ms=300) + changing(0, heard(seed=1)), 20),
    "a speaker leaves": (FAR, 0.5 * heard() + changing(heard(delay_ms=300, seed=1), 0), 24),
    "one of two speakers moves": (
        FAR,
        0.7 * (heard() + changing(heard(delay_ms=200, seed=1), heard(delay_ms=260, seed=1))),
        18,
    ),
    "two speakers with two clocks": (FAR, 0.7 * (heard() + drifted(heard(delay_ms=200, seed=1), 150)), 22),
    "a distorting speaker": (FAR, heard(0.15 * np.tanh(FAR / 0.15)), 12),
}


@pytest.mark.parametrize("suppress", [False, True])
@pytest.mark.parametrize("scene", SCENES)
def test_the_echo_goes_and_the_talker_stays(scene, suppress):
    far, echo, linear_db = SCENES[scene]
    out = clean(echo + NEAR + NOISE, far, suppress=suppress)
    assert reduction_db(echo, out, CHANGE_S + 1.5, TALKER_S) > (38 if suppress else linear_db)
    assert fidelity_db(NEAR, out) > (15 if linear_db >= 20 else 10)


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 96000])
def test_every_rate(rate):
    far, mic, near, _ = example.call(8, rate, near_from_s=6)
    out = clean(mic, far, rate)
    assert reduction_db(mic, out, 3, 6, rate) > 38
    assert fidelity_db(near, out, 6, rate) > 15


@pytest.mark.parametrize("gain", [0.02, 30000])
def test_the_level_does_not_matter(gain):
    mic = heard() + NEAR + NOISE
    assert fidelity_db(clean(mic), clean(gain * mic, gain * FAR) / gain) > 25


def test_the_first_sentence_is_already_suppressed():
    assert reduction_db(heard(), clean(heard() + NOISE), 0, 1.5) > 25


def test_a_jump_in_the_delay_is_mended_while_the_near_end_talks():
    echo, near = np.where(TIME < TALKER_S + 0.5, heard(), heard(delay_ms=61.4)), clean(NEAR, 0 * FAR)
    assert reduction_db(echo, clean(echo + NEAR + NOISE, suppress=False) - near, TALKER_S + 1.5) > 15


@pytest.mark.parametrize("algorithm", ALGORITHMS[1:])
@pytest.mark.parametrize("delays_ms", [(0, 0), (1, 1), (700, 700), (40, 130.7), (60, 48)])
def test_time_domain_filters_find_a_short_path_and_survive_a_talker(algorithm, delays_ms):
    echo = changing(*(heard(delay_ms=delay_ms, ring_ms=22) for delay_ms in delays_ms))
    out = clean(echo + NEAR + NOISE, algorithm=algorithm, suppress=False)
    assert reduction_db(echo, out, CHANGE_S + 2, TALKER_S) > 30
    assert fidelity_db(NEAR, out) > 20


@pytest.mark.parametrize("algorithm", ALGORITHMS[1:])
def test_time_domain_filters_learn_a_changed_path(algorithm):
    echo = changing(heard(ring_ms=22), heard(ring_ms=22, seed=1))
    assert reduction_db(echo, clean(echo + NOISE, algorithm=algorithm, suppress=False), CHANGE_S + 2) > 28


@every_algorithm
def test_a_known_delay_may_lie_beyond_the_search(algorithm):
    echo = heard(delay_ms=2500, ring_ms=22)
    assert reduction_db(echo, clean(echo + NOISE, algorithm=algorithm, suppress=False, delay_ms=2500), 6) > 28


@every_algorithm
def test_it_is_never_louder_than_the_microphone(algorithm):
    for far, mic in (heard(), FAR), (FAR, changing(heard(ring_ms=22), 0) + NOISE):
        out = clean(mic, far, algorithm=algorithm, suppress=False)
        assert min(reduction_db(mic, out, at + 0.1, at + 1) for at in range(SECONDS - 1)) > -1


@every_algorithm
def test_with_a_headset_the_talker_is_left_alone_and_no_echo_is_claimed(algorithm):
    canceller, near = (aec.EchoCanceller(RATE, aec.Config(algorithm=algorithm)), example.speech("near", SECONDS))
    out = canceller.process(far=FAR, mic=near + NOISE)[canceller.latency_samples :]
    assert fidelity_db(near[: len(out)], out, 5) > 25
    assert not canceller.stats.converged


@pytest.mark.parametrize("noise_db", [-40, -25])
def test_the_rooms_noise_keeps_its_level(noise_db):
    noise = NOISE * example.SPEECH_RMS * 10 ** (noise_db / 20) / NOISE.std()
    out = clean(heard() + noise)
    assert all(-3 < reduction_db(noise, out, at, at + 0.25) < 6 for at in np.arange(4, 13, 0.25))


def test_a_muted_microphone_stays_silent():
    assert not clean(changing(heard() + NOISE, 0))[(CHANGE_S + 1) * RATE :].any()


def test_it_is_as_good_after_ten_minutes():
    canceller, mic = aec.EchoCanceller(RATE), heard() + NEAR + NOISE
    for _ in range(43):
        out = np.roll(canceller.process(far=FAR, mic=mic), -canceller.latency_samples)
    assert reduction_db(mic, out, 1, TALKER_S) > 38
    assert fidelity_db(NEAR[:-300], out[:-300]) > 15


@every_algorithm
def test_stats_and_the_echo_path_tell_the_truth(algorithm):
    ppm = 120 if algorithm == SUBBAND else 0
    canceller = aec.EchoCanceller(RATE, aec.Config(algorithm=algorithm))
    canceller.process(far=FAR, mic=drifted(heard(delay_ms=202, ring_ms=22), ppm) + NOISE)
    stats, delay_ms = canceller.stats, 202 + ppm * SECONDS / 1000
    assert stats.echo_found and stats.converged and stats.erle_db > 20
    assert (stats.delay_ms, stats.drift_ppm / 10) == pytest.approx((delay_ms, ppm / 10), abs=1)
    assert np.abs(canceller.echo_path()).argmax() == pytest.approx(delay_ms * RATE / 1000, abs=2)


def test_a_state_that_runs_away_is_replaced():
    canceller = aec.EchoCanceller(RATE)
    canceller._stream.engine.state.stages[0].subband.w["real"] = np.nan
    mic = heard() + NEAR + NOISE
    np.testing.assert_array_equal(
        canceller.process(far=FAR, mic=mic), aec.EchoCanceller(RATE).process(far=FAR, mic=mic)
    )


@pytest.mark.parametrize("algorithm", ALGORITHMS[1:])
def test_time_domain_filters_stay_on_the_direct_sound_of_a_room_that_outlasts_them(algorithm):
    out = clean(heard() + NEAR + NOISE, algorithm=algorithm, suppress=False)
    assert reduction_db(heard(), out, CHANGE_S, TALKER_S) > 12 and fidelity_db(NEAR, out) > 12


def test_rumble_that_the_speaker_never_plays_does_no_harm():
    rumble = (0.05 * np.sin(2 * np.pi * 23 * TIME) + 0.05).astype(np.float32)
    assert reduction_db(heard(), clean(heard() + NOISE, FAR + rumble, suppress=False), CHANGE_S) > 28


@every_algorithm
@pytest.mark.parametrize("delay_ms", [41.6, 42, 42.4])
def test_a_delay_between_two_lags_does_not_unsettle_it_while_the_near_end_talks(algorithm, delay_ms):
    near = np.pad(example.speech("near", SECONDS - CHANGE_S), (CHANGE_S * RATE, 0))
    out = clean(heard(delay_ms=delay_ms, ring_ms=22) + near + NOISE, algorithm=algorithm, suppress=False)
    assert fidelity_db(near, out, CHANGE_S) > 21


def test_in_a_still_room_a_talker_hardly_disturbs_the_filter():
    near, echo = example.speech("near", SECONDS) * (TIME > 3), heard()
    left = clean(echo + near + NOISE, suppress=False) - clean(near, 0 * FAR, suppress=False)
    assert reduction_db(echo, left, 6) > 27


def test_a_room_that_keeps_moving_is_followed():
    echo = heard() + 0.3 * np.sin(2 * np.pi * TIME) * heard(seed=1)
    assert reduction_db(echo, clean(echo + NOISE, suppress=False), 4) > 21.5
