"""The delay-jump locator: when, and by how much, the echo moves from one lag to another."""

from typing import NamedTuple

import numpy as np

from aec.dsp.fft import rfft
from aec.dsp.gcc_phat import PAUSE, RATE, SILENCE, whiten
from aec.offline.alignment.coarse import Coarse

EARLY, TAPS = RATE // 100, RATE // 20  # of an impulse response: before its direct sound, and in all
OVERSAMPLING = 64
SAME_PATH = 0.4  # the correlation of two impulse responses
MAX_SPAN = 32 * RATE  # in which a jump is looked for, before the new lag is first seen


class Anchor(NamedTuple):
    """Samples of the microphone in which the far end was found."""

    start: int
    length: int
    lag: int
    peaks: tuple[int, ...] = ()  # every lag at which it was

    @property
    def end(self) -> int:
        return self.start + self.length


class Jump(NamedTuple):
    far_s: float  # when, in the far end
    mic_s: float  # when the new lag first holds, in the microphone
    lag_s: float  # before it
    size_s: float  # by which the lag grows
    new_path: bool  # the room or the loudspeaker is another from then on


def measure_jump(far: Coarse, mic: Coarse, before: Anchor, after: Anchor) -> Jump:
    # An anchor next to a jump may be only partly on its side, so each is taken with one more second.
    old = _response(far, mic, before.start - RATE, before.length + RATE, before.lag)
    new = _response(far, mic, after.start, after.length + RATE, after.lag)
    skipped = max(0, before.lag - after.lag)  # of the far end, whose echo is not in the microphone
    last = after.end - after.lag - skipped
    first = min(max(before.start - before.lag, last - MAX_SPAN), last - RATE)
    evidence = _evidence(far, mic, first, last - first, before.lag, old)
    evidence -= _evidence(far, mic, first + skipped, last - first, after.lag, new)
    cut = first + int(np.cumsum(evidence).argmax())
    shift, likeness = _shift(old, new)
    size = after.lag - before.lag + shift * (likeness > SAME_PATH)
    return Jump(cut / RATE, (cut + skipped + after.lag) / RATE, before.lag / RATE, size / RATE, likeness <= SAME_PATH)


def _whitened(far: Coarse, mic: Coarse, start: int, count: int, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """The microphone from `start` on, and all of the far end that `TAPS` need to make its echo."""
    played = far.read(start - lag + EARLY - TAPS + 1, count + TAPS - 1)
    return whiten(played[:, 0], PAUSE), whiten(mic.read(start, count)[:, 0], 0)


def _response(far: Coarse, mic: Coarse, start: int, count: int, lag: int) -> np.ndarray:
    played, heard = _whitened(far, mic, start, count, lag)
    return np.correlate(played, heard)[::-1] / (played @ played + SILENCE)


def _evidence(far: Coarse, mic: Coarse, far_start: int, count: int, lag: int, response: np.ndarray) -> np.ndarray:
    """For each far sample, the log-likelihood ratio that its echo comes at `lag`."""
    played, heard = _whitened(far, mic, far_start + lag, count, lag)
    echo = np.convolve(played, response, "valid")
    return echo * (heard - echo / 2)


def _shift(old: np.ndarray, new: np.ndarray) -> tuple[float, float]:
    """By how many samples `new` is the later, and the correlation of the two there."""
    size = 2 * TAPS
    products = np.fft.irfft(rfft(new, size) * rfft(old, size).conj(), size * OVERSAMPLING)
    shifts = np.arange(-EARLY * OVERSAMPLING, EARLY * OVERSAMPLING)
    best = shifts[products[shifts].argmax()]
    likeness = OVERSAMPLING * products[best] / (np.linalg.norm(old) * np.linalg.norm(new) + SILENCE)
    return float(best / OVERSAMPLING), float(likeness)
