"""The verdict, on outputs and calls whose truth is known."""

import json
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from conversation import ECHO, FAR, HISS, MIC, NEAR, SECONDS, TIME, during, kept, process, removed_db
from helpers import RATE
from rooms import heard

import aec
from aec import example
from aec.offline.alignment.timemap import TimeMap
from aec.offline.pair.diagnosis import diagnose
from aec.offline.pair.plan import Plan
from aec.offline.pair.result import figures, headline
from aec.offline.pair.timeline import Timeline
from aec.offline.runner import Chunk
from aec.offline.signal import Signal
from aec.offline.verdict.dropouts import find_dropouts, find_silent_ends
from aec.offline.verdict.judge import Judge
from aec.offline.verdict.residual import PAST, SLICE, ResidualEcho
from aec.offline.verdict.spectrogram import Envelopes

pytestmark = pytest.mark.usefixtures("folder")
PERFECT = NEAR + HISS


def judged(out, mic=MIC, rate=RATE, size=5000, echo_found=True):
    judge = Judge(rate)
    signals = [soxr.resample(each, RATE, rate)[:, None] for each in (FAR, mic, out)]
    for start in range(0, SECONDS * rate, size):
        judge.add(*(each[start : start + size] for each in signals))
    return judge.conclude(echo_found)


@pytest.mark.parametrize("rate", [8000, 44100])
@pytest.mark.parametrize(
    ("out", "verdict"),
    [
        (PERFECT, "clean"),
        (PERFECT + 0.02 * ECHO, "clean"),
        (PERFECT + 0.3 * ECHO, "echo_left"),
        (PERFECT + 0.5 * heard(np.abs(FAR)), "echo_left"),  # distortion alone
        (0.2 * PERFECT, "talker_harmed"),
        (0 * PERFECT, "talker_harmed"),
    ],
)
def test_an_output_is_judged_by_what_it_holds(out, verdict, rate):
    assert judged(out, rate=rate).verdict == verdict


def test_faults_are_placed_whatever_the_blocks():
    out = PERFECT * np.where(during((13, 20.2)), 0.1, 1) + ECHO * during((8, 13))
    judgement = judged(out)
    np.testing.assert_allclose(judgement.echo_left + judgement.talker_harmed, [(8.5, 13), (13.5, 20)], atol=1.1)
    assert judged(out, size=SECONDS * RATE) == judgement


def test_echo_that_the_canceller_never_found_is_still_echo():
    late = PERFECT + heard(FAR, delay_ms=600)
    assert judged(late, late, echo_found=False).verdict == "echo_left"
    assert judged(PERFECT, PERFECT, echo_found=False).verdict == "no_echo"


@pytest.mark.parametrize("settings", [{}, {"gain_control": True}, {"denoise": True}, {"suppress": False}])
def test_a_good_result_is_clean(settings):
    result, out = process(FAR, MIC, **settings)
    assert (result.verdict, result.warnings) == ("clean", []) and out.any()


@pytest.mark.parametrize("level", [0.1, 4])
def test_gain_control_changes_neither_the_verdict_nor_the_figure(level):
    (plain, out), (gained, levelled) = (process(FAR, level * MIC, gain_control=on) for on in (False, True))
    assert abs(20 * np.log10(levelled.std() / out.std())) > 4
    assert gained.verdict == "clean" and gained.echo_removed_db == pytest.approx(plain.echo_removed_db, abs=1)


def test_a_faint_leak_that_was_removed_does_not_look_like_a_failure():
    far, near = (example.speech(voice, SECONDS) for voice in ("far", "near"))
    result, _ = process(far, near * during((3, SECONDS)) + 0.02 * heard(far) + HISS)
    assert result.verdict == "clean" and result.echo_removed_db < 3
    assert figures(result)["Echo removed"].startswith("Down to the talker")


def mid_word(near_s):
    """The middle of the far end's steadiest fifth of a second, within half a second of then."""
    levels = FAR[round((near_s - 0.5) * RATE) :][:RATE].reshape(25, -1).std(axis=1)
    return near_s - 0.4 + 0.04 * np.lib.stride_tricks.sliding_window_view(levels, 5).min(axis=1).argmax()


