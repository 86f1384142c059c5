"""The delay estimator: the lag from the far end to its echo by coherence, and the fraction of a hop by GCC-PHAT."""

import numpy as np

from aec.core.delay.coherence import Coherence, correlate, delay_phasors, reset_coherence, set_frame
from aec.core.stft.reference import VOICE_TILES, ReferenceBuffer
from aec.kernels.jit import routine
from aec.kernels.simd import as_complex, total
from aec.kernels.state import State

MIN_LAGS = 64  # always scored, so that a peak has a background to stand out from
SMOOTHING = 0.025  # per search
LEAST_SMOOTHING = 0.003  # and per hop, as drift would smear a longer average
OVER_BACKGROUND = 3.5  # a new lag's score must be this many times the mean of all
OVER_CURRENT = 1.5  # and this many times the current lag's
LEAST_SCORE = 0.03  # and at least this, which one or two frames cannot give
CONFIRMATIONS = 4  # so many searches running
FINE_STEPS = 16  # to a hop, in which the delay is resolved within a hop of its lag
REFINING_SEARCHES = 16  # between one such refinement and the next


class DelayEstimator(State):
    """Follows the strongest echo up to `max_lag`, or only confirms a `known_lag`."""

    def __init__(self, far: ReferenceBuffer, max_lag: int, known_lag: int | None = None) -> None:
        self.low, self.high = (0, max_lag) if known_lag is None else (known_lag, known_lag)
        self.coherence = Coherence(far, scored_lags(self.high))
        self.lag, self.found = self.low, False
        self.contrast = 0.0  # the best score over the mean of all
        self.delay = self.low * far.stft.hop  # in samples, good to about a millisecond
        self.phasors = delay_phasors(FINE_STEPS, FINE_STEPS)
        self.candidate = self.streak = self.waited = self.searches = 0
        self.seal()


def scored_lags(max_lag: int) -> int:
    return max(max_lag + 1, MIN_LAGS)


@routine
def _refine(s: DelayEstimator) -> None:
    """Set `delay` to the peak of the GCC-PHAT around `lag`."""
    cross, hop, top = s.coherence.cross[s.lag], s.coherence.far.stft.hop, 0.0
    for step in range(len(s.phasors)):
        match = as_complex(0, 0)
        for tile in range(VOICE_TILES):
            match += cross[tile] * s.phasors[step][tile]
        real, imag = total(match.real), total(match.imag)
        if real * real + imag * imag > top:
            top = real * real + imag * imag
            s.delay = max(0, s.lag * hop + (step - FINE_STEPS) * hop // FINE_STEPS)


@routine
def set_delay(s: DelayEstimator, delay: int) -> bool:
    """Take a `delay` that was found in another way. True if the lag has jumped."""
    hop = s.coherence.far.stft.hop
    lag = min(max((delay + hop // 2) // hop, s.low), s.high)
    jumped, s.lag, s.delay, s.streak = abs(lag - s.lag) > 1, lag, max(delay, 0), 0
    if jumped:
        reset_coherence(s.coherence)
    return jumped


@routine
def search(s: DelayEstimator, mic: np.ndarray, interval: int) -> bool:
    """Take a hop's spectrum, and search at one in `interval`. True when `lag` has just been found or has moved."""
    s.waited += 1
    if s.waited < interval:
        return False
    s.waited, s.searches = 0, s.searches + 1
    set_frame(s.coherence, mic, max(SMOOTHING, interval * LEAST_SMOOTHING))
    correlate(s.coherence, 0, len(s.coherence.scores))
    scores, best, background = s.coherence.scores, s.low, np.float32(1e-9)
    for score in scores:
        background += score
    allowed, top = scores[s.low : s.high + 1], np.float32(0)
    for offset in range(len(allowed)):
        if allowed[offset] > top:
            best, top = s.low + offset, allowed[offset]
    s.contrast = float(top * len(scores) / background)
    stands_out = top > LEAST_SCORE and s.contrast > OVER_BACKGROUND
    if not stands_out or (s.found and top < OVER_CURRENT * scores[s.lag]):
        s.streak = 0
        if stands_out and best == s.lag and s.searches % REFINING_SEARCHES == 0:
            _refine(s)
        return False
    s.streak = s.streak + 1 if abs(best - s.candidate) <= 1 else 1
    s.candidate = best
    if s.streak < CONFIRMATIONS:
        return False
    s.lag, s.found, s.streak = best, True, 0
    _refine(s)
    return True
