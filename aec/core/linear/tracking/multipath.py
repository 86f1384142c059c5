"""The multipath manager: it gives the subband filter a tap segment for each arrival, and drops those of no use."""

import numpy as np

from aec.core.constants import MAX_ARRIVALS, TINY
from aec.core.delay.alignment import Alignment
from aec.core.delay.arrivals import AFTER, BEFORE, owner, release, used
from aec.core.delay.coherence import max_score, reset_coherence
from aec.core.delay.sidetone import LEADS
from aec.core.linear.control import Control, clear_covariance, inflate_covariance, on_wrong_path
from aec.core.linear.erle import near_usual
from aec.core.linear.filters.segments import clear_weights, energy, slide, transfer
from aec.core.linear.filters.subband import LEAD_TAPS, settle
from aec.core.linear.path_change import PathChangeDetector, replay_far_power
from aec.core.linear.tracking.drift import DriftEstimator
from aec.core.stft.reference import VOICE_TILES
from aec.kernels.jit import inline, routine
from aec.kernels.simd import power, splat, total
from aec.kernels.state import State

NEW_PATH_SHARE = 2.0  # of the error, taken for the echo of a first arrival: generous, as the averages lag behind
SHARE_PER_SCORE, CHANCE_SCORE = 10.0, 0.04  # the same for a further one, by the error's score at its lag
QUIET_RATIO = 20.0  # of the microphone's power to the error's: no talker is in the error, so all of it is taken
# At a new arrival, the error scores at least this, and so many times the mean, in so many searches running.
LEAST_SCORE, OVER_BACKGROUND, CONFIRMATIONS = 0.08, 4.0, 4
# So may a tap that has so many times the power that a room is expected to give it, and that of three taps before it.
OVER_ROOM, OVER_LEAD_IN = 0.5, 4.0
SMOOTHING = 0.008  # per hop in which the far end is active
TRIAL_HOPS, REVIEW_HOPS = 256, 64  # of those hops: before an arrival can be dropped, and between reviews
FAINT = 1e-3  # a strength at which an arrival is dropped
LEAST_BENEFIT = 0.1  # as is one without which the error would grow by less than this share
OVER_TAIL = 1.5  # or one whose weights are not so many times as strong as those just before them


class MultipathManager(State):
    def __init__(
        self, alignment: Alignment, control: Control, detector: PathChangeDetector, drift: DriftEstimator
    ) -> None:
        self.alignment, self.control, self.detector, self.drift = alignment, control, detector, drift
        self.subband = detector.subband
        self.placed = False  # until then the taps start at lag 0
        self.candidate = self.streak = 0
        self.ages = np.zeros(MAX_ARRIVALS, np.int64)
        # Averages of power: of each arrival's echo, of the error without it, and of the error.
        self.levels, self.without, self.errors = (np.full(MAX_ARRIVALS, TINY) for _ in range(3))
        self.least_errors = np.zeros(MAX_ARRIVALS)  # more than that is a talker, who hides an arrival's benefit
        self.seal()


@routine
def _open(s: MultipathManager, slot: int, share: float) -> None:
    s.ages[slot], s.levels[slot], s.without[slot], s.errors[slot] = 0, TINY, TINY, TINY
    replay_far_power(s.detector, slot)
    inflate_covariance(s.control, s.detector, slot, share)


@inline
def _clear(s: MultipathManager, slot: int) -> None:
    clear_weights(s.subband, slot)
    clear_covariance(s.subband, slot)


@routine
def _admit(s: MultipathManager, lag: int) -> None:
    """Model an arrival at `lag`: beside the others, or in their place if they do harm."""
    subband, arrivals, erle = s.subband, s.subband.arrivals, s.control.erle
    settle(subband)
    rate = s.drift.rates[arrivals.slots[0]]
    if not s.placed or erle.error > erle.mic:
        arrivals.count, s.placed = 0, True
        reset_coherence(s.detector.coherence)
        on_wrong_path(s.control)
    elif arrivals.count == MAX_ARRIVALS:
        return
    slot, alone = arrivals.slots[arrivals.count], arrivals.count == 0
    arrivals.lags[slot], arrivals.strengths[slot], arrivals.proven[slot] = lag, 1.0, alone
    s.drift.rates[slot] = rate
    s.drift.hops[slot] *= alone
    _clear(s, slot)
    for other in used(arrivals):
        if arrivals.lags[other] < lag:
            transfer(subband, other, slot)
    arrivals.count += 1
    share = SHARE_PER_SCORE * (s.detector.coherence.scores[lag] - CHANCE_SCORE)
    share = 1.0 if erle.mic / erle.error > QUIET_RATIO else min(max(share, 0.0), 1.0)
    _open(s, slot, NEW_PATH_SHARE if alone else share)


@routine
def follow_delay(s: MultipathManager) -> None:
    """The delay estimator has just found the max_score echo, or seen it move."""
    subband, lag = s.subband, s.alignment.estimator.lag
    slot = owner(subband.arrivals, lag)
    settle(subband)
    if not s.placed and lag < LEAD_TAPS + AFTER:  # the taps were there already
        s.placed = True
        slide(subband, 0, lag)
        _open(s, 0, NEW_PATH_SHARE)
    elif slot < 0 or not s.placed:
        _admit(s, lag)
    elif abs(lag - subband.arrivals.lags[slot]) <= BEFORE:
        slide(subband, slot, lag)


