"""The one search for a lag: finding an excerpt of one recording in another, by GCC-PHAT."""

import numpy as np

from aec.dsp.gcc_phat import PAUSE, RATE, SILENCE, correlate, whiten
from aec.offline.alignment.coarse import Coarse
from aec.offline.threads import in_parallel

STEP = RATE // 1000  # the resolution of a lag: 1 ms
APART = RATE // 10  # nearer lags are one echo: a reflection, or a jump that the canceller follows by itself
LAGS_AT_ONCE = 32 * RATE  # bounds the memory
REPEAT = 0.7  # a peak with this much of the highest one's power may be the same audio, played again
PEAKS = 4  # that are tried
MIN_SCORE = 7  # standard deviations. Unrelated real recordings reach 5.5, and those with the faintest echo 10
_PEAK, _APART, _BACKGROUND = APART // STEP // 4, APART // STEP, 4 * APART // STEP  # steps on each side of a peak


def find_peaks(
    excerpt: np.ndarray, start: int, source: Coarse, expected: int, reach: int, within: tuple[int, int] | None = None
) -> list[int]:
    """The lags, within `reach` of `expected`, by which the whole seconds `excerpt` at `start` follow `source`.

    The best is first, and of several as good the nearest. `within` bounds where in `source` the excerpt may begin.
    """
    earliest, latest = within or (-len(excerpt), source.frames)
    first, last = max(start - expected - reach, earliest), min(start - expected + reach, latest)
    if first >= last:
        return []
    blocks = whiten(excerpt, 0).reshape(-1, RATE)  # clock drift would smear the peak of a longer one

    def powers(at: int) -> np.ndarray:
        played = source.samples(at, -(-min(LAGS_AT_ONCE, last - at) // RATE) * RATE + len(excerpt))
        return np.einsum("ij->i", correlate(blocks, whiten(played, PAUSE)).reshape(-1, STEP))

    power = np.concatenate(in_parallel(powers, range(first, last, LAGS_AT_ONCE)))
    power = np.convolve(power, np.array([1, 2, 1]) / (4 * STEP), "same")
    lags = start - first - STEP * np.arange(len(power)) - STEP // 2
    found = []
    for _ in range(PEAKS):
        high = np.flatnonzero(power >= REPEAT * power.max())
        nearest = high[np.abs(lags[high] - expected).argmin()]
        around = high[np.abs(high - nearest) < _APART]
        index = around[power[around].argmax()]
        if _score(power, index) >= MIN_SCORE:
            found.append(int(lags[index]))
        power[max(0, index - _APART) : index + _APART] = 0
    return found


def _score(power: np.ndarray, index: int) -> float:
    """Against the noisier side, without peaks taken out. The cube root of a sum of squares is nearly normal."""
    before = power[max(0, index - _BACKGROUND) : max(0, index - _PEAK)]
    after = power[index + _PEAK : index + _BACKGROUND]
    sides = [np.cbrt(side[side > 0]) for side in (before, after) if np.count_nonzero(side) > 2 * _PEAK]
    return min(((np.cbrt(power[index]) - side.mean()) / (side.std() + SILENCE**0.5) for side in sides), default=0)
