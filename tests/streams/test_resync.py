"""A queued far end finds its place again after the microphone has lost blocks, and keeps it otherwise."""

import numpy as np
import pytest
import soxr
from helpers import RATE, feed, reduction_db

import aec
from aec import example
from aec.dsp import gcc_phat
from aec.streams.diagnosis import echo_search, rate_check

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


@pytest.mark.parametrize("seconds", [2, 5])
def test_a_prompt_that_is_played_twice_is_not_skipped_while_its_echo_is_faint(seconds):
    """Noise hides the first playing's echo from the filter, but not from a search of the queue."""
    far = np.tile(FAR[RATE : (1 + seconds) * RATE], 2)
    mic = example.echo_of(far, example.room(), RATE // 10)
    canceller = queued(far)
    canceller.process(mic=mic + 0.7 * mic.std() / NOISE.std() * NOISE[: len(mic)])
    assert canceller.stats.skipped_s == 0


def test_a_far_end_that_repeats_what_the_filter_can_reach_is_never_skipped():
    """Only the second playing is clear enough to be found in the microphone."""
    prompt = FAR[RATE : 3 * RATE]
    far = np.r_[prompt + 1.5 * prompt.std() / NOISE.std() * NOISE[-len(prompt) :], prompt]
    canceller = queued(far)
    canceller.process(mic=example.echo_of(prompt, example.room(), RATE // 10))
    assert canceller.stats.skipped_s == 0


def lossy_call(delay_ms, seconds=16):
    packets = (example.echo_of(FAR, example.room(), delay_ms * RATE // 1000) + NOISE)[: seconds * RATE].reshape(-1, 320)
    return packets, np.random.default_rng(1).random(len(packets)) < 0.03


@pytest.mark.parametrize("delay_ms", [40, 250])
def test_packets_that_keep_getting_lost_never_use_up_the_delay(delay_ms, caplog):
    (packets, lost), canceller = lossy_call(delay_ms), aec.EchoCanceller(RATE)
    canceller.push_far(FAR)
    mic = packets[~lost].ravel()
    assert reduction_db(mic, feed(canceller, mic=mic, sizes=[320]), 4) > 30
    assert canceller.stats.delay_ms == pytest.approx(
        delay_ms - 20 * lost.sum() + 1000 * canceller.stats.skipped_s, abs=25
    )
    assert canceller.stats.problems == ("mic_gaps",)
    assert ["skip_mic" in message for message in caplog.messages] == [True]
    canceller.process(mic=np.zeros(11 * RATE))
    assert not canceller.stats.problems


def test_the_delay_lasts_although_blocks_hide_where_packets_were_lost():
    (packets, lost), canceller = lossy_call(100), aec.EchoCanceller(RATE)
    canceller.push_far(FAR)
    mic = packets[~lost].ravel()
    assert reduction_db(mic, canceller.process(mic=mic), 4) > 20


def test_packets_that_are_reported_lost_cost_little():
    (packets, lost), canceller, out = lossy_call(40), aec.EchoCanceller(RATE, far_sample_rate=24000), []
    canceller.push_far(soxr.resample(FAR, RATE, 24000))
    for packet, is_lost in zip(packets, lost, strict=True):
        canceller.skip_mic(np.int16(320)) if is_lost else out.append(canceller.process(mic=packet))
    assert reduction_db(packets[~lost].ravel(), np.concatenate(out), 4) > 30
    assert (canceller.stats.skipped_s, canceller.stats.problems) == (0, ())
    assert canceller.stats.queued_s == pytest.approx(SECONDS - 16)


def test_a_long_gap_that_is_reported_costs_nothing():
    canceller, mic = queued(), losing(4, 15)
    canceller.process(mic=mic[: 4 * RATE])
    canceller.skip_mic(15 * RATE)
    assert reduction_db(mic[4 * RATE :], canceller.process(mic=mic[4 * RATE :]), 0.05, 1) > 20


@pytest.mark.parametrize("gaps", [[1], [100, 7], [320, 320], [5000]])
@pytest.mark.parametrize("queue", [True, False])
def test_the_output_is_the_audio_that_was_received_however_much_was_skipped(gaps, queue):
    """With no echo, the output is the input, so each click must come out `latency_samples` after it went in."""
    canceller, block = aec.EchoCanceller(RATE, aec.Config(suppress=False), mic_channels=2), np.zeros((50, 2), "f4")
    block[20, 0] = block[30, 1] = 0.5
    out = []
    for gap in [0] * 8 + gaps + [0] * 12:
        canceller.skip_mic(gap)
        out.append(canceller.process(mic=block, far=None if queue else np.zeros(50, "f4")))
    out = np.concatenate(out)[canceller.latency_samples :]
    np.testing.assert_array_equal(out > 0.25, np.tile(block, (len(out), 1))[: len(out)] > 0.25)


def learned_then_paused():
    canceller = queued(FAR[: 4 * RATE])
    canceller.process(mic=np.r_[MIC[: 4 * RATE], NOISE[:RATE]])
    canceller.pause_far()
    return canceller


@pytest.mark.parametrize(("flush", "within_s"), [(True, 1), (False, 1.8)])
def test_a_pause_that_the_player_did_not_make_ends_by_itself(flush, within_s, caplog):
    canceller, reply = learned_then_paused(), FAR[5 * RATE : 10 * RATE]
    if flush:
        canceller.flush_far()
    canceller.push_far(reply)
    mic = example.echo_of(reply, example.room(), RATE // 25) + NOISE[: len(reply)]
    out = canceller.process(mic=mic[: RATE * 4 // 10])
    assert reduction_db(mic[: len(out)], out) < 3 and not canceller.stats.converged
    out = np.r_[out, canceller.process(mic=mic[len(out) :])]
    assert reduction_db(mic, out, within_s) > 20
    assert canceller.stats.converged and canceller.stats.problems == ("stale_pause",)
    assert ["resume_far" in message for message in caplog.messages] == [True]
    canceller.resume_far()
    assert not canceller.stats.problems


def test_a_real_pause_keeps_its_place_although_the_player_is_slow_to_stop_and_someone_talks():
    canceller, reply = learned_then_paused(), FAR[5 * RATE : 10 * RATE]
    canceller.push_far(reply)
    played = np.r_[reply[: RATE * 7 // 10], np.zeros(3 * RATE)]
    talker = np.r_[np.zeros(len(played) - 2 * RATE), example.speech("near", 2)]
    canceller.process(mic=example.echo_of(played, example.room(), RATE // 25) + talker + NOISE[: len(played)])
    assert (canceller.stats.queued_s, canceller.stats.problems, canceller.stats.converged) == (5, (), True)


@pytest.mark.parametrize(("talker", "most"), [(0, 4), (1, 30)])
def test_a_headset_is_seldom_searched(monkeypatch, talker, most):
    """A search at each review would make 290 correlations."""
    calls, correlate = [], gcc_phat.correlate
    monkeypatch.setattr(gcc_phat, "correlate", lambda *arguments: calls.append(1) or correlate(*arguments))
    monkeypatch.setattr(rate_check.RateCheck, "review", lambda *_: None)
    monkeypatch.setattr(echo_search.EchoSearch, "review", lambda *_: None)
    queued().process(mic=(talker * example.speech("near", SECONDS) + NOISE)[: 29 * RATE])
    assert talker <= len(calls) <= most


def test_making_up_a_loss_lets_no_more_echo_through():
    """The filter has followed the delay from 250 ms to 100 ms, and the queue's skip moves it back."""
    echo, reductions = example.echo_of(FAR, example.room(), RATE // 4) + NOISE, []
    for start in range(3 * RATE, 6 * RATE, RATE // 2):
        canceller, mic = queued(), np.delete(echo, slice(start, start + RATE * 15 // 100))
        for block in mic[: start + 2 * RATE].reshape(-1, 800):
            has_skipped, out = canceller.stats.skipped_s > 0, canceller.process(mic=block)
            if has_skipped:
                reductions.append(reduction_db(block, out))
                break
    assert len(reductions) >= 5
    assert np.median(reductions) > 15
