"""Cutting a recording into segments, in each of which one shift of the far end keeps the echo in reach.

The canceller follows any delay from 0 to `max_delay_ms` by itself. A new segment starts only where hours of drift
or many small jumps take the delay near an end of that range, or where a jump leads to another echo path.
"""

import bisect
from typing import NamedTuple

from aec.config import Config, reach_ms
from aec.offline.alignment.scan import STRIDE, WINDOW_S, DelayEstimate, follows

MARGIN = 0.05  # of the range, at each end
MIN_MARGIN_S = 0.002  # the direct sound is wider than one lag
# The far end is put only this far before its echo. It may carry the talker's own voice back, a round trip late, and
# if that came first too, the canceller would take the talker for its echo.
LEAD_S = 0.12
MAX_SPREAD_S = 0.15  # of the lags in one segment, on each side of its first


class Segment(NamedTuple):
    """A part of the recording with a canceller of its own, which learns the room before the part begins."""

    start_s: float = 0
    shift_s: float = 0  # by which the far end is delayed before the canceller sees it
    delay_s: float = 0  # of the echo, after that shift
    pre_roll_s: float = 0  # the canceller starts this early, if there is echo to learn from just before
    warm_up_s: float | None = None  # if not, it first hears the window that starts here


def plan_segments(estimates: list[DelayEstimate], config: Config, restarts_s: list[float]) -> list[Segment]:
    """A segment also starts at each of `restarts_s`, where the echo path becomes another."""
    if not estimates:
        return [Segment()]
    reach_s = reach_ms(config) / 1000
    low_s = max(MIN_MARGIN_S, MARGIN * reach_s)
    high_s = max(low_s + 2 * MIN_MARGIN_S, (1 - MARGIN) * reach_s)
    groups, spread_s = [[estimates[0]]], min(MAX_SPREAD_S, (high_s - low_s) / 2)
    for estimate in estimates[1:]:
        first_s, others_s = groups[-1][0].lag_s, [lag_s for _, lag_s in estimate.others]
        if abs(estimate.lag_s - first_s) > high_s - low_s:
            others_s = []  # else a loudspeaker that has only become the louder one needs no segment of its own
        if min(abs(lag_s - first_s) for lag_s in (estimate.lag_s, *others_s)) > spread_s:
            groups.append([])
        groups[-1].append(estimate)
    segments: list[Segment] = []
    earlier: DelayEstimate | None = None
    for group, later in zip(groups, [*groups[1:], []], strict=True):
        drifted = [each for each in later[:1] if follows(group[-1], each)]  # the lag gets there within this segment
        estimate, shift_s = group[0], _shift_s(group + drifted, low_s, high_s)
        segment = Segment(estimate.start_s, shift_s, estimate.lag_s - shift_s, warm_up_s=estimate.start_s)
        if not earlier:
            segment = segment._replace(start_s=0)
        elif follows(earlier, estimate) and estimate.start_s - earlier.start_s <= STRIDE * WINDOW_S:
            segment = segment._replace(pre_roll_s=WINDOW_S, warm_up_s=None)
        segments.append(segment)
        earlier = group[-1]
    for start_s in restarts_s:
        index = bisect.bisect(segments, start_s, key=lambda segment: segment.start_s)
        segments.insert(index, segments[index - 1]._replace(start_s=start_s, pre_roll_s=0, warm_up_s=start_s))
    return segments


def _shift_s(estimates: list[DelayEstimate], low_s: float, high_s: float) -> float:
    """That which puts the first estimate `LEAD_S` into the range, or as near that as all the lags allow."""
    earliest_s, latest_s = min(estimate.lag_s for estimate in estimates), max(estimate.lag_s for estimate in estimates)
    for _, lag_s in sorted((other for estimate in estimates for other in estimate.others), reverse=True):
        if latest_s - (high_s - low_s) <= lag_s <= earliest_s + (high_s - low_s):
            earliest_s, latest_s = min(earliest_s, lag_s), max(latest_s, lag_s)
    return min(max(estimates[0].lag_s - min(LEAD_S, (low_s + high_s) / 2), latest_s - high_s), earliest_s - low_s)
