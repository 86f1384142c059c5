"""Who is heard in whose track, from what each pair of tracks shares."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from aec.offline.alignment.timemap import TimeMap
from aec.offline.tracks.analysis.moments import MIN_MOMENTS, SHARED, reversed_moments
from aec.offline.tracks.analysis.order import APART_S, LATENCY_S, Source
from aec.offline.tracks.analysis.track import MOMENT, Track
from aec.offline.tracks.bands import FRAME_RATE, nearest, neighbours, to_power, widened

MOST, NEARLY_ALL = 0.8, 0.95  # of a track's moments, or of a source's
GATED_DB = -20  # the least bleed that a mask allows for, between two voices of one level
RETURN = 8  # moments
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
        """From the second track's time to the first's. A lag that soon returns has not jumped, but has a reflection."""
        moments = _joined(self.sources)
        moments = moments[np.argsort(moments["time_s"] + moments["lag_s"])]
        times_s, lags_s = (moments["time_s"] + moments["lag_s"]), moments["lag_s"] - self.drift * moments["time_s"]
        starts_s, pieces = [0.0], [[lags_s[0]]]
        for index in range(1, len(lags_s)):
            same = np.abs(lags_s[index : index + RETURN] - pieces[-1][0]) < APART_S / 2
            if same[0]:
                pieces[-1].append(lags_s[index])
            elif not same.any():
                starts_s.append(float(times_s[index - 1] + times_s[index]) / 2)
                pieces.append([lags_s[index]])
        return TimeMap(tuple(starts_s), tuple(float(np.median(each)) for each in pieces), 1 + self.drift)


class Link:
    """The speaker of the track `source` is heard in the track `target`, or may be.

    Attributes:
        sure_s, unsure_s: The target's times at which it holds that speaker, and sound that may be either track's.
        fills_source, fills_target: In which moments of each track that speaker is plainly the main sound.
        gain_db: From the source's level to the target's, as it usually is.
        level_db: How loud that speaker is in the target, against the target's loud passages.
        time_map: From the target's time to the source's.
    """

    def __init__(self, tracks: list[Track], pair: Pair) -> None:
        self.source, self.target, self.pair = pair.first, pair.second, pair
        source, target = tracks[pair.first], tracks[pair.second]
        sure, unsure = (_joined(each for each in pair.sources if each.leader == leader) for leader in (1, 0))
        self.sure_s, self.unsure_s = (np.sort(each["time_s"] + each["lag_s"]) for each in (sure, unsure))
        self.time_map = pair.time_map()
        # Where someone talks over the source, the gain seems too high. There the peak is low, so take the high ones.
        pure = _purest(pair.sources, 1)
        plain = _purest([each for each in pair.sources if each.leader], MOST)
        self.fills_source = _flags(source, reversed_moments(plain))
        self.fills_target = _flags(target, plain)
        self.gain_db = float(np.median(pure["gain_db"]))
        balance_db = 10 * math.log10(target.speech_level / source.speech_level)
        self.level_db = self.gain_db - balance_db
        # A gate hides the bleed from most moments, but lets it in whenever the target's own speaker talks.
        gains_db = np.maximum(neighbours(pure["gain_db"], 1, 1).max(axis=0), balance_db + GATED_DB)
        self._times_s, self._gains = pure["time_s"], to_power(gains_db)
        self._colour = _colour(source, target, pure[:: 1 + len(pure) // FITTED])

    def gains(self, source_s: np.ndarray) -> np.ndarray:
        """Of each band's power at these times. They follow a speaker who leans away, and a gate."""
        # Sound that may be either track's, such as a jingle in both, says nothing of other times.
        near = np.abs(self._times_s[nearest(self._times_s, source_s)] - source_s) < LATENCY_S
        gains = np.interp(source_s, self._times_s, self._gains) * (near | bool(len(self.sure_s)))
        return np.outer(gains.astype(np.float32), self._colour)


