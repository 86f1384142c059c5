"""The report: what the pipeline knows after a block, as one float64 array that is read, or copied, at once."""

from collections.abc import Sequence

import numpy as np

from aec.core.constants import MAX_ARRIVALS, TINY
from aec.core.delay.alignment import Alignment
from aec.core.delay.arrivals import used
from aec.core.linear import control
from aec.core.linear.erle import SCANT
from aec.core.linear.stage import LinearStage
from aec.core.postfilter.chain import PostFilters
from aec.kernels.jit import inline, routine

# Its slots. Flags are 0 or 1, and all describe the primary channel unless they say otherwise.
(
    ECHO_FOUND,
    CONVERGED,  # and no channel is lost
    ECHO_LOST,  # in any channel
    FAR_IS_LATE,
    FAR_ACTIVE,  # one delay ago
    PRIMARY,  # that channel's index
    DELAY,  # of the strongest arrival, in samples; 0 until the echo is found
    DRIFT,  # of that arrival, as a ratio
    MIC_POWER,  # over 0.2 s in which the far end was active
    ERROR_POWER,
    SLOW_MIC_POWER,  # over 1.3 s
    SLOW_ERROR_POWER,
    AGREEMENT,  # the share of the echo estimate that the microphone holds, over 0.5 s; near 1 even with a talker
    TALKER_PROBABILITY,  # the highest of all channels
    TALKING,  # in any channel
    GAIN,  # of amplitude, after the echo and the noise are removed
    ARRIVALS,  # how many pairs follow, the earliest first: a delay in samples, and a share of the strongest's power
) = range(17)
SIZE = ARRIVALS + 1 + 2 * MAX_ARRIVALS


def clear_report(report: np.ndarray) -> None:
    """As before the first block."""
    report[:] = 0
    report[[MIC_POWER, ERROR_POWER, SLOW_MIC_POWER, SLOW_ERROR_POWER]], report[GAIN] = TINY, 1


@inline
def _list_arrivals(report: np.ndarray, alignment: Alignment) -> None:
    """Those that are proven. The estimator knows one delay finely, and that wins between two nearly as strong."""
    arrivals, estimator, pairs = alignment.arrivals, alignment.estimator, report[ARRIVALS + 1 :]
    count, main_delay, top = 0, estimator.delay, 0.0
    for slot in used(arrivals):
        lag, strength = arrivals.lags[slot], arrivals.strengths[slot]
        if not arrivals.proven[slot] and strength < 1:
            continue
        delay = estimator.delay if abs(lag - estimator.lag) <= 1 else lag * alignment.far.stft.hop
        at, count = 2 * count, count + 1
        while at and pairs[at - 2] > delay:
            pairs[at], pairs[at + 1] = pairs[at - 2], pairs[at - 1]
            at -= 2
        pairs[at], pairs[at + 1] = delay, strength
        if strength * (1 + (delay == estimator.delay)) > top:
            main_delay, top = delay, strength * (1 + (delay == estimator.delay))
    report[ARRIVALS], report[DELAY] = count, main_delay if count > 1 else estimator.delay


@routine
def update_report(report: np.ndarray, stages: Sequence[LinearStage], primary: int, postfilters: PostFilters) -> None:
    lost, linear = False, stages[primary]
    for stage in stages:
        lost = lost or stage.control.state == control.LOST
    report[PRIMARY], report[ECHO_LOST], report[GAIN] = primary, lost, postfilters.gain_control.applied
    report[TALKING], report[TALKER_PROBABILITY] = postfilters.talking, postfilters.talker_probability
    alignment, erle, found = linear.alignment, linear.erle, linear.alignment.estimator.found
    report[ECHO_FOUND], report[CONVERGED] = found, found and linear.frame.converged and not lost
    report[FAR_IS_LATE], report[FAR_ACTIVE] = alignment.sidetone.detected, alignment.far_active
    report[MIC_POWER], report[ERROR_POWER] = erle.mic, erle.error
    report[SLOW_MIC_POWER], report[SLOW_ERROR_POWER] = erle.slow_mic, erle.slow_error
    report[AGREEMENT] = erle.found / (erle.claimed + SCANT)
    arrivals, strongest = alignment.arrivals, alignment.arrivals.slots[0]
    for slot in used(arrivals):
        if arrivals.strengths[slot] > arrivals.strengths[strongest]:
            strongest = slot
    report[DRIFT] = linear.drift_rates[strongest]
    if found:
        _list_arrivals(report, alignment)
