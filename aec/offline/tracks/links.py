"""Who is heard in whose track.

Neither a lag's sign nor a level says which of two tracks holds the original, as their starts and gains are unknown.
But the ratio of the two levels clusters by speaker, and each track's own speaker gives the extreme that favours it.
Where only one cluster shows, the copy is the track that is more reverberant, and never lacks the other's sound.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from aec.offline.alignment import correlation
from aec.offline.tracks.bands import FRAME_RATE, SPEECH, quantile_where, to_db, to_power
from aec.offline.tracks.lags import WINDOW, Match, Route, find_routes, probe_lag
from aec.offline.tracks.levels import Levels

SEGMENT = 16  # frames that are judged together
MIN_SIMILARITY = 0.35  # of two tracks' flux in a segment that they share; unrelated speech gives 0 +- 0.12
AUDIBLE_DB = 6  # over the noise floor
MIN_BANDS = 4
MIN_SEGMENTS, PLENTY = 2, 10
CLUSTER_DB = 3  # on each side of a cluster's centre
TAIL_DB = 12
MIN_SEPARATION_DB = 6  # between the clusters of two speakers
MISSING_DB = 10  # a copy that is this much weaker than predicted is not there
FEW_MISSING, MAX_MISSING = 0.1, 0.25  # the share of a source's speech that may be so
NEARBY = 10 * FRAME_RATE  # frames around the evidence in which a copy must be there: headphones go on and off
PROBES = 32
MAX_REVERSED = 0.1  # the share of them that may point the other way
CAUSALITY_DB = 1.5  # clear of chance
MAX_RELAYED = 0.6  # the share of a link's evidence that may be a third speaker's
ROOM_ROUND_TRIP = 0.1 * FRAME_RATE
FITTED_SEGMENTS = 200


@dataclass(frozen=True)
class Link:
    """The speaker of the track `source` is heard in the track `target`. Times and lags are in frames.

    Attributes:
        times, lags: At these times of the target, it is this much later than the source.
        evidence: The target's times at which it holds only that speaker.
        gain_db: From the source's level to the target's, over the speech bands.
        band_gains_db: The same for each band.
        certain: If not, the link only keeps that speaker out of the target's reference, and is not cancelled.
    """

    source: int
    target: int
    times: np.ndarray
    lags: np.ndarray
    evidence: np.ndarray
    gain_db: float
    band_gains_db: np.ndarray
    certain: bool = True

    def lag_at(self, times: np.ndarray) -> np.ndarray:
        """The nearest that was measured, as a lag may jump."""
        return self.lags[np.searchsorted((self.times[1:] + self.times[:-1]) / 2, times)]

    def source_times(self, times: np.ndarray) -> np.ndarray:
        return times - self.lag_at(times)


class Doubt(NamedTuple):
    """Two tracks share sound at these times of each, but it does not show whose it is."""

    tracks: tuple[int, int]
    times: tuple[np.ndarray, np.ndarray]


class Segments(NamedTuple):
    """A route seen from one end. Each field has a value for each segment."""

    source_start: np.ndarray
    target_start: np.ndarray
    lag: np.ndarray
    path: np.ndarray  # which of the route's
    similarity: np.ndarray
    gain_db: np.ndarray  # the median of the bands that are audible in both, or NaN
    source_db: np.ndarray
    target_db: np.ndarray

    def reversed(self) -> "Segments":
        starts, levels = (self.target_start, self.source_start), (self.target_db, self.source_db)
        return Segments(*starts, -self.lag, self.path, self.similarity, -self.gain_db, *levels)


class Hypothesis(NamedTuple):
    """That the segments' cluster of lowest gain is the source's own speaker."""

    link: Link
    missing: float  # the share of the source's speech that the target lacks
    causality_db: np.ndarray  # of each probe: positive if the target is the more reverberant
    depth_db: float  # how much further that sound is under the target's speech level than under the source's

    @property
    def possible(self) -> bool:
        return bool(np.median(self.causality_db) > -CAUSALITY_DB and self.missing <= MAX_MISSING)

    @property
    def proven(self) -> bool:
        """A second cluster alone is no proof, as a change of volume makes one too."""
        reverberant = bool(np.median(self.causality_db) > CAUSALITY_DB)
        if len(self.link.evidence) < PLENTY:
            return reverberant and self.missing <= FEW_MISSING
        return reverberant or self.depth_db > MIN_SEPARATION_DB


def compare(tracks: list[Levels], first: int, second: int) -> tuple[list[Link], list[Doubt]]:
    """The links that two tracks suggest. Some may stem from a third speaker, which `resolve` sorts out."""
    links, doubts = [], []
    for route in find_routes(tracks[first], tracks[second]):
        segments = _segments(tracks[first], tracks[second], route)
        shared = (segments.similarity >= MIN_SIMILARITY) & np.isfinite(segments.gain_db)
        if both := _hypotheses(tracks, first, second, segments, shared):
            links += (chosen := _choose(*both))
            if not chosen:
                doubts.append(Doubt((first, second), (segments.source_start[shared], segments.target_start[shared])))
    return links, doubts


def resolve(links: list[Link], doubts: list[Doubt]) -> tuple[list[Link], list[Doubt]]:
    """Drop what two tracks share only because both hear a third speaker, and keep one link for each direction."""

    def relayed(track: int, times: np.ndarray, partner: int) -> bool:
        heard = [link.evidence for link in links if link.certain and link.target == track and link.source != partner]
        return bool(heard) and _near(times, np.concatenate(heard), 2 * SEGMENT).mean() > MAX_RELAYED

    direct = [link for link in links if not relayed(link.source, link.source_times(link.evidence), link.target)]
    best = {
        (link.target, link.source): link for link in sorted(direct, key=lambda link: (link.certain, len(link.evidence)))
    }
    linked = {frozenset(pair) for pair in best}
    open_doubts = {
        doubt.tracks: doubt
        for doubt in doubts
        if frozenset(doubt.tracks) not in linked and not relayed(doubt.tracks[0], doubt.times[0], doubt.tracks[1])
    }
    return [best[pair] for pair in sorted(best)], list(open_doubts.values())


def crosses_a_room(link: Link, links: list[Link]) -> bool:
    """Whether there is a link back, and the two together are too quick for a call."""
    return any(
        abs(np.median(link.lags + back.lag_at(link.times - link.lags))) <= ROOM_ROUND_TRIP
        for back in links
        if (back.source, back.target) == (link.target, link.source)
    )


def _choose(forward: Hypothesis, backward: Hypothesis) -> list[Link]:
    """To take an original for a copy would remove a speaker from their own track, so in doubt choose neither."""
    if -(forward.link.gain_db + backward.link.gain_db) >= MIN_SEPARATION_DB:
        possible = [each for each in (forward, backward) if each.possible]
        if any(each.proven for each in possible):
            return [replace(each.link, certain=each.proven) for each in possible]
    for one, other in (forward, backward), (backward, forward):
        complete = one.possible and one.missing <= FEW_MISSING and other.missing > one.missing + FEW_MISSING
        reverberant = np.median(one.causality_db) > CAUSALITY_DB > -CAUSALITY_DB > np.median(other.causality_db)
        # Two microphones that hear both speakers alike give one cluster, with probes that point both ways.
        agreed = np.mean(one.causality_db < -max(2 * CAUSALITY_DB, np.median(one.causality_db) / 2)) < MAX_REVERSED
        if complete or (agreed and (reverberant or one.depth_db > MISSING_DB)):
            return [one.link]
    return []


def _segments(first: Levels, second: Levels, route: Route) -> Segments:
    rows = []
    matches = sorted((match, number) for number, path in enumerate(route) for match in path)
    frames = np.array([match.frame for match, _ in matches])
    for start in range(0, first.bands.frames, WINDOW):
        distances = np.abs(frames - start - WINDOW // 2)
        match, number = matches[distances.argmin()]
        if distances.min() <= 3 * NEARBY:
            rows.append(_window(first, second, start, match, number))
    return Segments(*map(np.concatenate, zip(*rows, strict=True)))


def _window(first: Levels, second: Levels, start: int, match: Match, path: int) -> Segments:
    ends = (first, start), (second, start + round(match.lag))
    x, y = (track.flux(at, WINDOW).reshape(WINDOW // SEGMENT, -1) for track, at in ends)
    similarity = (x * y).sum(axis=1) / (np.sqrt((x * x).sum(axis=1) * (y * y).sum(axis=1)) + 1)
    powers = [_powers(track, at, WINDOW)[:, SPEECH] for track, at in ends]
    noises = [to_power(track.noise_db[SPEECH]) for track, _ in ends]
    audible = (powers[0] > noises[0] * to_power(AUDIBLE_DB)) & (powers[1] > noises[1] * to_power(AUDIBLE_DB))
    source_db, target_db = (to_db(np.maximum(power - noise, 0)) for power, noise in zip(powers, noises, strict=True))
    gain_db = quantile_where(target_db - source_db, audible & (audible.sum(axis=1) >= MIN_BANDS)[:, None], 0.5, np.nan)
    starts = [at + np.arange(0, WINDOW, SEGMENT) for _, at in ends]
    totals = [to_db(power.sum(axis=1)) for power in powers]
    inside = (starts[0] < first.bands.frames) & (starts[1] >= 0) & (starts[1] < second.bands.frames)
    fields = *starts, np.full(len(gain_db), match.lag), np.full(len(gain_db), path), similarity, gain_db, *totals
    return Segments(*(field[inside] for field in fields))


def _powers(track: Levels, start: int, count: int) -> np.ndarray:
    """Of each segment and band."""
    return to_power(track.bands.read(start, count)).reshape(count // SEGMENT, SEGMENT, -1).mean(axis=1)


def _hypotheses(
    tracks: list[Levels], first: int, second: int, segments: Segments, shared: np.ndarray
) -> list[Hypothesis]:
    """One for each direction, or none. A few stray segments give way to the other direction's cluster."""
    ends = (first, second, segments), (second, first, segments.reversed())
    both = [each for end in ends if (each := _hypothesis(tracks, *end, shared))]
    if len(both) < 2:
        return []
    for number, (one, other) in enumerate([both, both[::-1]]):
        if len(one.link.evidence) < min(PLENTY, len(other.link.evidence)) and not one.proven:
            cluster = np.abs(ends[number][2].gain_db + other.link.gain_db) <= CLUSTER_DB
            both[number] = _hypothesis(tracks, *ends[number], shared & cluster) or one
    return both