def test_a_far_end_that_dies_in_mid_sound_is_named_with_the_time():
    result, out = process(FAR * (mid_word(10) > TIME), MIC)
    assert removed_db(MIC, out) < 6 and result.echo_removed_db > 30  # which is why the median is not enough
    assert (result.verdict, result.codes) == ("unsure", ["far_dropouts"]) and "(0:10 to 0:26)" in result.warnings[0]


def test_a_far_end_that_dies_in_a_pause_is_not_vouched_for():
    result, _ = process(FAR * (TIME < 14), MIC)
    assert (result.verdict, result.codes) == ("unsure", ["far_silent"]) and headline(result).startswith("Unsure")


def test_a_far_end_with_holes_is_not_vouched_for():
    result, _ = process(FAR * ~during(*((mid_word(at), mid_word(at + 2)) for at in (2, 10, 22))), MIC)
    assert result.verdict == "unsure" and "far_dropouts" in result.codes


def test_a_far_end_that_turns_into_another_sound_leaves_echo():
    far = example.speech("far", SECONDS)
    far[24 * RATE :] = example.speech("near", SECONDS - 24)  # or it would start again, and that echo be found
    result, _ = process(np.where(TIME < 12, far, far[::-1]), heard(far) + HISS)
    assert result.verdict == "echo_left" and result.echo_left[-1][1] > SECONDS - 1


def test_a_filter_too_short_for_the_room_leaves_echo():
    mic = heard(FAR, ring_ms=500) + PERFECT
    result, out = process(FAR, mic, algorithm="de-iml-apa", taps=16, suppress=False)
    assert removed_db(mic, out) < 12 and result.verdict == "echo_left"


def test_the_terminal_the_json_the_report_and_the_summary_all_tell_it(command):
    Path("in").mkdir()
    soundfile.write("in/a_far.wav", np.where(TIME < 12, far := example.speech("far", SECONDS), far[::-1]), RATE)
    soundfile.write("in/a_mic.wav", heard(far) + HISS, RATE)
    names = "process", "in/a_far.wav", "in/a_mic.wav", "out.wav"
    opening = command(*names, "--report", "page.html").out.splitlines()[0]
    assert opening.startswith("Echo left:") and "0:12 to" in opening
    assert Path("page.html").read_text("utf-8").split("</h1>")[1].split("</p>")[0].endswith(opening)
    fields = json.loads(command(*names, "--json", "--report", "page.html").out)  # an earlier report is replaced
    assert next(iter(fields.items())) == ("verdict", "echo_left") and len(fields["codes"]) == len(fields["warnings"])
    for _ in "cleaned", "skipped":
        assert command("batch", "in", "cleaned", "--jobs", 1).out.startswith("Verdicts: 1 echo left")
        assert Path("cleaned/summary.csv").read_text().rstrip().endswith(",echo_left,echo_lost echo_left")


def test_echo_is_seen_seconds_after_where_the_far_end_was_put():
    late = PERFECT + heard(FAR, delay_ms=3800)
    assert judged(late, late + ECHO).verdict == "echo_left"


def test_one_loud_bump_hides_no_fault():
    bump = 30 * during((3, 3.05)) * np.sin(np.arange(len(TIME)))
    assert judged(0.2 * PERFECT + bump, MIC + bump).verdict == "talker_harmed"


@pytest.mark.parametrize(("slices", "left"), [(30, True), (3600, False)])
def test_a_longer_recording_needs_more_evidence(slices, left):
    residual, correlations = ResidualEcho(), np.zeros((slices, PAST * SLICE + 1))
    correlations[10:14, 0] = 0.2
    residual._correlations, residual._sizes = [correlations], [np.ones((2, slices))]
    assert residual.slices(1).any() == left


@pytest.mark.parametrize(("far", "mic"), [(FAR[: round(19.5 * RATE)], MIC), (FAR[8 * RATE :], MIC)])
def test_a_far_file_that_does_not_cover_the_microphone_is_not_vouched_for(far, mic):
    result, _ = process(far, mic)
    assert (result.verdict, result.codes) == ("unsure", ["far_silent"])


