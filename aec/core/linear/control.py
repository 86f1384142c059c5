"""Adaptation control: whether the filter is converged, and how uncertain it takes its weights to be.

Left alone, the Kalman recursion shrinks the covariance M, and a changed path would be taken for a talker. Apart
from that recursion, only this module writes M, and only this module writes `state` and the process noise.

    LEARNING ──► CONVERGED ◄──► LOST

    Event                                          State                 Covariance
    6 dB of ERLE, and the estimate is in the mic   CONVERGED
    The estimate is not in the microphone          LOST
    The error is coherent with the reference       LOST, below 3 dB      inflated
    The taps do harm, or model a sidetone          LOST                  cleared
    A new arrival                                                        cleared, then inflated
    The delay is reacquired                                              the snapshot's

A filter that has never converged cannot be lost. A time-domain filter has the scalar m in place of M.
"""

from aec.core.constants import TINY
from aec.core.delay.alignment import Alignment
from aec.core.delay.arrivals import used
from aec.core.linear.erle import SCANT, ErleEstimator
from aec.core.linear.filters.snapshot import Snapshot
from aec.core.linear.filters.subband import SubbandFilter, settle
from aec.core.linear.filters.time_domain import TimeDomainFilter
from aec.core.linear.path_change import CHANGE_SCORE, PathChangeDetector
from aec.core.stft.reference import VOICE_TILES
from aec.kernels.jit import inline, routine
from aec.kernels.simd import LANES, power, splat, total
from aec.kernels.state import State

LEARNING, CONVERGED, LOST = range(3)

CONVERGED_ERLE, DOUBTFUL_ERLE = 4.0, 2.0  # as ratios of power
AGREEING, DISAGREEING = 0.7, 0.5  # of the echo estimate, found in the microphone
FITTING = 0.4  # the same just now, below which the delay is in question
# The delay is searched once in so many hops: seldom while the filter works, and often while it does harm.
RESTING_HOPS, USUAL_HOPS, URGENT_HOPS = 16, 4, 2
RESTING_ERLE, URGENT_ERLE = 8.0, 0.9

FIRST_VARIANCE, MAX_VARIANCE = 0.01, 1e4  # of M at an arrival
RESTORED_GAIN_VARIANCE = 0.05
FAR_FLOOR = 1e-3  # of the far end's mean power, so that M stays bounded in bins where nothing is played
GAIN_SHARE = 0.6  # how much of a change may be one of the gain alone
SHARE_PER_SCORE, TIME_DOMAIN_SHARE_PER_SCORE = 6.0, 10.0  # coherence at one lag shows only a part of a missed path
# The process noise follows the coherence that is left in the error. In a still room it is small, so that the filter
# settles deeper, and takes less of a talker or a tone that meets the far end's pitch.
STILL_SCORE, VOLATILITY_PER_SCORE, VOLATILITY_SMOOTHING = 0.028, 300.0, 0.07  # the last is per score
LEAST_VOLATILITY, MAX_VOLATILITY = 0.04, 2.0
# A held vowel gives such coherence by chance. But a path cannot have moved by more than the error shows at its lowest.
SCORE_PER_ERROR, LEAST_ERROR_RISE = 0.7, 1.02  # the last is per score

OPENING_HOPS = 125  # of far-end sound after a new delay, in which all of a time-domain filter's error counts as echo
# Both estimates of m see mostly the strong, low frequencies of speech, and the weak ones lag far behind them at first.
EARLY_OVERESTIMATION, LATE_OVERESTIMATION, EARLY_HOPS = 10.0, 0.6, 400
DIVERGENCE_SMOOTHING = 0.04  # per hop


class Control(State):
    def __init__(self, erle: ErleEstimator) -> None:
        self.erle, self.state = erle, LEARNING
        self.divergence = 0.0  # how often of late a time-domain filter's estimate has had to be faded out
        self.least_error = 1.0  # that the subband filter has left of late, as a share of its echo estimate
        self.seal()


@inline
def on_wrong_path(s: Control) -> None:
    if s.state == CONVERGED:
        s.state = LOST


@inline
def _on_path_change(s: Control) -> None:
    if s.erle.mic < DOUBTFUL_ERLE * s.erle.error:
        on_wrong_path(s)


@inline
def update_convergence(s: Control) -> None:
    """After the ERLE of a hop in which the far end was active."""
    erle = s.erle
    if erle.found + SCANT < DISAGREEING * erle.claimed:
        on_wrong_path(s)
    elif erle.mic > CONVERGED_ERLE * erle.error and erle.found > AGREEING * erle.claimed:
        s.state = CONVERGED