def _hypothesis(
    tracks: list[Levels], source: int, target: int, segments: Segments, shared: np.ndarray
) -> Hypothesis | None:
    clusters = [
        np.flatnonzero(shared & (np.abs(segments.gain_db - mode) <= CLUSTER_DB))
        for mode in _lowest_modes(segments.gain_db[shared])
    ]
    if not clusters:
        return None
    members, causality_db = clusters[0], _causality_db(tracks[source], tracks[target], segments, clusters[0])
    # A small cluster beside a large one is only its tail, unless the large one is plainly another speaker's.
    if len(largest := max(clusters, key=len)) > 2 * len(members):
        its_causality_db = _causality_db(tracks[source], tracks[target], segments, largest)
        if np.median(its_causality_db) > np.median(causality_db) / 2:
            members, causality_db = largest, its_causality_db
    gain_db = float(np.median(segments.gain_db[members]))
    evidence, source_db, target_db = segments.target_start[members], segments.source_db, segments.target_db
    # Other speakers' lags differ a little, so they only serve to follow the drift while this one is long silent.
    followed = np.isin(segments.path, segments.path[members]) & ~_near(segments.target_start, evidence, 3 * NEARBY)
    followed[members] = True
    times, firsts = np.unique(segments.target_start[followed], return_index=True)
    band_gains_db = _band_gains_db(tracks[source], tracks[target], segments, members, gain_db)
    link = Link(source, target, times, segments.lag[followed][firsts], evidence, gain_db, band_gains_db)

    loud = (source_db >= np.quantile(source_db[members], 0.25)) & _near(segments.target_start, evidence, NEARBY)
    lacking = target_db - source_db < np.median((target_db - source_db)[members]) - MISSING_DB
    depths_db = (tracks[target].speech_db - target_db) - (tracks[source].speech_db - source_db)
    return Hypothesis(link, float(lacking[loud].mean()), causality_db, float(np.median(depths_db[members])))


