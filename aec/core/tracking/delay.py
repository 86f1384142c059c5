"""The search for the lag, in hops, from the far end to its echo."""

import numpy as np

from aec.core.spectra.history import VOICE_TILES, FarHistory
from aec.core.tracking.coherence import Coherence, aim, correlate, fine_turns, forget
from aec.kernels.jit import routine
from aec.kernels.simd import as_complex, total
from aec.kernels.state import State

MIN_LAGS = 64  # always scored, so that a peak has a background to stand out from
STEP = 0.025  # of the averages, per look
LEAST_STEP = 0.003  # and per hop, as drift would smear a longer average
OVER_BACKGROUND = 3.5  # a new lag's score must be this many times the mean of all
OVER_CURRENT = 1.5  # and this many times the current lag's
LEAST_SCORE = 0.03  # and at least this, which one or two frames cannot give
LOOKS = 4  # so many times running
FINE_STEPS = 16  # to a hop, in which the delay is placed within a hop of its lag
REFINING_LOOKS = 16  # between one such placing and the next


class DelaySearch(State):
    """Follows the strongest echo up to `max_lag`, or only confirms a `known_lag`."""

    def __init__(self, far: FarHistory, max_lag: int, known_lag: int | None = None) -> None:
        self.low, self.high = (0, max_lag) if known_lag is None else (known_lag, known_lag)
        self.coherence = Coherence(far, scored_lags(self.high))
        self.lag, self.found = self.low, False
        self.contrast = 0.0  # the best score over the mean of all
        self.delay = self.low * far.framing.hop  # in samples, good to about a millisecond
        self.turns = fine_turns(FINE_STEPS, FINE_STEPS)
        self.candidate = self.streak = self.waited = self.looks = 0
        self.seal()


def scored_lags(max_lag: int) -> int:
    return max(max_lag + 1, MIN_LAGS)


@routine
def _refine(s: DelaySearch) -> None:
    """Set `delay` by the slope of the cross-spectrum's phase at `lag`."""
    cross, hop, top = s.coherence.cross[s.lag], s.coherence.far.framing.hop, 0.0
    for step in range(len(s.turns)):
        match = as_complex(0, 0)
        for tile in range(VOICE_TILES):
            match += cross[tile] * s.turns[step][tile]
        real, imag = total(match.real), total(match.imag)
        if real * real + imag * imag > top:
            top = real * real + imag * imag
            s.delay = max(0, s.lag * hop + (step - FINE_STEPS) * hop // FINE_STEPS)


@routine
def place(s: DelaySearch, delay: int) -> bool:
    """Take a `delay` that was found in another way. True if the lag has jumped."""
    hop = s.coherence.far.framing.hop
    lag = min(max((delay + hop // 2) // hop, s.low), s.high)
    jumped, s.lag, s.delay, s.streak = abs(lag - s.lag) > 1, lag, max(delay, 0), 0
    if jumped:
        forget(s.coherence)
    return jumped


@routine
def search(s: DelaySearch, mic: np.ndarray, pace: int) -> bool:
    """Take a hop's spectrum, and look at one in `pace`. True when `lag` has just been found or has moved."""
    s.waited += 1
    if s.waited < pace:
        return False
    s.waited, s.looks = 0, s.looks + 1
    aim(s.coherence, mic, max(STEP, pace * LEAST_STEP))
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
        if stands_out and best == s.lag and s.looks % REFINING_LOOKS == 0:
            _refine(s)
        return False
    s.streak = s.streak + 1 if abs(best - s.candidate) <= 1 else 1
    s.candidate = best
    if s.streak < LOOKS:
        return False
    s.lag, s.found, s.streak = best, True, 0
    _refine(s)
    return True
