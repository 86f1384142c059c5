"""What a canceller tells of itself.

Agents take `Stats` at every block and read a field or two. So a canceller's are a copy of the core's report, from
which each field is worked out as it is read. Those that a program makes itself are plain dataclasses.
"""

import dataclasses
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import log10
from typing import Any, NamedTuple

from aec.canceller.engine import Engine
from aec.core import report


@dataclass(frozen=True)
class Arrival:
    """One burst of the echo, as from one loudspeaker.

    Attributes:
        delay_ms: From a far sample to this burst, to within about 4 ms.
        level_db: Its level beside the strongest burst's, so 0 or less.
    """

    delay_ms: float
    level_db: float


class Source:
    """What it takes to read a canceller's reports. It does not keep the canceller alive."""

    def __init__(self, engine: Engine, rate: int, lag_s: float) -> None:
        """The far end reaches the core `lag_s` late."""
        self._engine, self._rate, self._lag_s = weakref.ref(engine), rate, lag_s

    def delay_ms(self, samples: float) -> float:
        return 1000 * (samples / self._rate + self._lag_s)

    def arrivals(self, values: Sequence[float]) -> tuple[Arrival, ...]:
        """Another thread's block may have been half reported, and left a share of 0."""
        pairs = values[report.ARRIVALS + 1 :][: 2 * int(values[report.ARRIVALS])]
        listed = zip(pairs[::2], pairs[1::2], strict=True)
        return tuple(Arrival(self.delay_ms(at), 10 * log10(share)) for at, share in listed if share)

    def talker(self, value: float) -> float:
        """The filter alone spends no time on the talker until someone asks."""
        if (engine := self._engine()) and not engine.detecting:
            engine.detect_talker()
        return value


class Snapshot(NamedTuple):
    """The core's report as `values`, and what the stream around the core knows."""

    source: Source
    values: Sequence[float]
    in_step: bool  # the far end, with its player. If not, what the filter has learned is of no use
    skipped_s: float
    queued_s: float
    problems: tuple[str, ...]


class _Field:
    """A value in the instance's dictionary comes before it."""

    def __init__(self, read: Callable[[Snapshot], object], *default: object) -> None:
        self._read, self._default = read, default

    def __get__(self, stats: "Stats | None", owner: type) -> object:
        if snapshot := getattr(stats, "_snapshot", None):
            return self._read(snapshot)
        if not self._default:
            raise AttributeError("this field has no default")
        return self._default[0]


_field: Callable[..., Any] = _Field


class _Storage:
    __slots__ = "__dict__", "__weakref__", "_snapshot"


@dataclass(frozen=True)
class Stats(_Storage):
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

    echo_found: bool = _field(lambda s: s.values[report.ECHO_FOUND] > 0)
    converged: bool = _field(lambda s: s.in_step and s.values[report.CONVERGED] > 0)
    erle_db: float = _field(lambda s: 10 * log10(s.values[report.SLOW_MIC_POWER] / s.values[report.SLOW_ERROR_POWER]))
    delay_ms: float = _field(lambda s: s.values[report.ECHO_FOUND] and s.source.delay_ms(s.values[report.DELAY]))
    drift_ppm: float = _field(lambda s: 1e6 * s.values[report.DRIFT])
    arrivals: tuple[Arrival, ...] = _field(lambda s: s.source.arrivals(s.values), ())
    echo_lost: bool = _field(lambda s: s.values[report.ECHO_LOST] > 0, False)
    far_is_late: bool = _field(lambda s: s.values[report.FAR_IS_LATE] > 0, False)
    skipped_s: float = _field(lambda s: s.skipped_s, 0.0)
    talker_probability: float = _field(lambda s: s.source.talker(s.values[report.TALKER_PROBABILITY]), 0.0)
    talking: bool = _field(lambda s: s.source.talker(s.values[report.TALKING]) > 0, False)
    queued_s: float = _field(lambda s: s.queued_s, 0.0)
    problems: tuple[str, ...] = _field(lambda s: s.problems, ())
    gain_db: float = _field(lambda s: 20 * log10(s.values[report.GAIN]), 0.0)

    @property
    def __dict__(self) -> dict[str, Any]:  # type: ignore[override]
        """For `vars`."""
        stored: dict[str, Any] = vars(_Storage)["__dict__"].__get__(self)
        if hasattr(self, "_snapshot"):
            stored.update({field.name: getattr(self, field.name) for field in dataclasses.fields(self)})
        return stored

    def __getstate__(self) -> dict[str, Any]:
        return dict(vars(self))


_attach = vars(_Storage)["_snapshot"].__set__


def stats_of(fields: tuple[Source, Sequence[float], bool, float, float, tuple[str, ...]]) -> Stats:
    """From those of a `Snapshot`. Either class's own constructor would take longer than all the rest."""
    stats = object.__new__(Stats)
    _attach(stats, tuple.__new__(Snapshot, fields))
    return stats
