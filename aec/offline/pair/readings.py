"""The ways in which a far end may lie against its microphone. They compete by what a canceller then removes."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from aec.config import MAX_DELAY_MS, MAX_FAR_CHANNELS, MIN_SAMPLE_RATE, Config, reach_ms
from aec.dsp.gcc_phat import RATE, SILENCE
from aec.offline.alignment.cause import FLOOR
from aec.offline.alignment.coarse import Coarse, coarse
from aec.offline.alignment.paths import WINDOW, Path, find_paths, main_route
from aec.offline.alignment.peaks import APART, PEAKS, STEP
from aec.offline.alignment.route import follow
from aec.offline.alignment.stretch import EXCERPT, find_stretch
from aec.offline.alignment.timemap import TimeMap
from aec.offline.runner import Lesson, cancelled
from aec.offline.signal import Signal, stacked

# The far end is put only this far before its echo. It may carry the talker's own voice back, a round trip late, and
# if that came first too, the canceller would take the talker for its echo.
LEAD_S = 0.12
MARGIN_DB = 1  # by which a reading must do better than a simpler one
DRIFTING = 150e-6  # from this on, a far end at another rate is tried
TRIAL_FRAME = RATE // 25


class Feed(NamedTuple):
    """Some channels of the reference, at the microphone's pace."""

    far: Signal
    coarse: Coarse  # the same, in mono
    timemap: TimeMap


@dataclass(frozen=True)
class Reading:
    """A hypothesis.

    Attributes:
        paths: All that were found, in either direction.
        stretch: By which the far end was resampled.
        restarts_s: When the echo takes a new path.
        wander_s: By how much the delay varies under the time map.
    """

    feeds: list[Feed]
    paths: list[Path]
    stretch: float = 1
    restarts_s: list[float] = field(default_factory=list)
    wander_s: float = 0

    @property
    def timemap(self) -> TimeMap:
        return self.feeds[0].timemap

    def fitted(self, config: Config) -> Config:
        """With room for the wander, unless the user has set a limit."""
        if config.max_delay_ms is not None or self.wander_s < LEAD_S:
            return config
        return replace(config, max_delay_ms=min(MAX_DELAY_MS, reach_ms(config) + 1000 * self.wander_s))


