"""Which arrivals the subband filter models: it takes up those that the searches find, and drops those of no use."""

import numpy as np

from aec.core.filters.stretches import clear, energy, hand_over, slide
from aec.core.filters.subband import LEAD_TAPS
from aec.core.front import Front
from aec.core.spectra.framing import TINY
from aec.core.spectra.history import VOICE_TILES
from aec.core.steering.drift import Drift
from aec.core.steering.recovery import Recovery, catch_up, reopen
from aec.core.tracking.arrivals import AFTER, BEFORE, MAX_ARRIVALS, owner, release, used
from aec.core.tracking.coherence import forget, strongest
from aec.core.tracking.meter import at_its_best, lose
from aec.core.tracking.sidetone import LEADS
from aec.kernels.jit import inline, routine
from aec.kernels.simd import power, splat, total
from aec.kernels.state import State

NEW_PATH_SHARE = 2.0  # of the error, taken for the echo of a first arrival: generous, as the averages lag behind
SHARE_PER_SCORE, CHANCE_SCORE = 10.0, 0.04  # the same for a further one, by the error's score at its lag
QUIET_RATIO = 20.0  # of the microphone's power to the error's: no talker is in the error, so all of it is taken
# The error's score at a lag that may be an arrival is at least this, and so many times the mean, so many looks running.
LEAST_SCORE, OVER_BACKGROUND, LOOKS = 0.08, 4.0, 4
# So may a tap that has so many times the power that a room is expected to give it, and that of three taps before it.
OVER_ROOM, OVER_LEAD_IN = 0.5, 4.0
STEP = 0.008  # of the averages, per hop in which echo is due
TRIAL_HOPS, REVIEW_HOPS = 256, 64  # of those hops: before an arrival can be dropped, and between reviews
FAINT = 1e-3  # a strength at which an arrival is dropped
LEAST_BENEFIT = 0.1  # as is one without which the error would grow by less than this share
OVER_TAIL = 1.5  # or one whose weights are not so many times as strong as those just before them


class Placement(State):
    def __init__(self, front: Front, recovery: Recovery, drift: Drift) -> None:
        self.front, self.linear, self.recovery, self.drift = front, recovery.linear, recovery, drift
        self.placed = False  # until then the taps start at lag 0
        self.candidate = self.streak = 0
        self.ages = np.zeros(MAX_ARRIVALS, np.int64)
        # Averages of power: of each arrival's echo, of the error without it, and of the error.
        self.levels, self.without, self.errors = (np.full(MAX_ARRIVALS, TINY) for _ in range(3))
        self.least_errors = np.zeros(MAX_ARRIVALS)  # more than that is a talker, who hides an arrival's benefit
        self.seal()


@routine
def _open(s: Placement, slot: int, share: float) -> None:
    s.ages[slot], s.levels[slot], s.without[slot], s.errors[slot] = 0, TINY, TINY, TINY
    catch_up(s.recovery, slot)
    reopen(s.recovery, slot, share)


@routine
def _admit(s: Placement, lag: int) -> None:
    """Model an arrival at `lag`: beside the others, or in their place if they do harm."""
    linear, arrivals, meter = s.linear, s.linear.arrivals, s.front.meter
    rate = s.drift.rates[arrivals.slots[0]]
    if not s.placed or meter.error > meter.mic:
        arrivals.count, s.placed = 0, True
        forget(s.recovery.coherence)
        lose(meter)
    elif arrivals.count == MAX_ARRIVALS:
        return
    slot, alone = arrivals.slots[arrivals.count], arrivals.count == 0
    arrivals.lags[slot], arrivals.strengths[slot], arrivals.proven[slot] = lag, 1.0, alone
    s.drift.rates[slot] = rate
    s.drift.hops[slot] *= alone
    clear(linear, slot)
    for other in used(arrivals):
        if arrivals.lags[other] < lag:
            hand_over(linear, other, slot)
    arrivals.count += 1
    share = SHARE_PER_SCORE * (s.recovery.coherence.scores[lag] - CHANCE_SCORE)
    share = 1.0 if meter.mic / meter.error > QUIET_RATIO else min(max(share, 0.0), 1.0)
    _open(s, slot, NEW_PATH_SHARE if alone else share)


@routine
def follow_search(s: Placement) -> None:
    """The delay search has just found the strongest echo, or seen it move."""
    linear, lag = s.linear, s.front.search.lag
    slot = owner(linear.arrivals, lag)
    if not s.placed and lag < LEAD_TAPS + AFTER:  # the taps were there already
        s.placed = True
        slide(linear, 0, lag)
        _open(s, 0, NEW_PATH_SHARE)
    elif slot < 0 or not s.placed:
        _admit(s, lag)
    elif abs(lag - linear.arrivals.lags[slot]) <= BEFORE:
        slide(linear, slot, lag)


@inline
def ignore_sidetone(s: Placement) -> None:
    """A far end that only repeats the microphone has no echo, and the filter would learn to remove the talker."""
    if s.front.sidetone.plain:
        lose(s.front.meter)
        for slot in used(s.linear.arrivals):
            if s.linear.arrivals.lags[slot] < LEADS:
                clear(s.linear, slot)


