"""The verdict on a pair, with the warnings that explain it."""

from dataclasses import replace

import numpy as np

from aec.offline.alignment.paths import MAX_OFFSET_S
from aec.offline.pair.plan import Plan
from aec.offline.pair.timeline import Timeline
from aec.offline.runner import BLOCK_S
from aec.offline.signal import Signal
from aec.offline.verdict.dropouts import find_dropouts, find_silent_ends
from aec.offline.verdict.judge import PAUSE_S, Judge
from aec.offline.verdict.judgement import Judgement, describe_spans, loss_notices
from aec.support.notice import Notice

# The warnings under which the files cannot show that all of the echo is gone.
DOUBTS = {"same_audio", "swapped", "unclear_cause", "talker_spared"}
DOUBTS |= {"far_dropouts", "far_silent", "echo_lost", "not_learned"}


def diagnose(far: Signal, mic: Signal, plan: Plan, timeline: Timeline, judge: Judge) -> tuple[Judgement, list[Notice]]:
    learned = bool(timeline["converged"].any())
    echo_found, notices = bool(plan.found_s) or learned, list(plan.notices)
    lost = timeline.lost()
    for found_s in plan.found_s:  # there the far end is still the cause, so the judge would see its echo
        lost[max(0, round((found_s - PAUSE_S) / BLOCK_S)) : round((found_s + PAUSE_S) / BLOCK_S)] = False
    notices += loss_notices(np.count_nonzero(lost) * BLOCK_S, int(lost.argmax()) * BLOCK_S)
    envelopes = judge.envelopes()
    masked = any(code in ("one_room", "far_has_talker") for code, _ in notices)  # and so silent on purpose
    if echo_found and not masked and (dropouts := find_dropouts(envelopes)):
        text = f"{far} seems to drop out {describe_spans(dropouts)} while the loudspeaker plays on."
        notices.append(Notice("far_dropouts", f"{text} That echo would stay in: look for a complete copy."))
    elif envelopes.far.any() and (silent := find_silent_ends(envelopes, plan.covered)):
        text = f"{far} has no sound {describe_spans(silent)}. If the loudspeaker played then, its echo stays in."
        notices.append(Notice("far_silent", text))
    judgement = judge.conclude(echo_found, timeline.uncancelled())
    if judgement.verdict == "clean" and not learned and not timeline.removes():
        text = f"An echo of {far} was found, but little was removed. It is faint, or its path keeps changing."
        notices.append(Notice("not_learned", text))
    judgement = replace(judgement, unsure=any(notice.code in DOUBTS for notice in notices))
    if plan.reference and not echo_found and not judgement.echo_left:
        notices.append(_no_echo_notice(far, mic))
    return judgement, notices + judgement.notices()


def _no_echo_notice(far: Signal, mic: Signal) -> Notice:
    for signal in far, mic:
        if not signal.covariance.any():
            return Notice("no_echo", f"{signal} is silent, so there is no echo to remove. Check how it was recorded.")
    text = f"Found no echo of {far} in {mic}. Unless a headset was used, check that they come from one call"
    return Notice("no_echo", f"{text} and start within {MAX_OFFSET_S // 60} minutes of each other.")
