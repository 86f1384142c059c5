"""Putting the far end back in step where one file has a gap, as when a loopback records nothing during silence.

Around each jump in the coarse scan, and at both ends, the far end is looked for second by second. Each jump is then
measured to the sample, so that the filter can go on with the echo path that it has learned.
"""

import bisect
import itertools
from collections.abc import Iterator

import numpy as np

from aec.dsp.gcc_phat import RATE
from aec.media.reader import ResamplingReader
from aec.media.recording import Recording
from aec.offline.alignment.coarse import Coarse
from aec.offline.alignment.correlation import Peak, find_peak
from aec.offline.alignment.jumps import Anchor, Jump, measure_jump
from aec.offline.alignment.scan import MAX_DRIFT, MAX_OFFSET_S, WINDOW_S, DelayEstimate, DelayScan, is_echo
from aec.offline.derived import derive, excerpt

LEAST_JUMP_S = 0.12  # the canceller follows a smaller one, which may be a room's reflection anyway
HOLDS_SCORE, NEW_SCORE = 5.5, 8  # for one second: at the lag so far, and at any other
ENDS_S, BETWEEN_S = 2 * WINDOW_S, 8 * WINDOW_S  # how far from an estimate the search goes
ROUND_TRIP_S = 2  # within which the far end may carry the talker's own voice back
SETTLED = 4  # anchors, after which a run is long enough to say that its echo path is another


def find_jumps(far: Coarse, mic: Coarse, scan: DelayScan, least_s: float) -> list[Jump]:
    """Those of `least_s` or more, in order of time."""
    anchors = list(_Search(far, mic, scan, least_s).anchors())
    starts = [anchor.start for anchor in anchors]
    for estimate in scan.estimates:  # for an echo too faint to find in one second, and where none was looked for
        whole = Anchor(round(estimate.start_s * RATE), WINDOW_S * RATE, round(estimate.lag_s * RATE))
        within = anchors[bisect.bisect_left(starts, whole.start) : bisect.bisect_left(starts, whole.end)]
        anchors += [whole] * (not within)
    runs = _runs(sorted(anchors), least_s)
    jumps = []
    for before, after in itertools.pairwise(runs):
        repeats = after[0].end - after[0].lag < before[-1].start - before[-1].lag  # as a jingle does
        if not repeats and not _concurrent(before, after):
            jump = measure_jump(far, mic, before[-1], after[0])
            jumps.append(jump._replace(new_path=jump.new_path and min(len(before), len(after)) >= SETTLED))
    return jumps


def spliced(far: Recording, jumps: list[Jump]) -> Recording:
    """With silence put in where the lag grows, and sound left out where it shrinks."""
    sizes = [round(jump.size_s * far.rate) for jump in jumps]

    def blocks() -> Iterator[np.ndarray]:
        reader, position = ResamplingReader(far, far.rate), 0
        for jump, size in zip(jumps, sizes, strict=True):
            cut = max(position, round(jump.far_s * far.rate))
            yield from excerpt(reader, position, cut)
            yield from excerpt(reader, -size, 0)  # there is silence before a recording's start
            position = cut + max(0, -size)
        yield from excerpt(reader, position, far.frames)

    return derive(far, blocks, frames=max(0, far.frames + sum(sizes))) if jumps else far


def after_splicing(estimates: list[DelayEstimate], jumps: list[Jump]) -> list[DelayEstimate]:
    """What the scan would have found in the spliced far end."""
    times, offsets = [jump.mic_s for jump in jumps], np.cumsum([0, *(jump.size_s for jump in jumps)])
    result: list[DelayEstimate] = []
    for estimate in estimates:
        first, last = (bisect.bisect(times, estimate.start_s + after_s) for after_s in (0, WINDOW_S))
        expected_s = result[-1].lag_s if result else jumps[0].lag_s if jumps else 0
        offset_s = float(min(offsets[first : last + 1], key=lambda each: abs(estimate.lag_s - each - expected_s)))
        others = tuple((score, lag_s - offset_s) for score, lag_s in estimate.others if first == last)
        result.append(estimate._replace(lag_s=estimate.lag_s - offset_s, others=others))
    return result