def _lowest_modes(values: np.ndarray) -> np.ndarray:
    """The lowest peak of their density that more than one value makes, and those within `TAIL_DB` of it."""
    if len(values) < MIN_SEGMENTS:
        return np.empty(0)
    grid = np.arange(values.min() - 1, values.max() + 1.5, 0.5)
    density = np.array([np.exp(-np.square((values - level) / CLUSTER_DB)).sum() for level in grid])
    rises = np.diff(density, prepend=0, append=0) > 0
    modes = grid[rises[:-1] & ~rises[1:] & (density >= 0.75 * MIN_SEGMENTS)]
    return modes[modes <= modes.min(initial=np.inf) + TAIL_DB]


def _band_gains_db(
    source: Levels, target: Levels, segments: Segments, members: np.ndarray, gain_db: float
) -> np.ndarray:
    """A band in which the source never sounds gets `gain_db`."""
    some = members[:: 1 + len(members) // FITTED_SEGMENTS]
    played, heard = (
        np.concatenate([_powers(track, start, SEGMENT) for start in starts[some]]) - to_power(track.noise_db)
        for track, starts in ((source, segments.source_start), (target, segments.target_start))
    )
    # Each segment counts alike, so that a word of the target's own speaker cannot outweigh the rest.
    weights = 1 / (np.maximum(played, 0) * to_power(gain_db) + np.maximum(heard, 0) + 3 * to_power(target.noise_db))
    prior = to_power(source.noise_db) * weights.mean(axis=0)
    heard_sum, played_sum = (np.maximum((weights * power).sum(axis=0), 0) for power in (heard, played))
    return to_db((heard_sum + prior * to_power(gain_db)) / (played_sum + prior)).astype(np.float32)


def _causality_db(source: Levels, target: Levels, segments: Segments, members: np.ndarray) -> np.ndarray:
    """Of a second around each of some members, or a single 0 if the waveforms match in none."""
    found = []
    for index in members[:: 1 + len(members) // PROBES]:
        if place := probe_lag(source, target, segments.target_start[index] + SEGMENT / 2, segments.lag[index], 1):
            start, lag = place
            heard = target.waveform.read(start, correlation.RATE)[:, 0]
            found.append(correlation.causality_db(heard, source.waveform.read(start - lag, correlation.RATE)[:, 0]))
    return np.array(found or [0.0])


def _near(times: np.ndarray, others: np.ndarray, reach: float) -> np.ndarray:
    """Which of `times` have one of `others` within `reach`."""
    others = np.sort(others)
    return np.searchsorted(others, times + reach, "right") > np.searchsorted(others, times - reach)
