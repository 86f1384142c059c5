"""Finding a window of the microphone in the far end, by GCC-PHAT.

Clock drift smears the peak of a long correlation. So a window is correlated a second at a time, and the
seconds are added as powers.
"""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

RATE = 4000  # Hz: enough of speech and music for the purpose, and cheap
BLOCK = RATE
BAND_HZ = 150, 1850
WHITENING_FRAME = 256
PAUSE = 0.3  # of a frequency's mean magnitude in the far end: what is weaker counts for less
SILENCE = 1e-7  # a magnitude under the rounding of 24 bits
STEP = RATE // 1000  # the resolution of a lag: 1 ms
LAGS_AT_ONCE = 32 * BLOCK  # bounds the memory
REPEAT = 0.7  # a peak with this much of the highest one's power may be the same audio, played again
BACKGROUND_STEPS, PEAK_STEPS = 400, 25  # on each side of a peak
OTHERS_STEPS, APART_STEPS = 1000, 100  # another loudspeaker is looked for this far away, and no nearer
RESPONSE_FRAME = 2048
REFLECTIONS = np.arange(4 * STEP, 60 * STEP)  # where a room's are, after the direct sound


class Searchable(Protocol):
    """Such as a `ResamplingReader`."""

    @property
    def frames(self) -> int: ...

    def read(self, start: int, count: int) -> np.ndarray: ...


class Peak(NamedTuple):
    lag: int  # samples by which the microphone is later
    score: float  # standard deviations over the lags around it
    others: tuple["Peak", ...] = ()  # the local peaks on both sides, most of them chance


def find_peak(mic: np.ndarray, start: int, far: Searchable, expected: int, reach: int) -> Peak:
    """The best lag within `reach` of `expected`, for the whole blocks `mic` that begin at `start`."""
    first = max(start - expected - reach, -len(mic))  # the far sample that would match mic[0]
    last = min(start - expected + reach, far.frames)
    if first >= last:
        return Peak(expected, 0)
    blocks = np.fft.rfft(whiten(mic, 0).reshape(-1, BLOCK), 2 * BLOCK).conj()
    parts = []
    for position in range(first, last, LAGS_AT_ONCE):
        span = -(-min(LAGS_AT_ONCE, last - position) // BLOCK) * BLOCK
        parts.append(_correlate(blocks, whiten(far.read(position, span + len(mic))[:, 0], PAUSE)))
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
    x, y = (_spectra(signal, np.hanning(RESPONSE_FRAME)) for signal in (far, mic))
    cross = (y * x.conj()).sum(axis=0)
    far_power, mic_power = ((np.abs(spectra) ** 2).sum(axis=0) + SILENCE**2 for spectra in (x, y))
    kernel = np.hanning(RESPONSE_FRAME // 20)
    colour = np.sqrt(np.convolve(mic_power, kernel, "same") / np.convolve(far_power, kernel, "same"))
    return _tail_db(cross / far_power / colour) - _tail_db(cross.conj() / mic_power * colour)


def _tail_db(transfer: np.ndarray) -> float:
    # A mean of decibels, so that one more peak, as after a jump in the delay, counts for little.
    level = 20 * np.log10(np.abs(np.fft.irfft(transfer)) + SILENCE)
    return float(np.mean(level[REFLECTIONS] - level[-REFLECTIONS]))


def _spectra(samples: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Half-overlapping frames, the first centred on sample 0, with nothing outside the band."""
    size = len(window)
    frames = sliding_window_view(np.pad(samples, (size // 2, size)), size)[:: size // 2]
    hertz = np.fft.rfftfreq(size, 1 / RATE)
    return np.fft.rfft(frames * window) * ((hertz >= BAND_HZ[0]) & (hertz <= BAND_HZ[1]))


def whiten(samples: np.ndarray, pause: float) -> np.ndarray:
    hop = WHITENING_FRAME // 2
    window = np.sin(np.pi * (np.arange(WHITENING_FRAME, dtype=np.float32) + 0.5) / WHITENING_FRAME)
    spectra = _spectra(samples, window)
    magnitudes = np.abs(spectra)
    frames = np.fft.irfft(spectra / (magnitudes + pause * magnitudes.mean(axis=0) + SILENCE)) * window
    return (frames[1:, :hop] + frames[:-1, hop:]).ravel()[: len(samples)]


def _correlate(blocks: np.ndarray, far: np.ndarray) -> np.ndarray:
    """The correlation's power for each `STEP` that the blocks can slide along `far`."""
    windows = np.fft.rfft(sliding_window_view(far, 2 * BLOCK)[::BLOCK])
    count = len(windows) - len(blocks) + 1
    power = np.zeros((count, BLOCK))
    for index, block in enumerate(blocks):
        power += np.fft.irfft(windows[index : index + count] * block)[:, :BLOCK] ** 2
    return power.reshape(-1, STEP).mean(axis=1)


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