class _Search:
    """Second by second, where the estimates around do not agree."""

    def __init__(self, far: Coarse, mic: Coarse, scan: DelayScan, least_s: float) -> None:
        self._far, self._mic, self._scan, self._least_s = far, mic, scan, least_s

    def anchors(self) -> Iterator[Anchor]:
        estimates, lag = self._scan.estimates, None
        starts = [estimate.start_s for estimate in estimates]
        for second in range(self._mic.frames // RATE):
            first, last = bisect.bisect(starts, second - WINDOW_S) - 1, bisect.bisect(starts, second)
            around = estimates[max(0, first) : last + 1]
            before, after = estimates[first] if first >= 0 else None, estimates[last] if last < len(starts) else None
            nearest = min(around, key=lambda estimate: abs(estimate.start_s + WINDOW_S / 2 - second))
            agree = all(abs(each.lag_s - nearest.lag_s) < self._least_s for each in around)
            if (agree and before and after) or abs(nearest.start_s - second) > (ENDS_S if agree else BETWEEN_S):
                lag = None
                continue
            lag = round(around[0].lag_s * RATE) if lag is None else lag
            if anchor := self._find(second * RATE, lag, around, before, after):
                lag = anchor.lag
                yield anchor

    def _find(
        self,
        start: int,
        lag: int,
        around: list[DelayEstimate],
        before: DelayEstimate | None,
        after: DelayEstimate | None,
    ) -> Anchor | None:
        heard = self._mic.read(start, RATE)[:, 0]
        if not heard.any():
            return None
        peak = find_peak(heard, start, self._far, lag, RATE)
        for each in peak, *peak.others:
            if abs(each.lag - lag) < self._least_s * RATE / 2 and each.score >= HOLDS_SCORE:
                return _anchor(start, each.lag, peak)
        # The far end was played in order, so this second's lies between those of the windows around it.
        first = round((before.start_s - before.lag_s) * RATE) if before else 0
        last = round((after.start_s + WINDOW_S - after.lag_s) * RATE) if after else self._far.frames
        peak = find_peak(heard, start, self._far, lag, MAX_OFFSET_S * RATE, within=(first - RATE, last))
        if peak.score >= NEW_SCORE and self._plausible(heard, start, peak.lag, around):
            return _anchor(start, peak.lag, peak)
        return None

    def _plausible(self, heard: np.ndarray, start: int, lag: int, around: list[DelayEstimate]) -> bool:
        """Whether it is neither another loudspeaker, nor the far end's own echo of the talker."""
        lags_s = [estimate.lag_s for estimate in around]
        if min(lags_s) - self._least_s < lag / RATE < max(lags_s) + self._least_s:
            return True
        if any(abs(lag / RATE - each.lag_s) < self._least_s for each in self._scan.rejected):
            return False
        could_be_the_talker = 0 < min(lags_s) - lag / RATE < ROUND_TRIP_S
        return not could_be_the_talker or is_echo(heard, self._far.read(start - lag, RATE)[:, 0])


def _anchor(start: int, lag: int, peak: Peak) -> Anchor:
    return Anchor(start, RATE, lag, tuple(each.lag for each in (peak, *peak.others) if each.score >= HOLDS_SCORE))


def _runs(anchors: list[Anchor], least_s: float) -> list[list[Anchor]]:
    """The anchors between jumps. A run that only interrupts another is left out."""

    def continues(run: list[Anchor], anchor: Anchor) -> bool:
        return abs(anchor.lag - run[-1].lag) < least_s * RATE + MAX_DRIFT * (anchor.start - run[-1].start)

    runs: list[list[Anchor]] = []
    for anchor in anchors:
        if len(runs) > 1 and not continues(runs[-1], anchor) and continues(runs[-2], anchor):
            runs.pop()
        if runs and continues(runs[-1], anchor):
            runs[-1].append(anchor)
        else:
            runs.append([anchor])
    return runs


def _concurrent(before: list[Anchor], after: list[Anchor]) -> bool:
    """Whether the two lags are those of two loudspeakers. The second in which a jump falls holds both, too."""
    lags = before[-1].lag, after[0].lag
    both = (
        all(any(abs(lag - each) < RATE // 50 for each in anchor.peaks) for lag in lags) for anchor in before + after
    )
    return sum(both) > 1
