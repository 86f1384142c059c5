"""What a canceller tells of itself."""

import weakref
from dataclasses import dataclass
from math import log10
from typing import Any

from aec.core import report as slots
from aec.engine import Engine


class _Undetected(dict[str, Any]):
    """The fields of a `Stats` whose canceller has not yet been asked about the talker."""

    engine: "weakref.ref[Engine]"

    def __reduce__(self) -> Any:
        return dict, (dict(self),)


class _TalkerField:
    """Reading it starts the talker detector, which the filter alone would otherwise not spend time on."""

    def __init__(self, default: object) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, stats: object, owner: type) -> Any:
        if stats is None:
            return self._default
        fields = stats.__dict__
        if type(fields) is _Undetected and (engine := fields.engine()):
            engine.detect_talker()
        return fields.get(self._name, self._default)

    def __set__(self, stats: object, value: object) -> None:
        stats.__dict__[self._name] = value


@dataclass(frozen=True)
class Arrival:
    """One burst of the echo, as from one loudspeaker.

    Attributes:
        delay_ms: From a far sample to this burst, to within about 4 ms.
        level_db: Its level beside the strongest burst's, so 0 or less.
    """

    delay_ms: float
    level_db: float


@dataclass(frozen=True)
class Stats:
    """What the canceller knows at one moment.

    Of several microphone channels, it describes one that hears the echo strongly. But if any has lost the echo,
    `echo_lost` is true and `converged` is not, and a talker counts in any.

    Attributes:
        echo_found: The microphone has been heard to carry the far end.
        converged: The filter has learned the echo path, and still removes the echo. A talker leaves it true.
        erle_db: How much weaker the filter makes the microphone, over the last second or two of far-end
            sound. The suppressor's share is not counted, and a near-end talker lowers it.
        delay_ms: From a far sample to its strongest direct echo; 0 until `echo_found`.
        drift_ppm: How far the two clocks differ, positive when the delay grows. The time-domain
            algorithms do not measure it, and say 0.
        arrivals: The bursts of echo that the filter models, the earliest first; none until `echo_found`.
        echo_lost: The filter was `converged`, and has stopped removing the echo.
        far_is_late: The far end comes just after the same sound in the microphone. Either it is passed too
            late, or it carries the user's own voice.
        skipped_s: How much queued far audio was skipped in all, to catch up with the player.
        talker_probability: From 0 to 1, that someone at the near end is speaking now. Echo does not raise it.
            With the filter alone, the first read of this or of `talking` starts their detector.
        talking: A person is speaking: steady enough to stop an agent on.
        queued_s: How much far audio waits in the queue.
        problems: A short code for each thing that is wrong now. Each is logged once, with its remedy.
        gain_db: What gain control applies now; 0 when it is off.
    """

    echo_found: bool
    converged: bool
    erle_db: float
    delay_ms: float
    drift_ppm: float
    arrivals: tuple[Arrival, ...] = ()
    echo_lost: bool = False
    far_is_late: bool = False
    skipped_s: float = 0.0
    talker_probability: float = _TalkerField(0.0)  # type: ignore[assignment]
    talking: bool = _TalkerField(False)  # type: ignore[assignment]
    queued_s: float = 0.0
    problems: tuple[str, ...] = ()
    gain_db: float = 0.0


class StatsReader:
    """From the core's report to `Stats`, quickly enough for every block."""

    def __init__(self, engine: Engine, rate: int, lag_s: float) -> None:
        """The far end reaches the core `lag_s` late."""
        self._engine, self._rate, self._lag_s = engine, rate, lag_s
        self._last: tuple[list[float], tuple[Arrival, ...]] = [], ()  # the arrivals' slots, and what they say

    def read(self, in_step: bool, skipped_s: float, queued_s: float, problems: tuple[str, ...]) -> Stats:
        """Unless the far end is `in_step` with its player, what the filter has learned is of no use."""
        values = self._engine.report.tolist()
        found, pairs = values[slots.ECHO_FOUND] > 0, values[slots.ARRIVALS :]
        known, arrivals = self._last
        if pairs != known:
            arrivals = self._arrivals(pairs)
            self._last = pairs, arrivals
        fields = {
            "echo_found": found,
            "converged": in_step and values[slots.CONVERGED] > 0,
            "erle_db": 10 * log10(values[slots.SLOW_MIC_POWER] / values[slots.SLOW_ERROR_POWER]),
            "delay_ms": 1000 * (values[slots.DELAY] / self._rate + self._lag_s) if found else 0.0,
            "drift_ppm": 1e6 * values[slots.DRIFT],
            "arrivals": arrivals,
            "echo_lost": values[slots.ECHO_LOST] > 0,
            "far_is_late": values[slots.FAR_IS_LATE] > 0,
            "skipped_s": skipped_s,
            "talker_probability": values[slots.TALKER_PROBABILITY],
            "talking": values[slots.TALKING] > 0,
            "queued_s": queued_s,
            "problems": problems,
            "gain_db": 20 * log10(values[slots.GAIN]),
        }
        if not self._engine.detecting:
            fields = _Undetected(fields)
            fields.engine = weakref.ref(self._engine)
        stats = object.__new__(Stats)  # a frozen dataclass's own __init__ would take three times as long as all this
        object.__setattr__(stats, "__dict__", fields)
        return stats

    def _arrivals(self, pairs: list[float]) -> tuple[Arrival, ...]:
        """Another thread's block may have been half reported, and left a share of 0."""
        listed = zip(pairs[1::2], pairs[2::2][: int(pairs[0])], strict=False)
        return tuple(
            Arrival(1000 * (at / self._rate + self._lag_s), 10 * log10(share)) for at, share in listed if share
        )