@routine
def look_for_more(s: Placement) -> None:
    """The error has just been scored at all lags. A peak that belongs to no arrival is a new one."""
    coherence, search, best, top = s.recovery.coherence, s.front.search, 0, 0.0
    scores, background = coherence.scores, np.float32(0)
    for score in scores:
        background += score
    least = max(LEAST_SCORE, OVER_BACKGROUND * float(background) / len(scores))
    for lag in range(search.low, search.high + 1):
        if (
            scores[lag] > max(top, least)
            and owner(s.linear.arrivals, lag) < 0
            and scores[lag] >= strongest(coherence, max(lag - AFTER, 0), lag + AFTER + 1)
        ):
            best, top = lag, float(scores[lag])
    s.streak = 0 if top == 0 else s.streak + 1 if abs(best - s.candidate) <= 1 else 1
    s.candidate = best
    if s.streak >= LOOKS and s.placed:
        s.streak = 0
        _admit(s, best)


@inline
def _is_a_tail(s: Placement, slot: int) -> bool:
    """Whether the weights at an arrival only go on from those of an earlier one."""
    linear, before = s.linear, 0.0
    for other in used(linear.arrivals):
        first = linear.arrivals.lags[slot] - linear.arrivals.lags[other]
        if first > LEAD_TAPS + AFTER:
            before += energy(linear, other, first - LEAD_TAPS, first)
    return energy(linear, slot, LEAD_TAPS - 1, LEAD_TAPS + 2) < OVER_TAIL * before


@routine
def _look_in_tail(s: Placement, slot: int) -> None:
    """A burst late in the taps is mostly removed, so the error hides it. But its own tail is cut short."""
    linear, arrivals = s.linear, s.linear.arrivals
    peak = energy(linear, slot, LEAD_TAPS, LEAD_TAPS + 1)
    for tap in range(LEAD_TAPS + AFTER + 2, linear.lengths[0]):
        lag, burst = arrivals.lags[slot] + tap - LEAD_TAPS, energy(linear, slot, tap, tap + 1)
        if lag > s.front.search.high or owner(arrivals, lag + LEAD_TAPS) >= 0 or owner(arrivals, lag) >= 0:
            return
        lead_in = energy(linear, slot, tap - LEAD_TAPS - 2, tap - LEAD_TAPS + 1)
        least = max(OVER_ROOM * s.recovery.shape[tap] * peak, OVER_LEAD_IN * lead_in)
        if burst > max(least, energy(linear, slot, tap + 1, tap + 2)):
            _admit(s, lag)
            return


@routine
def _review(s: Placement, slot: int) -> None:
    linear, arrivals = s.linear, s.linear.arrivals
    idle = s.errors[slot] < 4 * s.least_errors[slot] and s.without[slot] < (1 + LEAST_BENEFIT) * s.errors[slot]
    if arrivals.strengths[slot] < 1 and (idle or arrivals.strengths[slot] < FAINT or _is_a_tail(s, slot)):
        release(arrivals, slot)
        for other in used(arrivals):
            hand_over(linear, slot, other)
        return
    arrivals.proven[slot] = True
    if at_its_best(s.front.meter):
        _look_in_tail(s, slot)
    if owner(arrivals, s.front.search.lag) != slot:  # the search does not follow its drift
        centre = energy(linear, slot, LEAD_TAPS, LEAD_TAPS + 1)
        for side in -1, 1:
            lag, tap = arrivals.lags[slot] + side, LEAD_TAPS + side
            if 0 <= lag <= s.front.search.high and energy(linear, slot, tap, tap + 1) > 2 * centre:
                slide(linear, slot, lag)
                return


@routine
def weigh(s: Placement) -> None:
    """After a hop in which echo was due: keep the arrivals' strengths, and now and then review one."""
    linear, arrivals, top = s.linear, s.linear.arrivals, TINY
    for slot in used(arrivals):
        level = without = error = splat(TINY)
        for tile in range(VOICE_TILES):
            part, e = linear.parts[slot][tile], linear.error[tile]
            level, without, error = level + power(part), without + power(e + part), error + power(e)
        s.ages[slot] += 1
        step = max(STEP, 4 / (s.ages[slot] + 3))
        s.levels[slot] += step * (total(level) - s.levels[slot])
        s.without[slot] += step * (total(without) - s.without[slot])
        s.errors[slot] += step * (total(error) - s.errors[slot])
        s.least_errors[slot] = min(s.errors[slot], s.least_errors[slot] if s.ages[slot] > REVIEW_HOPS else np.inf)
        top = max(top, s.levels[slot])
    for slot in used(arrivals):
        arrivals.strengths[slot] = s.levels[slot] / top if s.levels[slot] < top else 1.0
    turn = s.front.far_hops % REVIEW_HOPS
    if turn < arrivals.count and s.ages[arrivals.slots[turn]] >= TRIAL_HOPS:
        _review(s, arrivals.slots[turn])
