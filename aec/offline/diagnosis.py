"""The verdict on a pair of files, with the warnings that explain it."""

import numpy as np

from aec.media.recording import Recording
from aec.offline.alignment.plan import Plan
from aec.offline.alignment.scan import MAX_OFFSET_S
from aec.offline.cleaner import BLOCK_S
from aec.offline.notices import Notice, loss_notices
from aec.offline.timeline import Timeline
from aec.offline.verdict.dropouts import find_dropouts, find_early_end
from aec.offline.verdict.judge import Judge
from aec.offline.verdict.judgement import Judgement, clock, describe_spans


def diagnose(
    far: Recording | None, mic: Recording, plan: Plan, timeline: Timeline, judge: Judge
) -> tuple[Judgement, list[Notice]]:
    """Programs written before there were codes look for the words "same audio", "swapped" and "no echo"."""
    if not far:
        return Judgement(echo_found=False), []
    if plan.scan.same:
        text = f"{far} and {mic} hold the same audio. Give what was played, then what was recorded."
        harmed = [(0.0, round(mic.seconds, 2))] if timeline["out"].sum() < timeline["mic"].sum() / 2 else []
        return Judgement(False, talker_harmed=harmed), [Notice("same_audio", text)]
    echo_found = bool(plan.scan.estimates or (not plan.scan.swapped and timeline["converged"].any()))
    notices, known_echo = list(plan.notices), []
    if plan.scan.swapped:
        text = f"The files look swapped: {far} sounds like an echo of {mic}. Give the far end first."
        notices.append(Notice("swapped", text))
    if echo_found:
        lost = timeline.lost()
        notices += loss_notices(np.count_nonzero(lost) * BLOCK_S, int(lost.argmax()) * BLOCK_S)
        known_echo += timeline.uncancelled()
    if echo_found and not plan.one_room:
        envelopes = judge.envelopes()
        dropouts, sure = find_dropouts(envelopes)
        if dropouts:
            text = f"{far} {'drops' if sure else 'seems to drop'} out {describe_spans(dropouts)} while the loudspeaker"
            notices.append(Notice("far_dropouts", f"{text} plays on. That echo stays in: look for a complete copy."))
        elif end_s := find_early_end(envelopes):
            text = (
                f"{far} has no sound from {clock(end_s)} on. If the loudspeaker played after that, its echo stays in."
            )
            notices.append(Notice("far_silent", text))
        known_echo += dropouts if sure else []
    judgement = judge.conclude(echo_found, known_echo)
    if judgement.verdict == "no_echo" and not plan.scan.swapped:
        notices.append(_no_echo_notice(far, mic))
    return judgement, notices + judgement.notices()


def _no_echo_notice(far: Recording, mic: Recording) -> Notice:
    for recording in far, mic:
        if not recording.covariance.any():
            return Notice(
                "no_echo", f"{recording} is silent, so there is no echo to remove. Check how it was recorded."
            )
    return Notice(
        "no_echo",
        f"Found no echo of {far} in {mic}. Unless a headset was used, check that they come from "
        f"one call and start within {MAX_OFFSET_S // 60} minutes of each other.",
    )
