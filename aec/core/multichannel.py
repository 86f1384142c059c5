"""Several microphone channels: each has a linear stage of its own, so a dead or distant one harms none of the others.

One is the *primary* channel, which the report describes. While another does as well at the same delay, it is a
*follower*: it leaves the searches of all lags to the primary one.
"""

from collections.abc import Sequence

from aec.core.linear.control import CONVERGED
from aec.core.linear.stage import LinearStage
from aec.kernels.jit import inline

RIVAL_RATIO = 4.0  # of the echo that two channels remove, at which the other becomes the primary one
LAGGING_RATIO = 4.0  # by which a channel may remove less than the primary one, and still agree with it
AGREEING_HOPS = 250  # in which the far end is active, before a channel follows


@inline
def _removed(s: LinearStage) -> float:
    """The echo's power, as far as the filter knows it."""
    erle = s.erle
    return s.mic.unmuted * s.alignment.estimator.found * max(erle.slow_mic - erle.slow_error, 1e-3 * erle.slow_mic)


@inline
def _agrees(s: LinearStage, primary: LinearStage) -> bool:
    return (
        primary.mic.unmuted
        and not primary.alignment.reacquired
        and s.control.state == CONVERGED
        and primary.control.state == CONVERGED
        and abs(s.alignment.estimator.lag - primary.alignment.estimator.lag) <= 1
        and s.alignment.arrivals.count == primary.alignment.arrivals.count
        and LAGGING_RATIO * s.erle.mic * primary.erle.error > primary.erle.mic * s.erle.error
    )


@inline
def select_primary(stages: Sequence[LinearStage], primary: int) -> int:
    """After each hop: the `primary` channel from now on. It seldom changes, or the reported delay would jump."""
    for index, stage in enumerate(stages):
        if _removed(stage) > RIVAL_RATIO * _removed(stages[primary]):
            primary = index
    for index, stage in enumerate(stages):
        agreeing = index != primary and _agrees(stage, stages[primary])
        stage.agreeing_hops = stage.agreeing_hops + stage.alignment.far_active if agreeing else 0
        stage.alignment.follower = stage.agreeing_hops >= AGREEING_HOPS
    return primary
