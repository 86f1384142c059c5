"""Files that do not lie in step: each is cleaned, and what was found is said."""

import numpy as np
import pytest
import soxr
from conversation import ECHO, FAR, FAR_TURNS, HISS, MIC, NEAR, TIME, during, kept, process, removed_db
from helpers import RATE, reduction_db
from rooms import heard

from aec import example

pytestmark = pytest.mark.usefixtures("folder")


def test_a_loopback_that_skips_silence_keeps_the_filter_converged():
    result, out = process(FAR[FAR_TURNS], MIC, suppress=False)
    assert (result.verdict, result.codes) == ("clean", ["realigned"]) and "3 times" in result.warnings[0]
    for start_s in 8.5, 20.5:  # from each turn's first moment
        assert reduction_db(MIC, out, start_s, start_s + 0.7) > 20
    assert reduction_db(ECHO, out - process(0 * FAR, NEAR + HISS, suppress=False)[1], 16.3, 17.8) > 15


@pytest.mark.parametrize(("at_s", "gap_s"), [(2.2, 3), (23.1, 3), (2.6, -0.7), (22.6, -0.7)])
def test_a_gap_near_either_end(at_s, gap_s):
    """The far end has `gap_s` of silence too many, or if that is negative, the microphone has."""
    at, silence = round(at_s * RATE), np.zeros(round(abs(gap_s) * RATE))
    far, mic = (np.insert(FAR, at, silence), MIC) if gap_s > 0 else (FAR, np.insert(MIC, at, silence))
    result, out = process(far, mic, suppress=False)
    assert result.codes == ["realigned"] and f"{abs(gap_s):.2f} s" in result.warnings[0]
    after_s = at_s + max(0, -gap_s) + 0.3
    assert min(reduction_db(mic, out, at_s - 1.3, at_s - 0.1), reduction_db(mic, out, after_s, after_s + 1.2)) > 20


def test_a_jump_to_another_loudspeaker_is_learned_before_it_comes():
    far = example.speech("far", len(TIME) / RATE)
    mic = heard(far * (TIME < 12)) - heard(far * (TIME >= 12), delay_ms=700, seed=5) + HISS
    assert reduction_db(mic, process(far, mic, suppress=False)[1], 12.9, 13.5) > 20


@pytest.mark.parametrize(("true_rate", "stated_rate"), [(8000, 16000), (48000, 44100)])
def test_a_header_with_the_wrong_rate(true_rate, stated_rate):
    far = soxr.resample(FAR, RATE, true_rate)
    mic = heard(soxr.resample(far, true_rate, RATE)) + NEAR + HISS
    result, out = process(far, mic, stated_rate)
    assert result.codes == ["wrong_rate"] and f"only at {true_rate} Hz" in result.warnings[0]
    assert removed_db(mic, out) > 30 and kept(out) > 0.9


def test_far_channels_with_offsets_of_their_own():
    first, second = FAR * (TIME < 14), example.speech("near", len(TIME) / RATE) * during((14, 25))
    mic = heard(first) + heard(second, seed=1) + HISS
    result, out = process(np.c_[np.pad(first, (0, 3 * RATE)), np.pad(second, (3 * RATE, 0))], mic)
    assert (result.verdict, result.codes) == ("clean", ["far_offsets"]) and "-2.96 s for channel 2" in result.warnings[
        0
    ]
    assert min(reduction_db(mic, out, 0, 13), reduction_db(mic, out, 14, 25)) > 25


def test_a_sound_that_is_played_again_does_not_undo_what_came_between():
    far = example.speech("far", 20)
    mic = heard(np.r_[far, far[2 * RATE : 8 * RATE]]) + HISS
    assert reduction_db(mic, process(far, mic)[1], 1, 16) > 25


def test_a_second_loudspeaker_is_no_jump():
    mic = MIC + 0.9 * heard(FAR, delay_ms=500, seed=1)
    result, out = process(FAR, mic)
    assert result.codes == [] and reduction_db(mic, out, 20.5, 25) > 25


def test_the_talkers_voice_coming_back_in_the_far_end_is_not_taken_for_its_cause():
    far = FAR + 0.3 * heard(NEAR, delay_ms=300, seed=2)
    result, out = process(far, heard(far) + NEAR + HISS)
    assert result.verdict == "clean" and kept(out) > 0.85


@pytest.mark.parametrize("early_s", [0, 3])
def test_two_microphones_in_one_room_keep_the_owner(early_s):
    other, mine = FAR + 0.2 * heard(NEAR, 4, seed=1) + HISS[::-1], NEAR + 0.2 * heard(FAR, 4, seed=2) + HISS
    result, out = process(np.pad(other, (early_s * RATE, 0)), mine)
    assert (result.verdict, result.codes) == ("clean", ["one_room"])
    assert kept(out) > 0.9 and removed_db(mine, out) > 15
