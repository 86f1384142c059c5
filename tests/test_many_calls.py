"""What a server needs: cancellers that other threads may use, and that do not grow."""

import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soxr
from helpers import RATE, feed, reduction_db
from rooms import FAR, NOISE, changing, heard

import aec


@pytest.fixture
def _restless_threads():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


@pytest.mark.usefixtures("_restless_threads")
def test_other_threads_may_ask_push_flush_and_pause_while_it_works():
    canceller, done = aec.EchoCanceller(RATE, far_sample_rate=24000), threading.Event()
    mic, reply = heard() + NOISE, soxr.resample(FAR, RATE, 24000)

    def ask():
        assert 0 <= canceller.stats.talker_probability <= 1

    def interrupt():
        canceller.push_far(reply[:72000])
        canceller.pause_far()
        canceller.resume_far()
        done.wait(0.001)
        canceller.flush_far()

    def repeat(action):
        while action() or not done.wait(1e-4):
            pass

    with ThreadPoolExecutor() as pool:
        others = [pool.submit(repeat, action) for action in (ask, interrupt, interrupt)]
        try:
            assert np.isfinite(feed(canceller, mic=mic[: 6 * RATE], sizes=[320])).all()
        finally:
            done.set()
        for other in others:
            other.result()
    canceller.push_far(reply)
    assert reduction_db(mic, feed(canceller, mic=mic, sizes=[320]), 6) > 30


@pytest.mark.usefixtures("_restless_threads")
def test_stats_that_are_read_meanwhile_are_sound_and_change_nothing():
    mic = heard() + changing(heard(delay_ms=400, seed=1), heard(delay_ms=700, seed=2)) + NOISE
    canceller, counts = aec.EchoCanceller(RATE), set()
    with ThreadPoolExecutor() as pool:
        out = pool.submit(feed, canceller, far=FAR, mic=mic, sizes=[800])
        while not out.done():
            stats = canceller.stats
            counts.add(len(stats.arrivals))
            assert all(0 <= each.delay_ms <= 1004 and -200 < each.level_db <= 0 for each in stats.arrivals)
            assert np.isfinite([stats.erle_db, stats.delay_ms, stats.drift_ppm]).all()
    assert 2 in counts
    np.testing.assert_array_equal(out.result(), aec.EchoCanceller(RATE).process(far=FAR, mic=mic))


def test_memory_does_not_grow_with_replies_or_with_idling():
    canceller, mic, held = aec.EchoCanceller(RATE), heard() + NOISE, []
    tracemalloc.start()
    try:
        for _ in range(5):
            canceller.push_far(FAR)
            feed(canceller, mic=mic[: 4 * RATE], sizes=[800])
            canceller.flush_far()
            feed(canceller, mic=NOISE, sizes=[800])
            held.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert held[-1] - held[1] < 20_000
