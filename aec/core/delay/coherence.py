"""Phase coherence between a signal and the reference, at each lag in hops.

As in GCC-PHAT, the cross-spectrum is averaged at unit magnitude. Echo scores high; a talker, however loud, does not.
"""

import functools

import numpy as np

from aec.core.stft.reference import VOICE_TILES, ReferenceBuffer, phat, position
from aec.core.stft.transform import OVERLAP
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, as_complex, load_wide, pack, splat_wide, store, total, zeros
from aec.kernels.state import State
from aec.kernels.wide import add_conjugate, factor

LOW_BINS = 3  # left out: hum, and less than small loudspeakers play
_USED = np.arange(VOICE_TILES * LANES) >= LOW_BINS
USED_BINS, _WEIGHT = pack(1.0 * _USED), pack(_USED / np.sqrt(_USED.sum()))


class Coherence(State):
    """`scores` holds, for each lag, the mean squared magnitude of the averaged cross-spectrum: 0 to 1."""

    def __init__(self, far: ReferenceBuffer, lags: int) -> None:
        self.far = far
        self.weight = _WEIGHT
        self.phases, self.keep = zeros(VOICE_TILES, COMPLEX), 1.0
        self.cross = zeros((lags, VOICE_TILES), COMPLEX)
        self.scores = np.zeros(lags, np.float32)
        self.seal()


@functools.cache
def delay_phasors(steps: int, reach: int) -> np.ndarray:
    """What undoes a delay in a cross-spectrum: a row for each from -`reach` to `reach`, in `steps` to a hop."""
    frames = np.arange(-reach, reach + 1) / (steps * OVERLAP)
    return pack(np.exp(2j * np.pi * np.outer(frames, np.arange(VOICE_TILES * LANES) + 0.5)))


@inline
def set_frame(s: Coherence, spectrum: np.ndarray, smoothing: float) -> None:
    """Take the frame towards which `correlate` moves the averages, with this `smoothing` coefficient."""
    s.keep = 1 - smoothing
    for tile in range(VOICE_TILES):
        s.phases[tile] = phat(spectrum[tile]) * (s.weight[tile] * smoothing)


@routine
def correlate(s: Coherence, first: int, stop: int) -> None:
    """Score the lags from `first` up to `stop`, where the far end was active."""
    far, keep = s.far, splat_wide(s.keep)
    phases = factor(s.phases[0]), factor(s.phases[1]), factor(s.phases[2]), factor(s.phases[3])
    for lag in range(first, min(stop, len(s.scores))):
        at = position(far, lag)
        if far.active[at]:
            squares = splat_wide(0)
            for tile in range(VOICE_TILES):
                average = load_wide(s.cross, lag * VOICE_TILES + tile) * keep
                average = add_conjugate(average, phases[tile], far.phases[at, tile])
                store(s.cross, lag * VOICE_TILES + tile, average)
                squares += average * average
            s.scores[lag] = total(squares)


@routine
def reset_coherence(s: Coherence) -> None:
    for lag in range(len(s.scores)):
        s.scores[lag] = 0
        for tile in range(VOICE_TILES):
            s.cross[lag, tile] = as_complex(0, 0)


@routine
def argmax(scores: np.ndarray, first: int, stop: int, least: float) -> int:
    """The index of the argmax score from `first` up to `stop`, or -1 if none is above `least`."""
    best, top = -1, np.float32(least)
    for at in range(first, stop):
        if scores[at] > top:
            best, top = at, scores[at]
    return best


@routine
def max_score(s: Coherence, first: int, stop: int) -> float:
    result = 0.0
    for score in s.scores[first:stop]:
        result = max(result, float(score))
    return result