@pytest.mark.parametrize(("far", "code"), [(MIC, "same_audio"), (heard(MIC), "swapped")])
def test_what_is_no_far_end_removes_nothing(far, code):
    result, out = process(far, MIC)
    assert (result.verdict, result.codes) == ("unsure", [code]) and kept(out, MIC) > 0.98


def test_an_echo_that_is_found_and_never_learned_is_not_called_gone():
    far, near = (example.speech(voice, SECONDS) for voice in ("far", "near"))
    result, _ = process(far, near + 0.1 * heard(far) + HISS, algorithm="de-iml-apa", taps=16, suppress=False)
    assert (result.verdict, result.codes) == ("unsure", ["not_learned"])


def test_an_echo_that_is_lost_is_not_called_gone():
    far = example.speech("far", SECONDS)
    result, _ = process(np.where(TIME < 16, far, far[::-1]), heard(far) + HISS)
    assert result.verdict != "clean" and "echo_lost" in result.codes


@pytest.mark.parametrize(
    ("state", "left", "found_s", "codes"),
    [
        ({"converged": True, "echo_lost": True}, 1, [0], ["echo_lost"]),
        ({"converged": True, "echo_lost": True}, 0.01, [0], []),  # the suppressor removes it
        ({"converged": True, "echo_lost": True}, 1, range(9), []),  # the far end is still its cause, so the judge knows
        ({"converged": False}, 1, [0], ["not_learned"]),
        ({"converged": False}, 0.01, [0], []),
    ],
)
def test_the_filters_trouble_counts_only_where_nothing_else_shows_the_echo_gone(state, left, found_s, codes):
    far, mic = np.random.default_rng(0).normal(0, 0.05, (2, 9 * RATE, 1)).astype(np.float32)
    stats = aec.Stats(echo_found=True, erle_db=0, delay_ms=0, drift_ppm=0, **state)
    timeline, judge = Timeline(RATE, TimeMap()), Judge(RATE)
    timeline.add(Chunk(0, far, mic, left * mic, 1, [stats] * 36))
    judge.add(far, mic, left * mic)
    ends = [Signal.of_array(each, RATE) for each in (far, mic)]
    plan = Plan(aec.Config(), ends[0], covered=(0, 9), found_s=list(found_s))
    judgement, notices = diagnose(*ends, plan, timeline, judge)
    assert [code for code, _ in notices] == codes and judgement.verdict == ("unsure" if codes else "clean")


def turns(*answers):
    """The far end stops in mid-sound after each second of sound, and at once there is an answer of that power."""
    far = np.tile(np.repeat([1.0, 0], 30), len(answers) + 1)[:-30]
    near = np.pad(np.repeat(answers, 60), (0, 30)) * (far == 0) * (np.arange(len(far)) % 60 < 40)
    return Envelopes(far, far + near, near + 1e-6, 1 / 30)


@pytest.mark.parametrize(
    ("answers", "count"), [([1, 1, 1], 3), ([1, 1, *[0] * 8], 0), ([100, 100, 100], 0), ([0.01, 0.01, 0.01], 0)]
)
def test_an_answer_is_taken_for_a_dropout_only_if_it_often_goes_on_at_the_echos_level(answers, count):
    assert len(find_dropouts(turns(*answers))) == count


def test_noise_is_no_dropout():
    far, mic, out, frame_s = turns(0.04, 0.04, 0.04)
    assert not find_dropouts(Envelopes(far, mic + 0.01, out + 0.01, frame_s))


def test_a_last_pause_is_doubted_only_if_the_file_ends_there():
    far = np.repeat([1.0, 0, 1, 0], 6)
    envelopes = Envelopes(*(np.repeat(each, 30) for each in (far, 1 + 0 * far, 1 - far)), 1 / 30)
    assert not find_silent_ends(envelopes, (0, 24)) and find_silent_ends(envelopes, (0, 18)) == [(18, 24)]
