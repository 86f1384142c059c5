"""A coarse search for an echo that the filter does not remove, at delays that the core does not search.

The microphone's last seconds are sought in the far end by GCC-PHAT. An echo that is only beyond the core's present
reach is handed to the core, and one that can never be removed is named as a problem.
"""

import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from aec.dsp.decimator import decimate, is_steady
from aec.dsp.fft import rfft
from aec.dsp.gcc_phat import BAND_HZ, PAUSE, RATE, prominences, whiten
from aec.streams.problems import ProblemLog
from aec.streams.resync import EARLY_S

HEARD_S = 2  # of the microphone, that a look seeks
EARLIEST_S, LATEST_S = -1.2, 6  # the delays that it covers, and at least a second beyond the longest allowed
REVIEW_S = 1  # between reviews, and between looks at first
PATIENCE, REST = 4, 5  # looks in vain before they thin out, and the reviews between them then
WORKING_RESTS = 20, 60  # the same while the filter has an echo: before the call's first look, and between later ones
SIGHTED = 6.0  # the prominence of an echo: unrelated sound stays under 5.2, and poor devices reach 7
SAME_DELAY_S = 0.03  # two sightings that are this close are of one echo
LOOKS, TO_REACH, TO_NAME = 5, 2, 3  # that are remembered, and how many of them must agree
REPEATED = 0.3  # the correlation between two stretches of far end that hold the same sound
IDENTICAL, SPACING = (
    0.01,
    101,
)  # two copies of a signal differ by less than this share of its peak, at frames so far apart
DIRECT_S, RING_S = 0.001, 0.05  # around the direct sound, and the reflections on either side of that
# The reflections after it exceed the sum of these shares: of those before it, of itself, and of what chance gives.
OF_BEFORE, OF_DIRECT, OF_CHANCE = 0.7, 0.05, 0.7

_ADVICE = {
    "same_audio": "The far end is the microphone's own audio, so the talker is removed and any echo stays in. "
    "Pass what goes to the loudspeaker as the far end.",
    "far_too_late": "The far end is passed about {:.2f} s after the microphone has heard it, so its echo stays in. "
    "Pass it as it goes to the player, not after it has played, and start reading it no later than the microphone.",
    "echo_too_late": "The echo comes about {:.1f} s after its far end, later than the canceller looks, so it stays in. "
    "Raise max_delay_ms, or pass the far end only as it starts to play.",
}
_REACHABLE = "reachable"


class _Sighting(NamedTuple):
    kind: str  # a problem's code, `_REACHABLE`, or "" if nothing is amiss
    delay_s: float = 0.0
    acoustic: float = 1.0  # above 0 if the microphone seems to have it from a loudspeaker


class _History:
    """The last `seconds` of a signal. While that is all silence, it takes no memory."""

    def __init__(self, rate: int, channels: int, seconds: float) -> None:
        self.blocks: list[bytes] = []  # since the last review: nothing is quicker to copy a block to
        self.parts: deque[np.ndarray] = deque(maxlen=math.ceil(seconds / REVIEW_S))  # as `(frames, channels)`
        self._rate, self._channels = rate, channels

    def gather(self) -> np.ndarray:
        """Make a part of the `blocks`, and return it."""
        part = np.frombuffer(b"".join(self.blocks), np.float32).reshape(-1, self._channels)
        self.blocks.clear()
        self.parts.append(part)
        if not any(each[-1:].any() or each.any() for each in reversed(self.parts)):
            self.parts.clear()
        return part

    def latest(self, seconds: float) -> np.ndarray:
        """Fewer frames, if there are no more."""
        return np.concatenate(self.parts)[-round(seconds * self._rate) :]


