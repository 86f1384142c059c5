"""Several microphone channels in one canceller."""

import numpy as np
import pytest
from helpers import RATE, feed, reduction_db
from rooms import CHANGE_S, FAR, NEAR, NOISE, TIME, changing, heard

import aec
from aec.config import ALGORITHMS, MAX_MIC_CHANNELS

ECHO = heard() + NOISE
SHORT = slice(2 * RATE)


def columns(*channels):
    return np.column_stack(channels).astype(np.float32)


def stats_after(mics, seconds):
    canceller = aec.EchoCanceller(RATE, mic_channels=mics.shape[1])
    canceller.process(far=FAR[: round(seconds * RATE)], mic=mics[: round(seconds * RATE)])
    return canceller.stats


@pytest.mark.parametrize("suppress", [True, False])
@pytest.mark.parametrize("algorithm", ALGORITHMS[:2])
def test_unlike_channels_come_out_as_they_would_alone(algorithm, suppress):
    config, far = aec.Config(algorithm=algorithm, suppress=suppress), columns(FAR, FAR[::-1] / 4)[SHORT]
    mics = columns(0 * ECHO, ECHO, np.nan * ECHO, -heard(delay_ms=500, seed=1), heard(delay_ms=90) * (TIME > 1))[SHORT]
    together = aec.EchoCanceller(RATE, config, far_channels=2, mic_channels=5)
    out = feed(together, far=far, mic=mics, sizes=(160, 1, 0, 999))
    assert out.shape == mics.shape
    for mic, cleaned in zip(mics.T, out.T, strict=True):
        np.testing.assert_array_equal(
            cleaned, aec.EchoCanceller(RATE, config, far_channels=2).process(far=far, mic=mic)
        )


def moved(seed, delay_ms):
    return changing(heard(seed=seed), heard(delay_ms=delay_ms, seed=seed))


def joined(seed):
    return heard(seed=seed) + changing(0, 0.4 * heard(delay_ms=400, seed=seed + 5))


CHANGES = {
    "none": lambda: (heard(), heard(seed=1)),
    "a jump": lambda: (moved(0, 333.3), moved(1, 333.3)),
    "a slip": lambda: (moved(0, 41.2), moved(1, 41.2)),
    "a jump in the second only": lambda: (heard(), moved(1, 700)),
    "a jump in the first only": lambda: (moved(0, 700), heard(seed=1)),
    "another speaker": lambda: (joined(0), joined(1)),
    "a speaker that only the second hears": lambda: (heard(), joined(1)),
    "the first is muted, and a jump": lambda: (changing(heard(), 0), moved(1, 200)),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_channel_that_leaves_the_search_to_another_follows_a_change_nearly_as_soon_as_alone(change):
    mics = columns(*(echo + NOISE * (echo != 0) for echo in CHANGES[change]())) * np.float32([1, 0.3])
    config, before, after = aec.Config(suppress=False), slice(CHANGE_S * RATE), slice(CHANGE_S * RATE, None)
    together = aec.EchoCanceller(RATE, config, mic_channels=2)
    together.process(far=FAR[before], mic=mics[before])
    assert together._stream.engine.state.stages[1].alignment.follower
    out = together.process(far=FAR[after], mic=mics[after])[:, 1]
    alone = aec.EchoCanceller(RATE, config).process(far=FAR, mic=mics[:, 1])[after]
    for start_s, stop_s in (0.4, 1.4), (1.4, 3), (3, 9):
        assert reduction_db(alone, out, start_s, stop_s) > -4


def test_arrays_in_any_layout_bytes_and_the_queue_agree():
    far, mics = ((each[SHORT] * 32767).astype("<i2") for each in (FAR, columns(ECHO, heard(seed=1))))
    direct, transposed, queued = (aec.EchoCanceller(RATE, mic_channels=2) for _ in range(3))
    expected = direct.process(far=far, mic=mics)
    np.testing.assert_array_equal(transposed.process(far=far, mic=np.asfortranarray(mics)), expected)
    queued.push_far(far)
    assert queued.process(mic=mics.tobytes()) == expected.tobytes()
    whole = aec.cancel(far=far, mic=mics, sample_rate=RATE)
    np.testing.assert_array_equal(whole[: -direct.latency_samples], expected[direct.latency_samples :])


def test_the_stats_follow_a_channel_that_hears_the_echo():
    dies = changing(heard(delay_ms=300), 0)
    mics = columns(0 * ECHO, 300 * NOISE, dies, 0.1 * ECHO)
    for seconds, delay_ms in (CHANGE_S, 300), (CHANGE_S + 1, 40):
        stats = stats_after(mics, seconds)
        assert stats.converged and stats.delay_ms == pytest.approx(delay_ms, abs=2)


def test_one_channel_that_loses_the_echo_is_reported():
    stats = stats_after(columns(ECHO, 0.1 * changing(ECHO, np.roll(ECHO, -RATE // 5))), CHANGE_S + 2)
    assert stats.echo_lost and not stats.converged


def test_a_talker_on_any_channel_is_heard():
    mics = columns(ECHO, 0.1 * ECHO + NEAR)
    alone = [stats_after(columns(mic), 11).talker_probability for mic in mics.T]
    assert alone[0] < 0.5 < alone[1] == pytest.approx(stats_after(mics, 11).talker_probability, abs=0.05)


@pytest.mark.parametrize("gap_s", [0, 4])
def test_the_queue_catches_up_though_the_channels_add_up_to_nothing(gap_s):
    mics = np.delete(columns(0 * ECHO, ECHO, -ECHO), slice(gap_s * RATE, gap_s * RATE + RATE // 2), axis=0)
    canceller = aec.EchoCanceller(RATE, aec.Config(suppress=False), mic_channels=3)
    canceller.push_far(FAR)
    assert reduction_db(mics, feed(canceller, mic=mics, sizes=(800,)), 8, 12) > 25


@pytest.mark.parametrize(
    ("mic", "words"),
    [
        (np.zeros(160, np.float32), r"\(n, 2\), not \(160,\).*mic_channels"),
        (np.zeros((2, 160), np.float32), r"\(n, 2\), not \(2, 160\)"),
        (np.zeros((160, 4), np.float32)[:, :1], r"\(n, 2\), not \(160, 1\)"),
        (np.zeros((80, 2), np.float32), "80 samples, not 160"),
        (bytes(642), "642 bytes.*multiples of 4"),
    ],
)
def test_a_wrong_shape_is_named_and_changes_nothing(mic, words):
    used, fresh = (aec.EchoCanceller(RATE, mic_channels=2) for _ in range(2))
    with pytest.raises(ValueError, match=words):
        used.process(far=FAR[:160], mic=mic)
    blocks = {"far": FAR[:RATE], "mic": columns(ECHO, NOISE)[:RATE]}
    np.testing.assert_array_equal(used.process(**blocks), fresh.process(**blocks))


def test_the_limit_is_named():
    assert aec.cancel(far=FAR[:99], mic=np.ones((99, MAX_MIC_CHANNELS)), sample_rate=RATE).shape == (99, 16)
    with pytest.raises(ValueError, match=r"mic_channels.*1 to 16"):
        aec.EchoCanceller(RATE, mic_channels=17)
    with pytest.raises(ValueError, match=r"\(n, channels\), with 1 to 16 channels, not \(2, 99\)"):
        aec.cancel(far=FAR[:99], mic=np.ones((2, 99)), sample_rate=RATE)
