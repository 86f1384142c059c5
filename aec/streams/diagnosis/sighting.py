"""Where the microphone's last seconds lie in the far end, by GCC-PHAT, and what that says of a call."""

import itertools
from typing import NamedTuple

import numpy as np

from aec.dsp.fft import rfft
from aec.dsp.gcc_phat import BAND_HZ, PAUSE, RATE, prominences, whiten
from aec.streams.resync import EARLY_S

REACHED, REACHABLE = "reached", "reachable"  # an echo that the core can remove, and one that takes a longer reach
LEAD_S = 1.2  # by which the microphone may be ahead of the far end
SIGHTED = 6.0  # the prominence of an echo: unrelated sound seldom passes 5, and poor devices reach 7
SAME_DELAY_S = 0.03  # delays that are this close are one echo's
REPEATED = 0.3  # the correlation between two stretches of far end that hold the same sound
IDENTICAL = 0.01  # two copies of a signal differ by less than this share of its peak
SPACING = 101  # between the frames at which they are compared
DIRECT_S, RING_S = 0.001, 0.05  # around the direct sound, and the reflections on either side of that
# The reflections after it exceed the sum of these shares: of those before it, of itself, and of what chance gives.
OF_BEFORE, OF_DIRECT, OF_CHANCE = 0.7, 0.05, 0.7


class Sighting(NamedTuple):
    kind: str = ""  # a problem's code, `REACHED`, `REACHABLE`, or "" for no echo
    delay_s: float = 0.0
    acoustic: float = 1.0  # above 0 if the microphone seems to have it from a loudspeaker

    def agrees(self, other: "Sighting") -> bool:
        return self.kind == other.kind and abs(self.delay_s - other.delay_s) < SAME_DELAY_S


def sight(mic: np.ndarray, far: np.ndarray, reach_s: float, limit_s: float) -> Sighting:
    """Both are at `RATE`, and end now. The core searches up to `reach_s`, and may be given up to `limit_s`."""
    margins = len(mic), round(LEAD_S * RATE)
    far, pattern = np.pad(far, margins), np.pad(whiten(far, PAUSE), margins)
    heights = prominences(whiten(mic, 0), pattern)
    now = len(heights) - margins[1]  # the place of an echo without delay
    reached = slice(max(0, now - round(reach_s * RATE)), now + round(EARLY_S * RATE))
    within, strongest = reached.start + int(heights[reached].argmax()), int(heights.argmax())
    rival, heights[reached] = heights[within], 0
    place = int(heights.argmax())
    usual = Sighting(REACHED if rival > SIGHTED and within == strongest else "")
    if heights[place] < SIGHTED or (rival > SIGHTED and _repeats(pattern, place, within, len(mic))):
        return usual
    delay_s = (now - place) / RATE
    if reach_s < delay_s <= limit_s:  # also beside a nearer loudspeaker
        return Sighting(REACHABLE, delay_s)
    if place == strongest and delay_s > limit_s + SAME_DELAY_S:
        return Sighting("echo_too_late", delay_s)
    if place == strongest and delay_s < 0:
        return Sighting("far_too_late", delay_s, _ringing(mic, far[place:][: len(mic)]))
    return usual


def are_identical(mic: np.ndarray, far: np.ndarray) -> bool:
    """In any two channels, of `(frames, channels)`."""
    pairs = itertools.product(mic[::SPACING].T, far[::SPACING].T)
    return any(np.abs(one - other).max(initial=0) < IDENTICAL * np.abs(one).max(initial=0) for one, other in pairs)


def _repeats(far: np.ndarray, first: int, second: int, count: int) -> bool:
    """The whitened `far` holds the same sound at both places, as music or a prompt that is played twice may."""
    one, other = far[first:][:count], far[second:][:count]
    return bool(abs(one @ other) > REPEATED * np.linalg.norm(one) * np.linalg.norm(other))


def _ringing(mic: np.ndarray, far: np.ndarray) -> float:
    """Above 0 if `mic` is the aligned `far` as a room gives it back, with reflections that follow the direct sound.

    Otherwise the microphone is the source: a program plays users their own voice, or the other end's room returns it.
    PHAT would make the two directions alike, so this takes the smoothed coherence transform (SCOT).
    """
    heard, played = rfft(mic), rfft(far)
    smoothed = [np.convolve(np.abs(each), np.ones(16), "same") for each in (heard, played)]
    hertz = np.fft.rfftfreq(len(mic), 1 / RATE)
    weights = ((hertz > BAND_HZ[0]) & (hertz < BAND_HZ[1])) / (smoothed[0] * smoothed[1] + 1e-20)
    power = np.fft.irfft(heard * played.conj() * weights) ** 2
    direct, ring = round(DIRECT_S * RATE), round(RING_S * RATE)
    before, after, peak = power[-ring:-direct], power[direct + 1 : ring + 1], power[np.arange(-direct, direct + 1)]
    chance = power[ring:-ring].mean() * len(after) + 1e-30
    return float((after.sum() - OF_BEFORE * before.sum() - OF_DIRECT * peak.sum()) / chance - OF_CHANCE)