@inline
def search_interval(s: Control) -> int:
    """The hops between two searches of all lags."""
    erle = s.erle.mic / s.erle.error
    return RESTING_HOPS if erle > RESTING_ERLE else URGENT_HOPS if erle < URGENT_ERLE else USUAL_HOPS


@inline
def delay_search_interval(s: Control) -> int:
    """The same for the delay estimator. While the estimate fits, a large error is a talker's and the delay is right."""
    interval = search_interval(s)
    return 2 * interval if interval == USUAL_HOPS and s.state == CONVERGED and s.erle.fit > FITTING else interval


def initialise_covariance(detector: PathChangeDetector) -> None:
    detector.subband.M["lanes"][0] = FIRST_VARIANCE * detector.variance_profile[:, None]


@routine
def clear_covariance(subband: SubbandFilter, slot: int) -> None:
    for tile, count in enumerate(subband.variances):
        subband.gain_variance[slot][tile] = splat(0)
        for channel in range(len(subband.far.spectra)):
            M = subband.M[slot, channel, tile]
            for n in range(count):
                M[n] = splat(0)


@routine
def inflate_covariance(s: Control, detector: PathChangeDetector, slot: int, share: float) -> None:
    """Raise an arrival's M to explain `share` of the error as misalignment: the paper's m1."""
    subband, far_power, floor = detector.subband, detector.far_power[slot], splat(TINY)
    settle(subband)
    for tile in range(len(far_power)):
        floor += far_power[tile]
    least, G = total(floor) * FAR_FLOOR / (16 * LANES), subband.gain_variance[slot]
    for tile in range(len(far_power)):
        m = min(share * detector.error_power[tile] / (far_power[tile] + least), MAX_VARIANCE)
        G[tile] = max(G[tile], GAIN_SHARE * share * s.erle.error / s.erle.mic)
        for channel in range(len(subband.far.spectra)):
            M = subband.M[slot, channel, tile]
            for n in range(subband.variances[tile]):
                M[n] = max(M[n], m * detector.variance_profile[n])


@routine
def restore_covariance(snapshot: Snapshot) -> None:
    subband = snapshot.subband
    subband.volatility = max(subband.volatility, 1.0)
    for slot in used(snapshot.arrivals):
        for tile, count in enumerate(subband.variances):
            subband.gain_variance[slot][tile] = splat(RESTORED_GAIN_VARIANCE)
            for channel in range(len(subband.far.spectra)):
                M, saved = subband.M[slot, channel, tile], snapshot.M[slot, channel, tile]
                for n in range(count):
                    M[n] = saved[n]


@inline
def _update_volatility(s: Control, subband: SubbandFilter, score: float) -> None:
    error = echo = splat(TINY)
    for tile in range(VOICE_TILES):
        error, echo = error + subband.noise[tile], echo + power(subband.echo[tile])
    s.least_error = min(s.least_error * LEAST_ERROR_RISE, total(error) / total(echo) + 1e-6, 1.0)
    moved = min(max(score - STILL_SCORE, 0.0), SCORE_PER_ERROR * s.least_error)
    volatility = min(LEAST_VOLATILITY + VOLATILITY_PER_SCORE * moved, MAX_VOLATILITY)
    subband.volatility += VOLATILITY_SMOOTHING * (volatility - subband.volatility)


@inline
def control_subband(s: Control, detector: PathChangeDetector) -> None:
    """The `detector` has new scores."""
    subband = detector.subband
    if subband.far_active[subband.arrivals.slots[0]]:
        _update_volatility(s, subband, detector.score)
    for slot in used(subband.arrivals):
        if detector.scores[slot] > CHANGE_SCORE and subband.far_active[slot]:
            _on_path_change(s)
            if subband.hops % 4 == 0:
                inflate_covariance(s, detector, slot, SHARE_PER_SCORE * detector.scores[slot])


@inline
def control_time_domain(s: Control, adaptive: TimeDomainFilter, alignment: Alignment, score: float) -> None:
    """After each hop: decide how much of the error, whose coherence with the reference is `score`, is misalignment."""
    changed, settled_hops = score > CHANGE_SCORE, alignment.settled_hops
    if changed or alignment.jumped:
        _on_path_change(s)
    s.divergence += DIVERGENCE_SMOOTHING * alignment.far_active * (1 - adaptive.echo_gain - s.divergence)
    if s.divergence > 0.5:
        on_wrong_path(s)
    share = 1.0 if settled_hops < OPENING_HOPS else TIME_DOMAIN_SHARE_PER_SCORE * score * changed
    adaptive.overestimation = LATE_OVERESTIMATION + EARLY_OVERESTIMATION / (1 + (settled_hops / EARLY_HOPS) ** 2)
    adaptive.echo_share = share * alignment.far_active
