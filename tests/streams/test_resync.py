"""A queued far end finds its place again after the microphone has lost blocks, and keeps it otherwise."""

import numpy as np
import pytest
import soxr
from helpers import RATE, feed, reduction_db

import aec
from aec import example

SECONDS = 30
# The example's speech alone would repeat, and so hide a wrong place.
FAR = np.concatenate([example.speech("far", 12), example.speech("near", 6)[::-1], example.speech("far", 12)[::-1]])
NOISE = 1.5e-4 * np.random.default_rng(0).standard_normal(len(FAR))
MIC = example.echo_of(FAR, example.room(), RATE // 25) + NOISE


def queued(far=FAR, far_rate=RATE, **settings):
    canceller = aec.EchoCanceller(RATE, aec.Config(suppress=False, **settings), far_sample_rate=far_rate)
    for piece in np.array_split(soxr.resample(far, RATE, far_rate), 100):
        canceller.push_far(piece)
    return canceller


def losing(start_s, seconds):
    return np.delete(MIC, slice(start_s * RATE, round((start_s + seconds) * RATE)))[: (start_s + 7) * RATE]


@pytest.mark.parametrize(
    ("start_s", "lost_s", "within_s", "settings"),
    [
        (4, 0.06, 2, {}),
        (4, 0.7, 2, {"far_rate": 22050}),
        (4, 15, 3, {}),
        (0, 1.5, 3, {}),
        (4, 0.03, 2, {"delay_ms": 40}),
    ],
)
def test_it_recovers_from_a_gap_in_the_microphone(start_s, lost_s, within_s, settings):
    canceller, mic = queued(**settings), losing(start_s, lost_s)
    assert reduction_db(mic, feed(canceller, mic=mic, sizes=[320]), start_s + within_s) > 25
    assert canceller.stats.converged
    assert canceller.stats.skipped_s == pytest.approx(lost_s, abs=0.025)


def test_the_blocks_do_not_matter():
    mic = losing(3, 0.3)
    np.testing.assert_array_equal(feed(queued(), mic=mic, sizes=[1, 0, 777]), queued().process(mic=mic))


@pytest.mark.parametrize("value", [np.nan, np.inf, 3e38])
def test_bad_samples_do_not_stop_it(value):
    canceller, mic = queued(), losing(3, 0.3)
    mic[round(3.3 * RATE) :][:100] = value
    feed(canceller, mic=mic)
    assert canceller.stats.skipped_s == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize("case", ["headset", "no delay", "a loop in a room that changes"])
def test_nothing_is_skipped_without_a_gap(case):
    far = np.resize(FAR[RATE : 2 * RATE], len(FAR)) if "loop" in case else FAR
    before, after = (example.echo_of(far, example.room(seed=seed), 0 if "delay" in case else 640) for seed in (0, 1))
    mic = example.speech("near", SECONDS) if case == "headset" else np.r_[before[: 4 * RATE], after[4 * RATE :]]
    canceller = queued(far)
    canceller.process(mic=(mic + NOISE)[: 12 * RATE])
    assert canceller.stats.skipped_s == 0
