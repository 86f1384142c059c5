"""The defaults find an echo up to 4 s late, and `problems` names what can never be cancelled."""

import tracemalloc

import numpy as np
import pytest
import soxr
from helpers import RATE, feed, reduction_db
from rooms import NOISE

import aec
from aec import example
from aec.canceller.api import AlignedCanceller
from aec.core import report
from aec.streams.diagnosis import sighting
from aec.streams.diagnosis.echo_search import EchoSearch
from aec.streams.problems import ProblemLog

# The example's speech alone would repeat.
FAR = np.concatenate([example.speech("far", 12), example.speech("far", 12)[::-1]])
NEAR = np.concatenate([example.speech("near", 12), example.speech("near", 12)[::-1]])
HISS = np.resize(NOISE, len(FAR)).astype(np.float32)
LINEAR = aec.Config(suppress=False)


def heard(delay_s, played=FAR, seed=0):
    return example.echo_of(played, example.room(seed=seed), round(delay_s * RATE)) + HISS[: len(played)]


def later(samples, seconds):
    return np.pad(samples, (round(seconds * RATE), 0))[: len(samples)]


def in_blocks(far, mic, config=None):
    canceller = aec.EchoCanceller(RATE, config)
    return canceller, feed(canceller, far=far, mic=mic, sizes=[320])


def queued(far, mic, config=None):
    canceller = aec.EchoCanceller(RATE, config, far_sample_rate=24000)
    canceller.push_far(soxr.resample(far, RATE, 24000))
    packets = np.int16(32767 * mic).reshape(-1, 320)
    out = b"".join(canceller.process(mic=packet.tobytes()) for packet in packets)
    return canceller, np.frombuffer(out, "<i2") / 32767


def in_channels(far, mic, config=None):
    """Only the second microphone and the second loudspeaker work."""
    canceller = aec.EchoCanceller(RATE, config, far_channels=2, mic_channels=2)
    return canceller, canceller.process(far=np.c_[0 * far, far], mic=np.c_[HISS[: len(mic)], mic])[:, 1]


WAYS = pytest.mark.parametrize("way", [in_blocks, queued, in_channels])


@WAYS
@pytest.mark.parametrize("delay_s", [1.05, 2.5, 4])
def test_a_late_echo_goes_within_seconds(way, delay_s, caplog):
    count = round(delay_s + 7) * RATE
    mic = heard(delay_s)[:count]
    canceller, out = way(FAR[:count], mic)
    assert reduction_db(mic, out, delay_s + 4) > 30
    assert canceller.stats.delay_ms == pytest.approx(1000 * delay_s, abs=3)
    assert np.abs(canceller.echo_path()).sum(axis=1).argmax() == pytest.approx(delay_s * RATE, abs=2)
    assert not canceller.stats.talking and not caplog.records


@pytest.mark.parametrize("before", [heard(0.04), NEAR + HISS], ids=["a laptop", "a headset"])
def test_a_change_to_a_late_loudspeaker_is_followed(before):
    mic = np.r_[before[: 12 * RATE], heard(3, seed=1)[12 * RATE :]]
    assert reduction_db(mic, in_blocks(FAR, mic)[1], 12 + 8) > 30


def test_a_late_echo_is_found_soon_although_the_core_has_found_one_by_chance():
    search, values, mic = EchoSearch(RATE, 1, 1, (1, 4), ProblemLog()), np.ones(report.SIZE), heard(2.5)
    values[report.CONVERGED], lessons = 0, []
    for second in range(8):
        search.write(mic[second * RATE :][:RATE], FAR[second * RATE :][:RATE])
        lessons.append(search.review(values))
    assert any(lessons)


def test_the_late_echo_of_a_steady_sound_is_found():
    far = 0.05 * np.random.default_rng(1).standard_normal(14 * RATE)
    mic = heard(2, far)[3 * RATE :]
    assert reduction_db(mic, in_blocks(far[3 * RATE :], mic, LINEAR)[1], 8) > 25