class EchoSearch:
    """Call `review` after each `REVIEW_S`, and while it is `listening`, `write` both ends as the core gets them.

    It rests while the filter removes the echo, so an ordinary call pays for it in its first moments alone.
    """

    def __init__(
        self, rate: int, far_channels: int, mic_channels: int, delays_s: tuple[float, float], problems: ProblemLog
    ) -> None:
        """`delays_s` are the core's present reach, and the longest that it may be given."""
        self._rate, self._problems, (self._reach_s, self._limit_s) = rate, problems, delays_s
        self._past_s = max(LATEST_S, self._limit_s + 1) + HEARD_S
        self._far, self._mic = _History(rate, far_channels, self._past_s), _History(rate, mic_channels, HEARD_S)
        self._sightings: deque[_Sighting] = deque(maxlen=LOOKS)
        self.listening, self._has_looked, self._channel = True, False, 0
        self._differ = False  # the filter has an echo without delay, and the two ends were seen not to be the same
        self._start_over()

    def _start_over(self) -> None:
        self._sightings.clear()
        self._waited = self._vain = 0  # reviews since the last look, and looks since anything new was sighted

    def write(self, mic: np.ndarray, far: np.ndarray) -> None:
        """Takes flat float32."""
        self._mic.blocks.append(mic.tobytes())
        self._far.blocks.append(far.tobytes())

    def review(self, delay_s: float | None, working: bool) -> tuple[np.ndarray, np.ndarray] | None:
        """If the core must grow to its limit, the flat microphone and far end that it should learn from at once.

        `delay_s` is the filter's, if that removes most of what the microphone hears. It is `working` if it removes any.
        """
        if self.listening:
            mic, far = self._mic.gather(), self._far.gather()
            if _are_identical(mic, far):
                return self._weigh(_Sighting("same_audio"))
            if mic.any():
                self._differ = True
                self._problems.clear("same_audio")
        instant = delay_s is not None and delay_s < EARLY_S  # as the filter takes the same audio to be
        self._differ &= instant
        if delay_s is not None:
            self._start_over()
            self._listen("same_audio" in self._problems.codes or (instant and not self._differ))
            return None
        self._waited += 1
        sighting = self._look() if self._waited >= self._rest(working) else None
        lesson = sighting and self._weigh(sighting)
        self._listen(self._rest(working) - self._waited <= self._past_s)
        return lesson

    def _rest(self, working: bool) -> int:
        """The reviews from one look to the next. A look takes as long as the core does for a second of sound."""
        if self._sightings and not self._vain:  # the last one found something new
            return 1
        if working:  # what is left is likelier a talker or distortion than a second loudspeaker
            return WORKING_RESTS[self._has_looked]
        return REST if self._vain >= PATIENCE else 1

    def _listen(self, listening: bool) -> None:
        self.listening = listening
        if not listening:
            self._mic.parts.clear()
            self._far.parts.clear()

    def _look(self) -> _Sighting | None:
        """None if either end holds no more than a noise floor, which shows nothing."""
        if not self._far.parts or not self._mic.parts:
            return None
        mics = self._mic.latest(HEARD_S)
        mic = decimate(np.ascontiguousarray(mics[:, self._channel % mics.shape[1]]), self._rate, 1)
        if is_steady(mic):
            self._channel += 1
            return None
        fars = self._far.latest(self._past_s)
        far = decimate(fars.ravel(), self._rate, fars.shape[1])
        if is_steady(far[:-RATE]):  # what is newer, the core has hardly had time to find
            return None
        sighting, self._has_looked = self._find(mic, far), True
        self._channel += not sighting.kind
        return sighting

    def _find(self, mic: np.ndarray, far: np.ndarray) -> _Sighting:
        """Both are at `RATE`, and end now."""
        margins = min(len(mic), max(0, round(self._past_s * RATE) - len(far))), round(-EARLIEST_S * RATE)
        far, pattern = np.pad(far, margins), np.pad(whiten(far, PAUSE), margins)
        heights = prominences(whiten(mic, 0), pattern)
        now = len(heights) - margins[1]  # the place of an echo without delay
        reached = slice(max(0, now - round(self._reach_s * RATE)), now + round(EARLY_S * RATE))
        within, strongest = reached.start + int(heights[reached].argmax()), int(heights.argmax())
        rival, heights[reached] = heights[within], 0
        place = int(heights.argmax())
        if heights[place] < SIGHTED or (rival > SIGHTED and _repeats(pattern, place, within, len(mic))):
            return _Sighting("")
        delay_s = (now - place) / RATE
        if self._reach_s < delay_s <= self._limit_s:  # also beside a nearer loudspeaker
            return _Sighting(_REACHABLE, delay_s)
        if place == strongest and delay_s > self._limit_s + SAME_DELAY_S:
            return _Sighting("echo_too_late", delay_s)
        if place == strongest and delay_s < 0:
            return _Sighting("far_too_late", delay_s, _ringing(mic, far[place:][: len(mic)]))
        return _Sighting("")

    def _weigh(self, sighting: _Sighting) -> tuple[np.ndarray, np.ndarray] | None:
        kind, delay_s, _ = sighting
        self._sightings.append(sighting)
        self._problems.clear(*_ADVICE.keys() - {each.kind for each in self._sightings})
        agreeing = [
            each for each in self._sightings if each.kind == kind and abs(each.delay_s - delay_s) < SAME_DELAY_S
        ]
        self._waited, self._vain = 0, 0 if kind and len(agreeing) < TO_NAME else self._vain + 1
        if kind in _ADVICE and len(agreeing) >= TO_NAME and sum(each.acoustic for each in agreeing) > 0:
            self._problems.report(kind, _ADVICE[kind].format(abs(delay_s)))
        if kind != _REACHABLE or len(agreeing) < TO_REACH:
            return None
        self._reach_s = self._limit_s
        self._start_over()
        mic, far = self._mic.latest(HEARD_S), self._far.latest(HEARD_S + delay_s)
        frames = max(len(mic), len(far))
        mic, far = (np.pad(each, ((frames - len(each), 0), (0, 0))).ravel() for each in (mic, far))
        return mic, far


def _are_identical(mic: np.ndarray, far: np.ndarray) -> bool:
    """In any two channels."""
    pairs = itertools.product(mic[::SPACING].T, far[::SPACING].T)
    return any(
        np.abs(heard - played).max(initial=0) < IDENTICAL * np.abs(heard).max(initial=0) for heard, played in pairs
    )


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
