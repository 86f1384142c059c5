"""Finding a window of the microphone in the far end by GCC-PHAT, and telling which of the two caused the other."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.dsp.fft import rfft
from aec.dsp.gcc_phat import PAUSE, RATE, SILENCE, band_spectra, correlate, whiten

BLOCK = RATE  # that is correlated coherently: clock drift would smear the peak of a longer one
STEP = RATE // 1000  # the resolution of a lag: 1 ms
LAGS_AT_ONCE = 32 * BLOCK  # bounds the memory
REPEAT = 0.7  # a peak with this much of the highest one's power may be the same audio, played again
BACKGROUND_STEPS, PEAK_STEPS = 400, 25  # on each side of a peak
OTHERS_STEPS, APART_STEPS = 1000, 100  # another loudspeaker is looked for this far away, and no nearer
RESPONSE_FRAME = 2048
REFLECTIONS = np.arange(4 * STEP, 60 * STEP)  # where a room's are, after the direct sound
PIECE, SLACK = RATE // 2, 30 * STEP  # in which levels are compared, and by which its lag may differ
PLAIN = 10  # a peak over the mean of a correlation; chance gives about 4
_RESPONSE_WINDOW = np.hanning(RESPONSE_FRAME).astype(np.float32)


class Searchable(Protocol):
    """Such as a `ResamplingReader`."""

    @property
    def frames(self) -> int: ...

    def read(self, start: int, count: int) -> np.ndarray: ...


class Peak(NamedTuple):
    lag: int  # samples by which the microphone is later
    score: float  # standard deviations over the lags around it
    others: tuple["Peak", ...] = ()  # the local peaks on both sides, most of them chance


def find_peak(
    mic: np.ndarray, start: int, far: Searchable, expected: int, reach: int, within: tuple[int, int] | None = None
) -> Peak:
    """The best lag within `reach` of `expected`, for the whole blocks `mic` that begin at `start`.

    `within` bounds the far sample that would match the first of them.
    """
    earliest, latest = within or (-len(mic), far.frames)
    first, last = max(start - expected - reach, earliest), min(start - expected + reach, latest)
    if first >= last:
        return Peak(expected, 0)
    blocks = whiten(mic, 0).reshape(-1, BLOCK)

    def powers(played: np.ndarray) -> np.ndarray:
        return correlate(blocks, whiten(played, PAUSE)).reshape(-1, STEP) @ np.full(STEP, 1 / STEP, np.float32)

    spans = [(at, -(-min(LAGS_AT_ONCE, last - at) // BLOCK) * BLOCK) for at in range(first, last, LAGS_AT_ONCE)]
    parts = [powers(far.read(at, span + len(mic))[:, 0]) for at, span in spans]
    power = np.convolve(np.concatenate(parts), [0.25, 0.5, 0.25], "same")
    lags = start - first - STEP * np.arange(len(power)) - STEP // 2
    high = np.flatnonzero(power >= REPEAT * power.max())
    nearest = high[np.abs(lags[high] - expected).argmin()]
    around = high[np.abs(high - nearest) <= PEAK_STEPS]
    index = around[power[around].argmax()]
    others = tuple(Peak(int(lags[other]), _score(power, other)) for other in _other_peaks(power, index))
    return Peak(int(lags[index]), _score(power, index), others)


def causality_db(mic: np.ndarray, far: np.ndarray) -> float:
    """How much more it looks as if `far` caused `mic` than the reverse, given the two aligned.

    A room's reflections follow its direct sound. So the filter from the cause to the effect has its energy
    after its peak, more than the filter from the effect to the cause has.
    """
    x, y = (band_spectra(signal, _RESPONSE_WINDOW) for signal in (far, mic))
    cross = (y * x.conj()).sum(axis=0)
    far_power, mic_power = ((np.abs(spectra) ** 2).sum(axis=0) + SILENCE**2 for spectra in (x, y))
    kernel = np.hanning(RESPONSE_FRAME // 20)
    colour = np.sqrt(np.convolve(mic_power, kernel, "same") / np.convolve(far_power, kernel, "same"))
    return _tail_db(cross / far_power / colour) - _tail_db(cross.conj() / mic_power * colour)


def echo_gains_db(mic: np.ndarray, far: np.ndarray) -> np.ndarray:
    """By how much `mic` is the louder, in each piece in which the two, aligned, plainly hold one sound."""
    x, y = (rfft(whiten(signal, 0).reshape(-1, PIECE)) for signal in (far, mic))
    correlations = np.abs(np.fft.irfft(y * x.conj()))
    shared = correlations[:, np.arange(-SLACK, SLACK)].max(axis=1) > PLAIN * correlations.mean(axis=1)
    far_power, mic_power = (
        np.diff(signal.reshape(-1, PIECE)[shared]).var(axis=1) + SILENCE**2 for signal in (far, mic)
    )
    return 10 * np.log10(mic_power / far_power)


def _tail_db(transfer: np.ndarray) -> float:
    # A mean of decibels, so that one more peak, as after a jump in the delay, counts for little.
    level = 20 * np.log10(np.abs(np.fft.irfft(transfer)) + SILENCE)
    return float(np.mean(level[REFLECTIONS] - level[-REFLECTIONS]))


def _other_peaks(power: np.ndarray, index: int) -> np.ndarray:
    first = max(0, index - OTHERS_STEPS)
    near = power[first : index + OTHERS_STEPS]
    highest = sliding_window_view(np.pad(near, APART_STEPS), 2 * APART_STEPS + 1).max(axis=1)
    peaks = first + np.flatnonzero((near == highest) & (near > 0))
    return peaks[peaks != index]


def _score(power: np.ndarray, index: int) -> float:
    """Against the noisier side. The cube root of a sum of squares is nearly normal (Wilson and Hilferty)."""
    before = power[max(0, index - BACKGROUND_STEPS) : max(0, index - PEAK_STEPS)]
    after = power[index + PEAK_STEPS : index + BACKGROUND_STEPS]
    sides = [np.cbrt(side) for side in (before, after) if len(side) > 2 * PEAK_STEPS]
    return float(min((np.cbrt(power[index]) - side.mean()) / (side.std() + SILENCE**0.5) for side in sides))
