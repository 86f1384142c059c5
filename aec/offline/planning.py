"""Choosing the reference to cancel by: the far end, or only that part of it which is not the talker's own voice."""

import contextlib
import dataclasses
from collections.abc import Iterator

from aec.config import Config
from aec.media.recording import Progress, Recording
from aec.offline.alignment.plan import Plan, align
from aec.offline.alignment.scan import FORWARD_DB, DelayScan
from aec.offline.notices import Notice
from aec.offline.threads import part

ACROSS_A_ROOM_S = 0.03
MIN_SPREAD_DB = 12  # twice by how much a microphone is nearer to its own speaker
_ALIGNED, _COMPARED = 0.6, 0.9  # of the time, if there is cause to look for one room


@contextlib.contextmanager
def planned(
    far: Recording | None, mic: Recording, config: Config, progress: Progress = lambda _: None
) -> Iterator[Plan]:
    """The plan holds while the block lasts."""
    plan = align(far, mic, config, part(progress, 0, _ALIGNED)) if far else Plan()
    if not far or not _may_share_a_room(plan.scan):
        yield plan
        return
    from aec.offline.tracks.pair import room_reference

    with room_reference(far, mic, part(progress, _ALIGNED, _COMPARED)) as reference:
        if reference:
            plan = align(reference, mic, config, part(progress, _COMPARED, 1))
            text = (
                f"{far} and {mic} are two microphones in one room, and each holds both voices. Only the other "
                "person's was removed. `aec tracks` cleans both tracks at once."
            )
            plan = dataclasses.replace(plan, notices=[Notice("one_room", text), *plan.notices], one_room=True)
        yield plan


def _may_share_a_room(scan: DelayScan) -> bool:
    """A cheap test. In one room, what the two share is louder now in one and now in the other, and its cause varies."""
    estimates = scan.estimates + scan.rejected
    gains_db = [gain_db for each in estimates for gain_db in each.gains_db] or [0]
    unclear = any(each.causality_db < FORWARD_DB or abs(each.lag_s) < ACROSS_A_ROOM_S for each in estimates)
    return unclear and max(gains_db) - min(gains_db) > MIN_SPREAD_DB
