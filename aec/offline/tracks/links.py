"""Who is heard in whose track, from what each pair of tracks shares."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from aec.offline.alignment.timemap import TimeMap
from aec.offline.tracks.bands import FRAME_RATE, neighbours, to_power, widened
from aec.offline.tracks.moments import SHARED, reversed_moments
from aec.offline.tracks.order import APART_S, Source, sources_of
from aec.offline.tracks.search import MIN_MOMENTS, find_shared
from aec.offline.tracks.track import MOMENT, Track

MOST = 0.8  # of a track's moments, or of a source's
FITTED = 100  # moments, from which a link's colour is measured


class Pair(NamedTuple):
    """What two tracks share, as seen from the first."""

    first: int
    second: int
    sources: list[Source]
    drift: float

    def reversed(self) -> "Pair":
        sources = [Source(reversed_moments(each.moments), -each.leader, each.straight) for each in self.sources]
        return Pair(self.second, self.first, sources, -self.drift)

    def time_map(self) -> TimeMap:
        """From the second track's time to the first's. The nearest moment counts, as a lag may jump."""
        moments = _joined(self.sources)
        moments = moments[np.argsort(moments["time_s"] + moments["lag_s"])]
        times_s, lags_s = (moments["time_s"] + moments["lag_s"]), moments["lag_s"] - self.drift * moments["time_s"]
        pieces = {0.0: float(lags_s[0])}
        for start_s, lag_s in zip(((times_s[:-1] + times_s[1:]) / 2).tolist(), lags_s[1:].tolist(), strict=True):
            if abs(lag_s - next(reversed(pieces.values()))) > APART_S:
                pieces[start_s] = lag_s
        return TimeMap(tuple(pieces), tuple(pieces.values()), 1 + self.drift)


class Link:
    """The speaker of the track `source` is heard in the track `target`, or may be.

    Attributes:
        sure_s, unsure_s: The target's times at which it holds that speaker, and sound that may be either track's.
        gain_db: From the source's level to the target's, as it usually is.
        time_map: From the target's time to the source's.
    """

    def __init__(self, tracks: list[Track], pair: Pair) -> None:
        self.source, self.target, self.pair = pair.first, pair.second, pair
        sure, unsure = (_joined(each for each in pair.sources if each.leader == leader) for leader in (1, 0))
        self.sure_s, self.unsure_s = (np.sort(each["time_s"] + each["lag_s"]) for each in (sure, unsure))
        self.time_map = pair.time_map()
        # Where someone talks over the source, the gain seems too high. There the peak is low, so take the high ones.
        pure = _joined(each._replace(moments=_purest(each.moments)) for each in pair.sources)
        self.gain_db = float(np.median(pure["gain_db"]))
        self._times_s, self._gains = pure["time_s"], to_power(neighbours(pure["gain_db"], 1, 1).max(axis=0))
        self._colour = _colour(tracks[self.source], tracks[self.target], pure[:: 1 + len(pure) // FITTED])

    def gains(self, source_s: np.ndarray) -> np.ndarray:
        """Of each band's power at these times. They follow a speaker who leans away, and a gate."""
        return np.outer(np.interp(source_s, self._times_s, self._gains).astype(np.float32), self._colour)


def compare(tracks: list[Track], first: int, second: int) -> Pair:
    ends = tracks[first], tracks[second]
    return Pair(first, second, *sources_of(*ends, find_shared(*ends)))