class Contest:
    """Between the readings of one microphone."""

    def __init__(self, heard: Coarse, rate: int, config: Config) -> None:
        self._heard, self._rate, self._config = heard, rate, config

    def best(self, far: Signal, played: Coarse, paths: list[Path]) -> Reading:
        """`played` is `far` in mono, and `paths` are its own. Aligning has to beat leaving the two as they are."""
        plain, stretch = Reading([Feed(far, played, TimeMap())], paths), 1.0
        if other := self._stretch(played, paths):
            (retimed,) = coarse(played.signal().at(RATE, other))
            # Only at the right rate does a path show its direction, and until then no outcome can be trusted.
            if _explained(found := find_paths(retimed, self._heard)) > _explained(paths):
                far, played, paths, stretch = far.at(self._rate, other), retimed, found, other
        aligned = replace(self._aligned(far, played, paths), stretch=stretch)
        lag_s, *jumps = aligned.timemap.lags_s
        if (
            -LEAD_S <= lag_s <= 0 and not jumps and len(aligned.feeds) == stretch == 1
        ):  # it reaches all that `plain` does
            return aligned
        if any(-APART < path.lag < RATE * reach_ms(self._config) / 1000 and not path.forward for path in plain.paths):
            return aligned  # to remove the talker is no merit
        plain_db, aligned_db = self._trial(aligned.paths, plain, aligned)
        as_good = not jumps and plain_db.mean() > MARGIN_DB and (plain_db > aligned_db - MARGIN_DB).all()
        return plain if as_good or plain_db.mean() > aligned_db.mean() + MARGIN_DB else aligned

    def beats(self, challenger: Reading, champion: Reading, paths: list[Path]) -> bool:
        """Whether it removes clearly more where `paths` were found."""
        challenger_db, champion_db = self._trial(paths, challenger, champion)
        return bool(challenger_db.mean() > champion_db.mean() + MARGIN_DB)

    def _aligned(self, far: Signal, played: Coarse, paths: list[Path]) -> Reading:
        """By the main route, and with a copy of the far end for each further loudspeaker that needs one."""
        if not (route := main_route(paths)):
            return Reading([Feed(far, played, TimeMap())], paths)
        timemap, restarts_s = follow(played, self._heard, route)
        delays_s = [
            (match.lag / RATE - lag_s)
            for path, lag_s in zip(route, timemap.lags_s, strict=True)
            for match in path.matches
        ]
        reach_s = reach_ms(self._config) / 1000
        timemap = timemap.moved(min(delays_s) - min(LEAD_S, reach_s / 2))
        if 0 < timemap.lags_s[0] < reach_s / 2 and all(path.forward for path in paths):  # it needs no offset
            timemap = timemap.moved(-timemap.lags_s[0])
        reading = Reading([Feed(far, played, timemap)], paths, 1, restarts_s, max(delays_s) - min(delays_s))
        for path in [path for path in paths if path.forward and path not in route][:PEAKS]:
            match = path.matches[0]
            main = min(
                (each for other in route for each in other.matches), key=lambda each: abs(each.start - match.start)
            )
            feeds = [*reading.feeds, Feed(far, played, timemap.moved((match.lag - main.lag) / RATE))]
            if len(feeds) * far.channels <= MAX_FAR_CHANNELS and self.beats(
                replace(reading, feeds=feeds), reading, [path]
            ):
                reading = replace(reading, feeds=feeds)
        return reading

    def _stretch(self, played: Coarse, paths: list[Path]) -> float | None:
        """A ratio of rates that is worth trying, unless the echo was found to keep its lag."""
        heard = self._heard
        starts = [(0, 0), *[(played.frames // 2, heard.frames // 2)] * (heard.frames > EXCERPT)]
        if paths and len(matches := paths[0].matches) > 1:
            times, lags = np.array([(match.start, match.lag) for match in matches]).T
            half = len(matches) // 2
            slope = np.median((lags[half:] - lags[:-half]) / np.maximum(times[half:] - times[:-half], RATE))
            if abs(slope) < DRIFTING and np.ptp(lags) < APART:
                return None
            starts = [(times[0] - lags[0], times[0])]
        for pair in starts:
            excerpts = (
                each.samples(at, min(EXCERPT - 1, each.frames - at))
                for each, at in zip((played, heard), pair, strict=True)
            )
            if stretch := find_stretch(*excerpts):
                return stretch if abs(stretch - 1) * heard.frames > STEP else None
        return None

    def _trial(self, paths: list[Path], *readings: Reading) -> np.ndarray:
        """What the filter removes under each, in dB, in a few windows: amid each path, and at the ends of the first."""
        centres = [path.matches[len(path.matches) // 2].start for path in paths[:PEAKS]]
        centres += [paths[0].matches[end].start for end in (0, -1) if len(paths[0].matches) > WINDOW / RATE]
        last = max(0, self._heard.frames - WINDOW)
        starts = sorted({min(last, max(0, round(2 * centre / WINDOW - 1) * WINDOW // 2)) for centre in centres})
        return np.array([[self._removed_db(reading, start) for start in starts] for reading in readings])

    def _removed_db(self, reading: Reading, start: int) -> float:
        """The coarse signals pass for ones at the canceller's lowest rate, which halves every time and the cost."""
        heard = self._heard.signal()
        played = stacked([feed.timemap.warp(feed.coarse.signal(), heard) for feed in reading.feeds])

        def window(signal: Signal) -> Signal:
            read = signal.reader()
            return replace(
                signal, rate=MIN_SAMPLE_RATE, frames=WINDOW, open=lambda _: lambda at, n: read(start + at, n)
            )

        config = Config(suppress=False, max_delay_ms=reach_ms(reading.fitted(self._config)) * RATE / MIN_SAMPLE_RATE)
        mic = window(heard)
        before, after = (
            each.reader()(0, WINDOW).reshape(-1, TRIAL_FRAME).var(axis=1)
            for each in (mic, cancelled(mic, window(played), config, [Lesson(0, 0)]))
        )
        floor = FLOOR**2 * before.mean() + SILENCE**2
        return float(np.mean(10 * np.log10((before + floor) / (after + floor))))


def _explained(paths: list[Path]) -> float:
    """How much of the microphone the paths account for: by the best in each second, and a little for faint ones."""
    shares: dict[int, float] = {}
    for match in (match for path in paths for match in path.matches):
        shares[match.start] = max(match.share, shares.get(match.start, FLOOR))
    return sum(shares.values())
