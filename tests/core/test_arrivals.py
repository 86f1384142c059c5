"""The filter finds the echo wherever it lies in time, and says truly whether it is removing it."""

import numpy as np
import pytest
from helpers import RATE, reduction_db
from rooms import CHANGE_S, FAR, NEAR, NOISE, SECONDS, TALKER_S, TIME, changing, clean, fidelity_db, heard

import aec
from aec import example
from aec.config import ALGORITHMS

LINEAR = aec.Config(suppress=False)


def late(samples, milliseconds):
    return np.pad(samples, (round(milliseconds * RATE / 1000), 0))[: len(samples)]


def stats_over_time(mic, far=FAR, config=LINEAR):
    """After each tenth of a second."""
    canceller, stats = aec.EchoCanceller(RATE, config), []
    for far_block, mic_block in zip(np.split(far, 10 * SECONDS), np.split(mic, 10 * SECONDS), strict=True):
        canceller.process(far=far_block, mic=mic_block)
        stats.append(canceller.stats)
    return stats


@pytest.mark.parametrize(
    "gains", [{40: 1}, {20: 1, 60: 0.8}, {20: 0.3, 100: 1}, {30: 1, 200: 0.25}, {40: 0.5, 350: 1, 900: 0.4}]
)
def test_every_arrival_is_reported_and_lies_in_the_echo_path_even_after_a_talker(gains):
    echo = sum(gain * heard(delay_ms=delay_ms, seed=seed) for seed, (delay_ms, gain) in enumerate(gains.items()))
    canceller = aec.EchoCanceller(RATE, LINEAR)
    canceller.process(far=FAR, mic=echo + NEAR + NOISE)
    stats, path = canceller.stats, np.abs(canceller.echo_path()[:, 0])
    assert [arrival.delay_ms for arrival in stats.arrivals] == pytest.approx(list(gains), abs=5)
    assert [arrival.level_db for arrival in stats.arrivals] == pytest.approx(20 * np.log10([*gains.values()]), abs=4)
    assert gains[min(gains, key=lambda delay_ms: abs(delay_ms - stats.delay_ms))] >= 0.8
    for delay_ms in gains:
        assert path[(delay_ms - 10) * RATE // 1000 :][: RATE // 50].argmax() == pytest.approx(RATE // 100, abs=2)


def test_a_speaker_that_has_left_is_dropped():
    stats = stats_over_time(heard() + changing(heard(delay_ms=400, seed=1), 0) + NOISE)
    assert (len(stats[10 * CHANGE_S - 1].arrivals), len(stats[-1].arrivals)) == (2, 1)


def test_a_talker_moves_no_arrival_and_leaves_it_converged():
    near = np.pad(example.speech("near", SECONDS - CHANGE_S), (CHANGE_S * RATE, 0))
    for stats in stats_over_time(heard() + 3 * near + NOISE)[20:]:
        assert stats.converged and not stats.echo_lost and not stats.far_is_late
        assert [round(arrival.delay_ms, -1) for arrival in stats.arrivals] == [40]


def test_each_reply_may_have_a_new_delay():
    far, delays_ms = FAR * (TIME % 3 < 2), (130, 47.3, 161.8, 90.1, 400)
    mic = sum(heard(far * (turn == TIME // 3), delay_ms) for turn, delay_ms in enumerate(delays_ms)) + NOISE
    out = clean(mic, far, suppress=False)
    for turn, delay_ms in list(enumerate(delays_ms))[1:]:
        assert reduction_db(mic, out, 3 * turn + delay_ms / 1000 + 0.3, 3 * turn + 2) > 25


def test_a_player_that_stalls_is_followed():
    mic = heard(np.insert(FAR, np.repeat(np.arange(2, 12, 2) * RATE, 555), 0)[: len(FAR)]) + NOISE
    out = clean(mic, suppress=False)
    assert all(reduction_db(mic, out, stall + 0.5, stall + 2) > 25 for stall in range(2, 12, 2))


@pytest.mark.parametrize("hiss", [0, 1])
def test_a_muted_microphone_unlearns_nothing(hiss):
    mic = np.where((TIME > 4) & (TIME < 8), hiss * NOISE, heard() + NOISE)
    assert reduction_db(mic, clean(mic, suppress=False), 8.2, 9) > 25


@pytest.mark.parametrize("edge_s", [7.5, 8, 8.5])
def test_no_echo_comes_out_where_a_mute_begins_or_ends(edge_s):
    echo = heard() + NOISE
    for muted in (edge_s <= TIME), (TIME >= 4) & (edge_s > TIME):
        out = clean(echo * ~muted, suppress=False)
        assert reduction_db(echo, out, edge_s - 0.03, edge_s + 0.03) > 22


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("after", ["too early", "too late", "gone", "unrelated"])
def test_converged_ends_within_two_seconds_of_the_cancelling(algorithm, after):
    echo = heard(ring_ms=22)
    other = {"too early": np.roll(echo, -RATE // 5), "too late": late(echo, 4500), "gone": 0, "unrelated": echo[::-1]}
    stats = stats_over_time(changing(echo, other[after]) + NOISE, config=aec.Config(algorithm=algorithm))
    assert stats[10 * CHANGE_S - 1].converged
    assert all(each.echo_lost and not each.converged for each in stats[10 * (CHANGE_S + 2) :])


@pytest.mark.parametrize("delay_ms", [10, 25])
def test_a_far_end_that_repeats_the_talker_is_not_taken_for_the_cause(delay_ms):
    near = example.speech("near", SECONDS)
    far = late(near, delay_ms)
    assert fidelity_db(near, clean(near + NOISE, far, suppress=False), TALKER_S) > 28
    stats = stats_over_time(near + NOISE, far)[-1]
    assert stats.far_is_late and not stats.converged