def resolve(tracks: list[Track], pairs: list[Pair]) -> tuple[list[Link], dict[int, list[Pair]]]:
    """The links, and the tracks that only repeat others, each with those others. Such a track has no links."""
    directed = [*pairs, *(pair.reversed() for pair in pairs)]
    copies: dict[int, list[Pair]] = {}
    # A mix repeats more tracks than each of those does. Of two recordings of one microphone, the better one stays.
    repeated = [sum(p.second == n and any(s.straight for s in p.sources) for p in directed) for n in range(len(tracks))]
    for number in sorted(range(len(tracks)), key=lambda n: (-repeated[n], tracks[n].signal.rate, -n)):
        if originals := _originals(tracks, directed, number):
            copies[number] = originals
            directed = [pair for pair in directed if number not in (pair.first, pair.second)]
    heard = np.array([{} for _ in tracks])
    for pair in directed:
        heard[pair.second][pair.first] = _covered(tracks[pair.second], (s for s in pair.sources if s.leader > 0))
    direct = (pair._replace(sources=_direct(tracks, pair, heard)) for pair in directed)
    return [Link(tracks, pair) for pair in direct if pair.sources], copies


def _originals(tracks: list[Track], directed: list[Pair], number: int) -> list[Pair]:
    """What a track holds whole and straight of others, if it has next to nothing else of its own."""

    def is_made_of(number: int, sources: list[Source]) -> bool:
        track, inward = tracks[number], (each for pair in directed if pair.second == number for each in pair.sources)
        own = track.loud() & ~_covered(track, (each for each in inward if each.leader > 0 and not each.straight))
        return bool(_covered(track, sources)[own].sum() > MOST * own.sum())

    inward = [
        pair._replace(sources=[s for s in pair.sources if s.straight]) for pair in directed if pair.second == number
    ]
    whole = [pair for pair in inward if pair.sources and is_made_of(pair.first, pair.reversed().sources)]
    return whole if whole and is_made_of(number, [each for pair in whole for each in pair.sources]) else []


def _direct(tracks: list[Track], pair: Pair, heard: np.ndarray) -> list[Source]:
    """The sources that may be the first track's speaker: two tracks also share whoever else both of them hear."""

    def third(number: int, times_s: np.ndarray) -> np.ndarray:
        others = (flags for source, flags in heard[number].items() if source not in (pair.first, pair.second))
        return sum((flags[tracks[number].moments_at(times_s)] for flags in others), np.zeros(len(times_s))) > 0

    sources = []
    for source in pair.sources:
        times_s, lags_s = source.moments["time_s"], source.moments["lag_s"]
        relayed = third(pair.first, times_s) | third(pair.second, times_s + lags_s) & (source.leader == 0)
        if source.leader >= 0 and relayed.mean() < MOST and (~relayed).sum() >= MIN_MOMENTS:
            sources.append(source._replace(moments=source.moments[~relayed]))
    return sources


def _covered(second: Track, sources: Iterable[Source]) -> np.ndarray:
    """Which of the second track's moments hold one of the sources, or are next to one that does."""
    flags, moments = np.zeros(len(second.levels), bool), _joined(sources)
    flags[second.moments_at(moments["time_s"] + moments["lag_s"])] = True
    return widened(flags, 1, 1)


def _joined(sources: Iterable[Source]) -> np.ndarray:
    return np.sort(np.concatenate([np.zeros(0, SHARED), *(each.moments for each in sources)]), order="time_s")


def _purest(moments: np.ndarray) -> np.ndarray:
    return moments[moments["score"] >= np.median(moments["score"])]


def _colour(source: Track, target: Track, moments: np.ndarray) -> np.ndarray:
    """Each band's gain, over that of the moments. In a band where the source never sounds, it is 1."""
    played, heard = (
        np.array([track.powers(round(at_s * FRAME_RATE) - MOMENT // 2, MOMENT).mean(axis=0) for at_s in times_s])
        for track, times_s in ((source, moments["time_s"]), (target, moments["time_s"] + moments["lag_s"]))
    )
    played, heard = np.maximum(played - source.noise, 0) * to_power(moments["gain_db"])[:, None], heard - target.noise
    # Each moment counts alike, so that a word of the target's own speaker cannot outweigh the rest.
    weights = 1 / (played + np.maximum(heard, 0) + 3 * target.noise)
    return (np.maximum((weights * heard).sum(axis=0), 0) + 0.5) / ((weights * played).sum(axis=0) + 0.5)
