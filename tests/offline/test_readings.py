"""Aligning is never worse than not aligning, and no voice is written worse than it came."""

from pathlib import Path

import numpy as np
import pytest
import soxr
from conversation import ECHO, FAR, FAR_TURNS, HISS, MIC, NEAR, SECONDS, TIME, during, kept, process, removed_db
from helpers import RATE, reduction_db
from rooms import heard

import aec
from aec import example
from aec.offline.alignment import paths
from aec.offline.alignment.cause import Evidence
from aec.offline.pair.plan import make_plan
from aec.offline.signal import Signal
from aec.offline.verdict.restore import restored

pytestmark = pytest.mark.usefixtures("folder")
WITHOUT_TALKER = "aec.offline.tracks.pair.without_talker"


def late(samples, seconds):
    return np.pad(samples, (round(seconds * RATE), 0))[: len(samples)]


@pytest.mark.parametrize("seed", range(8))
def test_a_generated_call_keeps_its_talker_and_gets_a_true_verdict(folder, monkeypatch, seed):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    from generated_calls import generate, outcome

    found = outcome(generate(seed), folder)
    assert found.true and not found.harmed


@pytest.mark.parametrize(("early_s", "ppm"), [(0, 0), (10, 330)])
def test_a_user_who_is_played_back_is_not_taken_for_the_echo(early_s, ppm):
    user = example.speech("near", SECONDS) * during((3.5, 11))
    far = FAR * (TIME < 3) + late(user, 9)
    mic = user + heard(far) + HISS
    result, out = process(soxr.resample(np.pad(far, (early_s * RATE, 0)), 1e6, 1e6 + ppm), mic)
    assert result.verdict == "clean" and kept(out, user) > 0.95 and reduction_db(mic, out, 12.5, 20) > 30


@pytest.mark.parametrize("late_s", [0.15, 0.07])
def test_a_far_file_that_holds_both_voices_is_an_ordinary_case(late_s):
    result, out = process(FAR + late(NEAR, late_s), MIC)
    assert (result.verdict, result.codes) == ("clean", ["far_has_talker"])
    assert kept(out) > 0.9 and removed_db(MIC, out) > 20


def test_a_voice_that_came_back_and_was_played_stays_in_the_far_end(monkeypatch):
    monkeypatch.setattr(WITHOUT_TALKER, lambda *_: Signal.of_array(FAR[:, None], RATE))
    far = FAR + 0.5 * heard(NEAR, 700, seed=2)
    assert process(far, heard(far) + NEAR + HISS)[0].codes == []


def test_leaving_the_files_as_they_are_does_not_win_by_removing_the_talker(monkeypatch):
    monkeypatch.setattr(WITHOUT_TALKER, lambda *_: None)
    mic, near = late(heard(FAR, 400) + NEAR, 0.3) + HISS, late(NEAR, 0.3)
    result, out = process(0.1 * FAR + NEAR, mic)
    assert result.delay_ms == pytest.approx(700, abs=5) and kept(out, near) > 0.7


def test_a_chance_alignment_loses_to_none():
    ringback = 0.1 * (np.sin(2 * np.pi * 440 * TIME) + np.sin(2 * np.pi * 480 * TIME)) * (TIME % 6 < 2)
    result, out = process(ringback, mic := heard(ringback) + HISS)
    plain = aec.cancel(far=ringback, mic=mic, sample_rate=RATE)
    assert result.codes == [] and reduction_db(mic, out) > reduction_db(mic, plain) - 1 > 17


@pytest.mark.parametrize(("first_s", "second_s"), [(0.04, 2), (0.04, 3.9), (3, 0.04)])
def test_a_second_loudspeaker_may_be_seconds_from_the_first(first_s, second_s):
    mic = heard(FAR, 1000 * first_s) + 0.5 * heard(FAR, 1000 * second_s, seed=1) + HISS
    result, out = process(FAR, mic)
    assert (result.verdict, result.codes) == ("clean", []) and reduction_db(mic, out, 4) > 30


def test_a_sound_that_may_be_the_talker_or_a_second_echo_is_left_and_told(monkeypatch):
    monkeypatch.setattr(WITHOUT_TALKER, lambda *_: None)
    result, _ = process(FAR, late(FAR, 0.04) + 0.5 * heard(FAR, 2000, seed=1) + NEAR + 10 * HISS)
    assert result.verdict != "clean" and "unclear_cause" in result.codes


