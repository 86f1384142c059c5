"""A coarse search for an echo that the filter does not remove, at delays that the core does not search.

This keeps the last seconds of both ends, and decides when to look at them. An echo that is only beyond the core's
present reach is handed to the core, and one that can never be removed is named as a problem.
"""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from aec.core import report
from aec.dsp.decimator import decimate, is_steady
from aec.dsp.gcc_phat import RATE
from aec.streams.diagnosis.sighting import REACHABLE, REACHED, Sighting, are_identical, sight
from aec.streams.problems import ProblemLog
from aec.streams.resync import EARLY_S

HEARD_S = 2  # of the microphone, that a look seeks
LATEST_S = 6  # the longest delay that it covers, and at least a second beyond the longest allowed
REVIEW_S = 1  # between reviews, and between looks at first
PATIENCE, REST = 4, 5  # looks in vain before they thin out, and the reviews between them then
WORKING_RESTS = 20, 60  # the same while the filter has an echo: before the call's first look, and between later ones
LOOKS, TO_REACH, TO_NAME = 5, 2, 3  # that are remembered, and how many of them must agree
MOST = 10  # an ERLE, as a ratio of powers, that leaves no room for a second loudspeaker worth seeking
FAINT = 0.01  # of full scale: a steady far end that stays under this is a noise floor

_ADVICE = {
    "same_audio": "The far end is the microphone's own audio, so the talker is removed and any echo stays in. "
    "Pass what goes to the loudspeaker as the far end.",
    "far_too_late": "The far end is passed about {:.2f} s after the microphone has heard it, so its echo stays in. "
    "Pass it as it goes to the player, not after it has played, and start reading it no later than the microphone.",
    "echo_too_late": "The echo comes about {:.1f} s after its far end, later than the canceller looks, so it stays in. "
    "Raise max_delay_ms, or pass the far end only as it starts to play.",
}


class _History:
    """The last `seconds` of a signal. While that is all silence, it takes no memory."""

    def __init__(self, rate: int, channels: int, seconds: float) -> None:
        self.blocks: list[bytes] = []  # since the last review: nothing is quicker to copy a block to
        self.parts: deque[np.ndarray] = deque(maxlen=math.ceil(seconds / REVIEW_S))  # as `(frames, channels)`
        self._rate, self._channels, self._seconds = rate, channels, seconds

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

    def coarse(self, turn: int | None = None) -> np.ndarray:
        """All of it at `RATE`: the channel whose `turn` it is, or the mix of all."""
        frames = self.latest(self._seconds)
        frames = frames if turn is None else frames[:, turn % self._channels, None]
        return decimate(frames.ravel(), self._rate, frames.shape[1])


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
        self._sightings: deque[Sighting] = deque(maxlen=LOOKS)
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

    def review(self, values: Sequence[float]) -> tuple[np.ndarray, np.ndarray] | None:
        """If the core must grow to its limit, the flat microphone and far end that it should learn from at once.

        `values` are the core's report.
        """
        if self.listening:
            mic, far = self._mic.gather(), self._far.gather()
            if not are_identical(mic, far) and mic.any():
                self._differ = True
                self._problems.clear("same_audio")
            elif mic.any() and not is_steady(self._mic.coarse()):  # two idle lines may be alike by themselves
                return self._weigh(Sighting("same_audio"))
        erle = values[report.SLOW_MIC_POWER] / values[report.SLOW_ERROR_POWER]
        removes = values[report.CONVERGED] > 0 and erle > MOST
        instant = removes and values[report.DELAY] < EARLY_S * self._rate  # as the filter takes the same audio to be
        self._differ &= instant
        if removes:
            self._start_over()
            self._listen("same_audio" in self._problems.codes or (instant and not self._differ))
            return None
        self._waited += 1
        sighting = self._look() if self._waited >= self._rest(values) else None
        lesson = sighting and self._weigh(sighting)
        self._listen(self._rest(values) - self._waited <= self._past_s)
        return lesson

    def _rest(self, values: Sequence[float]) -> int:
        """The reviews from one look to the next. A look takes as long as the core does for a second of sound."""
        if self._is_on_trail():
            return 1
        found = values[report.ECHO_FOUND] > 0  # which a held note gives by chance
        if values[report.CONVERGED] or (found and self._sightings and self._sightings[-1].kind == REACHED):
            return WORKING_RESTS[self._has_looked]  # what is left is likelier a talker than a second loudspeaker
        return REST if self._vain >= PATIENCE or found else 1

    def _is_on_trail(self) -> bool:
        """The last look found something new."""
        return bool(self._sightings) and not self._vain

    def _listen(self, listening: bool) -> None:
        self.listening = listening
        if not listening:
            self._mic.parts.clear()
            self._far.parts.clear()

    def _look(self) -> Sighting | None:
        """None if either end holds no more than a noise floor, which shows nothing."""
        if not self._far.parts or not self._mic.parts:
            return None
        mic = self._mic.coarse(self._channel)
        quiet = is_steady(mic)
        if quiet and self._waited % REST and not self._is_on_trail():  # most likely a headset
            self._channel += 1
            return None
        far = self._far.coarse()
        earlier = far[:-RATE]  # what is newer, the core has hardly had time to find
        drones = is_steady(earlier)  # as its echo then does
        faint = np.abs(earlier).max(initial=0) * RATE / self._rate < FAINT
        if (drones and faint) or (quiet and not drones):
            self._channel += quiet
            return None
        sighting, self._has_looked = sight(mic, far, self._reach_s, self._limit_s), True
        self._channel += not sighting.kind
        return sighting

    def _weigh(self, sighting: Sighting) -> tuple[np.ndarray, np.ndarray] | None:
        kind, delay_s, _ = sighting
        self._sightings.append(sighting)
        self._problems.clear(*_ADVICE.keys() - {each.kind for each in self._sightings})
        agreeing = list(filter(sighting.agrees, self._sightings))
        self._waited, self._vain = 0, 0 if kind not in ("", REACHED) and len(agreeing) < TO_NAME else self._vain + 1
        if kind in _ADVICE and len(agreeing) >= TO_NAME and sum(each.acoustic for each in agreeing) > 0:
            self._problems.report(kind, _ADVICE[kind].format(abs(delay_s)))
        if kind != REACHABLE or len(agreeing) < TO_REACH:
            return None
        self._reach_s = self._limit_s
        self._start_over()
        mic, far = self._mic.latest(HEARD_S), self._far.latest(HEARD_S + delay_s)
        frames = max(len(mic), len(far))
        mic, far = (np.pad(each, ((frames - len(each), 0), (0, 0))).ravel() for each in (mic, far))
        return mic, far