def test_a_microphone_that_is_only_skipped_fills_no_memory():
    canceller = aec.EchoCanceller(RATE, LINEAR)
    tracemalloc.start()
    for _ in range(60):
        canceller.skip_mic(RATE // 2)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 1e6


def test_a_late_loudspeaker_is_found_beside_a_near_one():
    far = np.r_[FAR, NEAR[: 4 * RATE]]
    mic = example.echo_of(far, example.room(), 640) + 1.5 * example.echo_of(far, example.room(seed=1), 2 * RATE)
    canceller, out = in_blocks(far, mic)
    assert reduction_db(mic, out, 26) > 25
    assert [round(each.delay_ms, -1) for each in canceller.stats.arrivals] == [40, 2000]


def test_the_talker_goes_on_without_a_gap_while_the_core_grows():
    tone = 0.05 * np.sin(2 * np.pi * 7000 / RATE * np.arange(8 * RATE, dtype=float))
    far = soxr.resample(soxr.resample(FAR[: 8 * RATE], RATE, 8000), 8000, RATE)
    canceller, out = in_blocks(far, heard(2, far) + tone, LINEAR)
    levels = np.abs(out.reshape(-1, 64) * np.hanning(64) @ np.exp(2j * np.pi * 7000 / RATE * np.arange(64)))[10:]
    assert canceller.stats.converged and levels.min() > 0.8 * np.median(levels)


def test_the_blocks_do_not_matter():
    far, mic = FAR[: 6 * RATE], heard(1.5)[: 6 * RATE]
    out = feed(aec.EchoCanceller(RATE), far=far, mic=mic, sizes=[1, 0, 777, 160])
    np.testing.assert_array_equal(out, aec.EchoCanceller(RATE).process(far=far, mic=mic))
    assert reduction_db(mic, out, 5) > 30


@pytest.mark.parametrize("settings", [{"max_delay_ms": 1000}, {"max_delay_ms": 200}, {"delay_ms": 40}])
def test_a_delay_that_was_set_is_a_limit(settings, caplog):
    mic = heard(1.8)[: 8 * RATE]
    canceller, out = in_blocks(FAR[: len(mic)], mic, aec.Config(suppress=False, **settings))
    assert reduction_db(mic, out, 6) < 1
    assert canceller.stats.problems == ("echo_too_late",) and "about 1.8 s" in caplog.text


MISTAKES = {
    "echo_too_late": (FAR, heard(5.8)),
    "far_too_late": (later(FAR, 0.9), heard(0.04)),
    "same_audio": (NEAR + HISS, NEAR + HISS),
}


@WAYS
@pytest.mark.parametrize("code", MISTAKES)
def test_what_cannot_be_cancelled_is_named(way, code, caplog):
    far, mic = (each[: 11 * RATE] for each in MISTAKES[code])
    if way is queued and code != "echo_too_late":  # pushed as it comes, since a queue that is ahead mends itself
        canceller = aec.EchoCanceller(RATE)
        for played, block in zip(far.reshape(-1, 320), mic.reshape(-1, 320), strict=True):
            canceller.push_far(played)
            canceller.process(mic=block)
    else:
        canceller = way(far, mic)[0]
    assert canceller.stats.problems == (code,) and len(caplog.records) == 1


@pytest.mark.parametrize("code", MISTAKES)
def test_a_mistake_is_named_in_mid_call_and_until_it_is_mended(code):
    canceller, seen = aec.EchoCanceller(RATE, LINEAR), []
    for (far, mic), seconds in ((FAR, heard(0.04)), 3), (MISTAKES[code], 15), ((FAR, heard(0.04)), 5):
        canceller.process(far=far[: seconds * RATE], mic=mic[: seconds * RATE])
        seen.append(canceller.stats.problems)
    assert seen == [(), (code,), ()]


SOUND = {
    "a headset": (FAR, NEAR + HISS),
    "users hear their own voice": (later(NEAR, 0.01) + FAR, NEAR + HISS),
    "and hear it late": (later(NEAR, 0.2), NEAR + HISS),
    "the other end's room returns it": (heard(0.3, NEAR), NEAR + HISS),
    "an echo without delay": (FAR, 0.5 * FAR + HISS),
    "two idle lines": (0 * FAR + 2**-12, 0 * FAR + 2**-12),
    "silence": (0 * FAR, 0 * FAR),
}


@pytest.mark.parametrize("case", SOUND)
def test_a_sound_call_has_no_problem(case, caplog):
    far, mic = (each[: 12 * RATE] for each in SOUND[case])
    aec.EchoCanceller(RATE, LINEAR).process(far=far, mic=mic)
    assert not caplog.records


def test_a_loop_whose_echo_is_faint_is_not_taken_for_a_late_one():
    far = np.resize(FAR[RATE : 5 * RATE // 2], 12 * RATE)
    noise = 0.05 * np.random.default_rng(0).standard_normal(len(far))
    canceller = aec.EchoCanceller(RATE, LINEAR)
    canceller.process(far=far, mic=0.5 * heard(0.04, far) + noise)
    assert canceller._stream.memory_s < 2


@pytest.mark.parametrize(
    ("mic", "least", "most"),
    [(heard(0.04) + NEAR * (np.arange(len(NEAR)) // RATE % 8 > 2), 0, 0), (HISS, 0, 0), (NEAR, 4, 8)],
)
def test_ordinary_calls_are_never_searched_and_a_headset_seldom(monkeypatch, mic, least, most):
    looks, prominences = [], sighting.prominences
    monkeypatch.setattr(sighting, "prominences", lambda *ends: looks.append(1) or prominences(*ends))
    aec.EchoCanceller(RATE, LINEAR).process(far=FAR, mic=mic)
    assert least <= len(looks) <= most


def test_signals_that_are_aligned_already_are_not_searched(caplog):
    for delay_s in 2, 5.5:
        canceller = AlignedCanceller(RATE, LINEAR)
        canceller.process(far=FAR[: 11 * RATE], mic=heard(delay_s)[: 11 * RATE])
        assert not canceller.stats.converged and not caplog.records
