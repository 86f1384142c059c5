"""`push_far`, `flush_far`, `pause_far` and `far_sample_rate`."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import RATE, feed, reduction_db
from hypothesis import given
from hypothesis import strategies as st

import aec
from aec import example
from aec.streams.far_queue import MAX_QUEUED_S, FarQueue

LINEAR = aec.Config(suppress=False)


def take(queue, count):
    out = np.full((count, queue.channels), np.nan, np.float32)
    queue.take(out.ravel())
    return out


@given(st.lists(st.tuples(st.sampled_from(["push", "take", "flush"]), st.integers(0, 50)), max_size=40))
def test_the_queue_behaves_like_a_list(steps):
    queue, waiting, counter = FarQueue(RATE, RATE, 1), [], 1
    for action, count in steps:
        if action == "push":
            queue.push(np.arange(counter, counter + count, dtype=np.float32))
            waiting += range(counter, counter + count)
            counter += count
        elif action == "take":
            assert take(queue, count)[:, 0].tolist() == (waiting + [0] * count)[:count]
            del waiting[:count]
        else:
            queue.flush()
            waiting.clear()


def test_threads_lose_and_reorder_nothing():
    queue, interval = FarQueue(RATE, RATE, 2), sys.getswitchinterval()

    def push(thread):
        for number in range(3000):
            queue.push(np.tile(np.float32([thread, number]), 3))

    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(2) as pool:
            jobs = [pool.submit(push, thread) for thread in (1, 2)]
            blocks = [take(queue, 2) for _ in range(6000)]
    finally:
        sys.setswitchinterval(interval)
    taken = np.concatenate([*blocks, take(queue, 18000)])
    for thread, job in enumerate(jobs, 1):
        job.result()
        np.testing.assert_array_equal(taken[taken[:, 0] == thread, 1], np.arange(3000).repeat(3))


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_pushing_ahead_equals_passing_blocks_even_if_the_buffer_is_reused(call, kind):
    canceller, stereo = aec.EchoCanceller(RATE, far_channels=2), np.column_stack([call.far, call.near])[:RATE]
    buffer = stereo.astype(kind)
    canceller.push_far(buffer)
    buffer[:] = 0
    expected = aec.EchoCanceller(RATE, far_channels=2).process(far=stereo, mic=call.mic[:RATE])
    np.testing.assert_array_equal(feed(canceller, mic=call.mic[:RATE]), expected)


@pytest.mark.parametrize(("far_rate", "rate"), [(24000, 16000), (22050, 16000), (16000, 48000), (48000, 8000)])
def test_the_room_stays_learned_from_one_sentence_to_the_next_and_over_a_flush(far_rate, rate):
    """Two seconds are played in every three. The second sentence is longer, and cut off."""
    seconds = np.arange(9 * rate) / rate
    played = example.speech("far", 9, rate) * (seconds % 3 < 2)
    mic = example.echo_of(played, example.room(rate, ring_ms=60), rate * 5 // 1000)
    speech = (example.speech("far", 9, far_rate) * 32767).astype(np.int16)
    canceller, parts = aec.EchoCanceller(rate, LINEAR, far_sample_rate=far_rate), []
    for start, length in (0, 2), (3, 5.123), (6, 2):
        canceller.push_far(speech[start * far_rate : round((start + length) * far_rate)])
        parts.append(feed(canceller, mic=mic[start * rate : (start + 2) * rate], sizes=[333]))
        canceller.flush_far()
        parts.append(feed(canceller, mic=mic[(start + 2) * rate : (start + 3) * rate]))
    assert reduction_db(mic, np.concatenate(parts), 6, 6.5, rate) > 20
    assert canceller.stats.delay_ms == pytest.approx(5, abs=4)


@pytest.mark.parametrize("far_rate", [RATE, 24000])
def test_a_pause_is_silence_and_the_queue_keeps_its_place(call, far_rate):
    far, mic = example.speech("far", 2, far_rate), call.mic[: 3 * RATE]
    paused, spliced = (aec.EchoCanceller(RATE, LINEAR, far_sample_rate=far_rate) for _ in range(2))
    spliced.push_far(np.insert(far, far_rate, np.zeros(far_rate)))
    paused.push_far(far)
    parts = []
    for second, then in zip(np.split(mic, 3), (paused.pause_far, paused.resume_far, paused.flush_far), strict=True):
        parts.append(feed(paused, mic=second))
        then()
    np.testing.assert_array_equal(np.concatenate(parts), spliced.process(mic=mic))


def test_delays_are_stated_without_the_lag_of_resampling():
    far = example.speech("far", 4, 8000)
    mic = example.echo_of(far, example.room(8000, ring_ms=20), 160)
    config = aec.Config(suppress=False, delay_ms=20)
    canceller = aec.EchoCanceller(8000, config, far_sample_rate=24000)
    canceller.push_far(example.speech("far", 4, 24000))
    assert reduction_db(mic, canceller.process(mic=mic), 3, rate=8000) > 20
    assert np.abs(canceller.echo_path()).argmax() == 160
    assert canceller.stats.delay_ms == pytest.approx(20, abs=1)


def test_process_takes_far_blocks_of_the_same_duration_at_their_own_rate(call):
    far, mic = example.speech("far", 1, 22050), call.mic[:RATE]
    direct, queued = (aec.EchoCanceller(RATE, far_sample_rate=22050) for _ in range(2))
    queued.push_far(far)
    out = [direct.process(far=far[n * 441 // 2 : (n + 1) * 441 // 2], mic=mic[n * 160 :][:160]) for n in range(100)]
    np.testing.assert_array_equal(np.concatenate(out), queued.process(mic=mic))
    with pytest.raises(ValueError, match=r"22050.*220\.5.*160"):
        direct.process(far=far[:160], mic=mic[:160])


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_bad_samples_are_not_smeared_by_resampling(call, value):
    far = example.speech("far", 6, 24000)
    far[72000:72100] = value
    canceller = aec.EchoCanceller(RATE, LINEAR, far_sample_rate=24000)
    canceller.push_far(far)
    out = canceller.process(mic=call.mic[: 6 * RATE])
    assert np.abs(out).max() < 1
    assert reduction_db(call.mic, out, 4, 6) > 18


def test_a_full_queue_refuses_whole_and_takes_more_once_there_is_room():
    canceller, second = aec.EchoCanceller(8000), np.zeros(8000, np.int16)
    for make_room in canceller.flush_far, canceller.reset:
        canceller.push_far(np.tile(second, MAX_QUEUED_S))
        with pytest.raises(ValueError, match="at most 300 s"):
            canceller.push_far(second)
        canceller.process(mic=second)
        canceller.push_far(second)
        make_room()