def test_a_pair_that_is_already_aligned_takes_no_trial_even_if_it_repeats(call, monkeypatch):
    monkeypatch.setattr("aec.offline.pair.readings.cancelled", None)
    far, mic = (Signal.of_array(np.tile(each[: 6 * RATE], 4)[:, None], RATE) for each in (call.far, call.mic))
    assert make_plan(far, mic, aec.Config()).found_s


def test_a_rate_may_be_a_little_wrong():
    result, out = process(soxr.resample(FAR, RATE, 16200), MIC)
    assert result.codes == ["wrong_rate"] and "only at 16200 Hz" in result.warnings[0]
    assert removed_db(MIC, out) > 30 and result.delay_ms == pytest.approx(40, abs=2)


@pytest.mark.parametrize("ppm", [-300, 900])
def test_drift_is_taken_out_from_the_first_moment_and_still_told(ppm):
    mic = soxr.resample(ECHO + HISS, 1e6, 1e6 + ppm)
    result, out = process(FAR, mic, suppress=False)
    assert result.codes == [] and result.drift_ppm == pytest.approx(ppm, abs=10) and reduction_db(mic, out, 0, 3) > 24


def test_small_jumps_may_add_up_to_more_than_the_canceller_searches():
    far = np.random.default_rng(0).normal(0, 0.03, (300 * 8000, 1)).astype(np.float32)
    mic = np.insert(far, np.repeat(np.arange(1, 37) * 8 * 8000, 320), 0, axis=0)
    plan = make_plan(Signal.of_array(far, 8000), Signal.of_array(mic + 0.01 * mic[::-1], 8000), aec.Config())
    delays_s = np.array([0, 36 * 0.04]) - plan.timemap.lag_at([0, 300])
    assert 0 <= delays_s.min() < delays_s.max() < aec.config.reach_ms(plan.config) / 1000


def test_the_room_is_known_from_the_first_sample():
    mic = (ECHO + HISS)[3 * RATE // 2 :]
    assert reduction_db(mic, process(FAR, mic, suppress=False)[1], 0, 0.1) > 25


def test_a_lesson_in_which_the_delay_jumps_does_no_harm():
    mic = np.insert(ECHO + HISS, 3 * RATE, np.zeros(RATE // 20))
    assert reduction_db(mic, process(FAR, mic, suppress=False)[1], 1, 3) > 15


def test_an_offset_goes_round_the_canceller():
    _, out = process(FAR, MIC + 0.05, high_pass=False)
    assert np.median(out) == pytest.approx(0.05, abs=1e-3) and removed_db(MIC, out - 0.05) > 30


def test_where_the_judge_finds_harm_the_talker_is_spared(monkeypatch):
    """The other microphone of a room, with the means of masking its bleed taken away."""
    monkeypatch.setattr(WITHOUT_TALKER, lambda *_: None)
    far = FAR + 0.1 * late(NEAR, 0.002) + HISS[::-1]
    mic = NEAR + heard(FAR, 4) + HISS
    result, out = process(far, mic)
    assert result.verdict not in ("clean", "talker_harmed") and "talker_spared" in result.codes
    assert kept(out) > 0.8 and removed_db(mic, out, FAR_TURNS & (TIME < 5)) > 20
    np.testing.assert_allclose(aec.cancel(far=far, mic=mic, sample_rate=RATE, align=True), out, atol=1e-3)


def test_a_stretch_is_restored_whole_and_without_a_step():
    ones = np.ones((RATE, 1), np.float32)
    out = np.concatenate([restored(0 * ones, ones, at, RATE, [(0.5, 1.01)]) for at in (0, RATE)])[:, 0]
    assert out[RATE // 2 : RATE].min() == 1 and not out[: RATE // 4].any() and np.abs(np.diff(out)).max() < 0.01


@pytest.mark.parametrize(("room_db", "forward"), [(1.2, False), (5, True)])
def test_a_sound_that_the_microphone_holds_first_is_an_echo_only_if_it_clearly_rings(room_db, forward):
    def path(lag, share, room_db):
        return paths.Path([paths.Match(4000 * n, 4000, lag, share) for n in range(8)], [Evidence(room_db, 0.3)])

    earlier, echo = paths._joined([path(-600, 0.85, room_db), path(80, 0.4, 6)])
    assert (earlier.forward, echo.forward) == (forward, True)
