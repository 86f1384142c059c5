"""The ways in which a far end may lie against its microphone. They compete by what a canceller then removes."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from aec.config import MAX_DELAY_MS, MAX_FAR_CHANNELS, MIN_SAMPLE_RATE, Config, reach_ms
from aec.dsp.gcc_phat import RATE, SILENCE
from aec.offline.alignment.cause import FLOOR
from aec.offline.alignment.coarse import Coarse
from aec.offline.alignment.paths import WINDOW, Path, main_route
from aec.offline.alignment.peaks import APART, PEAKS
from aec.offline.alignment.route import follow
from aec.offline.alignment.stretch import retimed
from aec.offline.alignment.timemap import TimeMap
from aec.offline.runner import Lesson, cancelled
from aec.offline.signal import Signal, stacked

# The far end is put only this far before its echo. It may carry the talker's own voice back, a round trip late, and
# if that came first too, the canceller would take the talker for its echo.
LEAD_S = 0.12
MARGIN_DB = 1  # by which a reading must do better than a simpler one
TRIAL_FRAME = RATE // 25


class Feed(NamedTuple):
    """Some channels of the reference, at the microphone's pace."""

    far: Signal
    coarse: Coarse  # the same, in mono
    timemap: TimeMap


@dataclass(frozen=True)
class Reading:
    """A hypothesis."""

    feeds: list[Feed]
    paths: list[Path]  # all that were found, in either direction
    stretch: float = 1  # by which the far end was resampled
    restarts_s: list[float] = field(default_factory=list)  # when the echo takes a new path
    wander_s: float = 0  # by how much the delay varies under the time map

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
        plain, reach = Reading([Feed(far, played, TimeMap())], paths), RATE * reach_ms(self._config) / 1000
        stretch, played, paths = retimed(played, self._heard, paths)
        aligned = replace(self._aligned(far.at(self._rate, stretch), played, paths), stretch=stretch)
        lag_s, *jumps = aligned.timemap.lags_s
        reaches_as_far = -LEAD_S <= lag_s <= 0 and not jumps and len(aligned.feeds) == stretch == 1
        # To remove the talker is no merit, so `plain` may not compete if it reaches a path that runs backwards.
        if reaches_as_far or any(-APART < path.lag < reach and not path.forward for path in plain.paths):
            return aligned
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
        pieces = zip(route, timemap.lags_s, strict=True)
        delays_s = [match.lag / RATE - lag_s for path, lag_s in pieces for match in path.matches]
        reach_s = reach_ms(self._config) / 1000
        trips_s = [(path.lag - back.lag) / RATE for path in route for back in paths if not back.forward]
        lead_s = min(LEAD_S, reach_s / 2, *(trip_s / 2 for trip_s in trips_s if trip_s > 0))
        timemap = timemap.moved(min(delays_s) - lead_s)
        if 0 < timemap.lags_s[0] < reach_s / 2 and all(path.forward for path in paths):  # it needs no offset
            timemap = timemap.moved(-timemap.lags_s[0])
        reading = Reading([Feed(far, played, timemap)], paths, 1, restarts_s, max(delays_s) - min(delays_s))
        times, lags = np.array([(match.start, match.lag) for path in route for match in path.matches]).T
        for path in [path for path in paths if path.forward and path not in route][:PEAKS]:
            start, _, lag, *_ = path.matches[0]
            main = lags[np.abs(times - start).argmin()]
            one, other = (played.samples(start - each, RATE) for each in (lag, main))
            # It needs none if the far end only repeats itself, or if the canceller reaches it.
            if np.var(one - other) < np.var(one) / 2 or 0 < lag - main < RATE * (reach_s + timemap.lags_s[0]) - lags[0]:
                continue
            more = replace(reading, feeds=[*reading.feeds, Feed(far, played, timemap.moved((lag - main) / RATE))])
            if len(more.feeds) * far.channels <= MAX_FAR_CHANNELS and self.beats(more, reading, [path]):
                reading = more
        return reading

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
        far, mic = (Signal.of_array(each.reader()(start, WINDOW), MIN_SAMPLE_RATE) for each in (played, heard))
        config = Config(suppress=False, max_delay_ms=reach_ms(reading.fitted(self._config)) * RATE / MIN_SAMPLE_RATE)
        out = cancelled(mic, far, config, [Lesson(0, 0)])
        before, after = (each.reader()(0, WINDOW).reshape(-1, TRIAL_FRAME).var(axis=1) for each in (mic, out))
        floor = FLOOR**2 * before.mean() + SILENCE**2
        return float(np.mean(10 * np.log10((before + floor) / (after + floor))))
