"""Cutting a recording into legs, in each of which one shift of the far end keeps the echo in reach.

The canceller follows any delay from 0 to `max_delay_ms` by itself. A new leg starts only where an offset,
hours of drift or a gap in one file takes the delay near an end of that range.
"""

from collections.abc import Callable
from typing import NamedTuple

from aec.config import Config
from aec.offline.alignment.survey import STRETCH_S, Fix, follows

MARGIN = 0.05  # of the range, at each end
MIN_MARGIN_S = 0.002  # the direct sound is wider than one lag


class Leg(NamedTuple):
    """A part of the recording with a canceller of its own, which learns the room before the part begins."""

    start_s: float = 0
    shift_s: float = 0  # by which the far end is delayed before the canceller sees it
    delay_s: float = 0  # of the echo, after that shift
    run_up_s: float = 0  # the canceller starts this early, if there is echo to learn from just before
    rehearsal_s: float | None = None  # if not, it first hears the stretch that starts here


def plan_legs(fixes: list[Fix], config: Config, seam_s: Callable[[Fix, Fix], float]) -> list[Leg]:
    """`seam_s` finds when the echo jumped between two fixes."""
    if not fixes or config.delay_ms is not None:
        return [Leg()]
    reach_s = config.max_delay_ms / 1000
    low_s = max(MIN_MARGIN_S, MARGIN * reach_s)
    high_s = max(low_s + 2 * MIN_MARGIN_S, (1 - MARGIN) * reach_s)
    groups = [[fixes[0]]]
    for fix in fixes[1:]:
        if abs(fix.lag_s - groups[-1][0].lag_s) > (high_s - low_s) / 2:
            groups.append([])
        groups[-1].append(fix)
    legs: list[Leg] = []
    earlier: Fix | None = None
    for group in groups:
        fix, shift_s = group[0], _shift_s(group, low_s, high_s)
        leg = Leg(fix.start_s, shift_s, fix.lag_s - shift_s, rehearsal_s=fix.start_s)
        if not earlier:
            leg = leg._replace(start_s=0)
        elif not follows(earlier, fix):
            start_s = max(legs[-1].start_s, seam_s(earlier, fix))
            leg = leg._replace(start_s=start_s, rehearsal_s=start_s)
        elif fix.start_s - earlier.start_s == STRETCH_S:
            leg = leg._replace(run_up_s=STRETCH_S, rehearsal_s=None)
        legs.append(leg)
        earlier = group[-1]
    return legs


def _shift_s(fixes: list[Fix], low_s: float, high_s: float) -> float:
    """That which puts the first fix in the middle of the range, or as near it as further loudspeakers allow."""
    earliest_s, latest_s = min(fix.lag_s for fix in fixes), max(fix.lag_s for fix in fixes)
    for _, lag_s in sorted((other for fix in fixes for other in fix.others), reverse=True):
        if latest_s - (high_s - low_s) <= lag_s <= earliest_s + (high_s - low_s):
            earliest_s, latest_s = min(earliest_s, lag_s), max(latest_s, lag_s)
    return min(max(fixes[0].lag_s - (low_s + high_s) / 2, latest_s - high_s), earliest_s - low_s)