@inline
def ignore_sidetone(s: MultipathManager) -> None:
    """A far end that only repeats the microphone has no echo, and the filter would learn to remove the talker."""
    if s.alignment.sidetone.detected:
        on_wrong_path(s.control)
        settle(s.subband)
        for slot in used(s.subband.arrivals):
            if s.subband.arrivals.lags[slot] < LEADS:
                _clear(s, slot)


@routine
def search_error(s: MultipathManager) -> None:
    """The error has just been scored at all lags. A peak that belongs to no arrival is a new one."""
    coherence, estimator, best, top = s.detector.coherence, s.alignment.estimator, 0, 0.0
    scores, background = coherence.scores, np.float32(0)
    for score in scores:
        background += score
    least = max(LEAST_SCORE, OVER_BACKGROUND * float(background) / len(scores))
    for lag in range(estimator.low, estimator.high + 1):
        if (
            scores[lag] > max(top, least)
            and owner(s.subband.arrivals, lag) < 0
            and scores[lag] >= max_score(coherence, max(lag - AFTER, 0), lag + AFTER + 1)
        ):
            best, top = lag, float(scores[lag])
    s.streak = 0 if top == 0 else s.streak + 1 if abs(best - s.candidate) <= 1 else 1
    s.candidate = best
    if s.streak >= CONFIRMATIONS and s.placed:
        s.streak = 0
        _admit(s, best)


@inline
def _is_a_tail(s: MultipathManager, slot: int) -> bool:
    """Whether the weights at an arrival only go on from those of an earlier one."""
    subband, before = s.subband, 0.0
    for other in used(subband.arrivals):
        first = subband.arrivals.lags[slot] - subband.arrivals.lags[other]
        if first > LEAD_TAPS + AFTER:
            before += energy(subband, other, first - LEAD_TAPS, first)
    return energy(subband, slot, LEAD_TAPS - 1, LEAD_TAPS + 2) < OVER_TAIL * before


@routine
def _search_tail(s: MultipathManager, slot: int) -> None:
    """A burst late in the taps is mostly removed, so the error hides it. But its own tail is cut short."""
    subband, arrivals = s.subband, s.subband.arrivals
    peak = energy(subband, slot, LEAD_TAPS, LEAD_TAPS + 1)
    for tap in range(LEAD_TAPS + AFTER + 2, subband.lengths[0]):
        lag, burst = arrivals.lags[slot] + tap - LEAD_TAPS, energy(subband, slot, tap, tap + 1)
        if lag > s.alignment.estimator.high or owner(arrivals, lag + LEAD_TAPS) >= 0 or owner(arrivals, lag) >= 0:
            return
        lead_in = energy(subband, slot, tap - LEAD_TAPS - 2, tap - LEAD_TAPS + 1)
        least = max(OVER_ROOM * s.detector.profile[tap] * peak, OVER_LEAD_IN * lead_in)
        if burst > max(least, energy(subband, slot, tap + 1, tap + 2)):
            _admit(s, lag)
            return


@routine
def _review(s: MultipathManager, slot: int) -> None:
    subband, arrivals = s.subband, s.subband.arrivals
    settle(subband)
    idle = s.errors[slot] < 4 * s.least_errors[slot] and s.without[slot] < (1 + LEAST_BENEFIT) * s.errors[slot]
    if arrivals.strengths[slot] < 1 and (idle or arrivals.strengths[slot] < FAINT or _is_a_tail(s, slot)):
        release(arrivals, slot)
        for other in used(arrivals):
            transfer(subband, slot, other)
        return
    arrivals.proven[slot] = True
    if near_usual(s.control.erle):
        _search_tail(s, slot)
    if owner(arrivals, s.alignment.estimator.lag) != slot:  # the estimator does not follow its drift
        centre = energy(subband, slot, LEAD_TAPS, LEAD_TAPS + 1)
        for side in -1, 1:
            lag, tap = arrivals.lags[slot] + side, LEAD_TAPS + side
            if 0 <= lag <= s.alignment.estimator.high and energy(subband, slot, tap, tap + 1) > 2 * centre:
                slide(subband, slot, lag)
                return


@routine
def update_strengths(s: MultipathManager) -> None:
    """After a hop in which the far end was active: keep the arrivals' strengths, and now and then review one."""
    subband, arrivals, top = s.subband, s.subband.arrivals, TINY
    for slot in used(arrivals):
        level = without = error = splat(TINY)
        for tile in range(VOICE_TILES):
            part, e = subband.parts[slot][tile], subband.error[tile]
            level, without, error = level + power(part), without + power(e + part), error + power(e)
        s.ages[slot] += 1
        smoothing = max(SMOOTHING, 4 / (s.ages[slot] + 3))
        s.levels[slot] += smoothing * (total(level) - s.levels[slot])
        s.without[slot] += smoothing * (total(without) - s.without[slot])
        s.errors[slot] += smoothing * (total(error) - s.errors[slot])
        s.least_errors[slot] = min(s.errors[slot], s.least_errors[slot] if s.ages[slot] > REVIEW_HOPS else np.inf)
        top = max(top, s.levels[slot])
    for slot in used(arrivals):
        arrivals.strengths[slot] = s.levels[slot] / top if s.levels[slot] < top else 1.0
    turn = s.alignment.far_hops % REVIEW_HOPS
    if turn < arrivals.count and s.ages[arrivals.slots[turn]] >= TRIAL_HOPS:
        _review(s, arrivals.slots[turn])