def resolve(tracks: list[Track], pairs: list[Pair]) -> tuple[list[Link], dict[int, list[Pair]]]:
    """The links, and the tracks that only repeat others, each with those others. Such a track is nobody's source."""
    directed = [*pairs, *(pair.reversed() for pair in pairs)]
    copies: dict[int, list[Pair]] = {}
    # A mix repeats more tracks than each of those does. Of two recordings of one microphone, the better one stays.
    repeated = [sum(p.second == n and any(s.straight for s in p.sources) for p in directed) for n in range(len(tracks))]
    for number in sorted(range(len(tracks)), key=lambda n: (-repeated[n], tracks[n].signal.rate, -n)):
        if originals := _originals(tracks, directed, number):
            copies[number] = originals
            within = {(each.first, number) for each in originals}
            directed = [pair for pair in directed if pair.first != number and (pair.first, pair.second) not in within]
    heard: list[dict[int, np.ndarray]] = [{} for _ in tracks]
    for pair in directed:
        heard[pair.second][pair.first] = _covered(tracks[pair.second], (s for s in pair.sources if s.leader > 0))
    direct = (pair._replace(sources=_direct(tracks[pair.first], pair, heard[pair.first])) for pair in directed)
    return [Link(tracks, pair) for pair in direct if pair.sources], copies


def _originals(tracks: list[Track], directed: list[Pair], number: int) -> list[Pair]:
    """What a track holds whole and straight of others, if it has next to nothing else of its own."""

    def share(number: int, sources: list[Source]) -> float:
        track, inward = tracks[number], (each for pair in directed if pair.second == number for each in pair.sources)
        own = track.loud() & ~_covered(track, (each for each in inward if each.leader > 0 and not each.straight))
        return float(_covered(track, sources)[own].sum() / max(1, own.sum()))

    whole = []
    for pair in (pair for pair in directed if pair.second == number):
        straight = pair._replace(sources=[each for each in pair.sources if each.straight])
        echoes = _joined(each for each in pair.sources if each.leader > 0 and not each.straight)
        if len(echoes) < (1 - MOST) * len(_joined(straight.sources)):
            whole += [straight] * (share(pair.first, straight.reversed().sources) > MOST)
    least = MOST if len(whole) > 1 else NEARLY_ALL  # beside one who talks most of the time, there may be another
    return whole if share(number, [each for pair in whole for each in pair.sources]) > least else []


def _direct(first: Track, pair: Pair, heard: dict[int, np.ndarray]) -> list[Source]:
    """The sources that may be the first track's speaker: two tracks also share whoever else both of them hear."""
    others = [flags for source, flags in heard.items() if source != pair.second]
    third, sources = np.any([np.zeros(len(first.levels)), *others], axis=0), []
    for source in pair.sources:
        relayed = third[first.moments_at(source.moments["time_s"])]
        if source.leader >= 0 and relayed.mean() < MOST and (~relayed).sum() >= MIN_MOMENTS:
            sources.append(source._replace(moments=source.moments[~relayed]))
    return sources


def _covered(second: Track, sources: Iterable[Source]) -> np.ndarray:
    """Which of the second track's moments hold one of the sources, or are next to one that does."""
    return widened(_flags(second, _joined(sources)), 1, 1)


def _flags(second: Track, moments: np.ndarray) -> np.ndarray:
    flags = np.zeros(len(second.levels), bool)
    flags[second.moments_at(moments["time_s"] + moments["lag_s"])] = True
    return flags


def _joined(sources: Iterable[Source]) -> np.ndarray:
    return np.sort(np.concatenate([np.zeros(0, SHARED), *(each.moments for each in sources)]), order="time_s")


def _purest(sources: list[Source], share: float) -> np.ndarray:
    """The moments with at least that share of their source's median score."""
    chosen = (each.moments["score"] >= share * np.median(each.moments["score"]) for each in sources)
    return _joined(each._replace(moments=each.moments[kept]) for each, kept in zip(sources, chosen, strict=True))


def _colour(source: Track, target: Track, moments: np.ndarray) -> np.ndarray:
    """Each band's gain, over that of the moments. In a band where the source never sounds, it is 1."""
    played, heard = (
        np.array([track.spectrum.read(round(at_s * FRAME_RATE) - MOMENT // 2, MOMENT).mean(axis=0) for at_s in times_s])
        for track, times_s in ((source, moments["time_s"]), (target, moments["time_s"] + moments["lag_s"]))
    )
    played, heard = np.maximum(played - source.noise, 0) * to_power(moments["gain_db"])[:, None], heard - target.noise
    # Each moment counts alike, so that a word of the target's own speaker cannot outweigh the rest.
    weights = 1 / (played + np.maximum(heard, 0) + 3 * target.noise)
    return (np.maximum((weights * heard).sum(axis=0), 0) + 0.5) / ((weights * played).sum(axis=0) + 0.5)
