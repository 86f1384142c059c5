"""Which of two tracks heard a sound first.

The tracks' starts and gains are unknown, so neither a lag's sign nor a level says that. Each source of sound has a lag
of its own, though, which hardly changes when someone leans away, a gate closes or music plays. So the shared moments
are grouped by lag, and a few physical facts then vote on each group, from -1 for the second track to 1 for the first.
"""

from typing import NamedTuple

import numpy as np

from aec.dsp.gcc_phat import RATE
from aec.offline.alignment.cause import CLEAR_DB, Evidence, evidence
from aec.offline.alignment.paths import WINDOW
from aec.offline.tracks.analysis.moments import MIN_MOMENTS, REACH_S, SAME_LAG_S, SIZE
from aec.offline.tracks.analysis.track import Track
from aec.offline.tracks.bands import nearest

PAUSE_S = 60  # over which a lag is followed and compared
LATENCY_S = 1.5  # the longest that a call takes. Further lags are offsets, or repeats as of a jingle
APART_S = 0.005  # the lags of two people differ by this much at least, unless they sit very close
CONTRAST_DB = 2, 8  # between the gains of two sources: from what one source varies by, to what none does
LEAST_DRIFT = 1e-5  # that is worth resampling for. The canceller follows less by itself
PLENTY = 20  # moments
SURE_DB = 3 * CLEAR_DB
WEAK_VOTE, MIN_VOTES = 0.5, 0.3
STRAIGHT_SCORE = 15  # which a copy reaches in spite of a codec, and a loudspeaker's echo does not


class Source(NamedTuple):
    """The moments of one lag, as a person who sits still gives."""

    moments: np.ndarray
    leader: int  # 1 if the first track heard it first, -1 if the second did, and 0 if nothing shows that
    straight: bool  # no room lies between the two, as in a mix or a second recording of one microphone


def sources_of(first: Track, second: Track, moments: np.ndarray) -> tuple[list[Source], float]:
    """And the drift: by how much the lag grows in a second."""
    drift, together = _drift(moments), first.starts_with(second)
    paths = [moments[members] for members in _paths(moments["time_s"], moments["lag_s"] - drift * moments["time_s"])]
    sources, instant = [], []
    for path in paths:
        room, whole = np.clip(np.array(_evidence(first, second, path)) / SURE_DB, -1, 1)
        # Tracks of one length most likely started together, and then the lag's sign counts too.
        lag_s = np.median(path["lag_s"])
        clock = np.clip(lag_s / SAME_LAG_S, -1, 1) * (together and abs(lag_s) < LATENCY_S)
        # Where sound runs both ways, as a rank shows, each track lacks some of the other's, whoever is the source.
        rank = _rank(path, paths, drift)
        votes = (room + rank) * np.sqrt(min(1, len(path) / PLENTY)) + WEAK_VOTE * (whole * (1 - abs(rank)) + clock)
        # A mix may add a room from another of its tracks, but no sound crosses one in no time.
        instant.append(together and abs(lag_s) < 1 / RATE)
        straight = (instant[-1] or abs(room) < MIN_VOTES) and np.quantile(path["score"], 0.75) > STRAIGHT_SCORE
        sources.append(Source(path, int(np.sign(votes) * (abs(votes) >= MIN_VOTES)), bool(straight)))
    straights = [each.moments for each in sources if each.straight]
    if straights and np.mean([abs(_rank(path, straights, drift)) for path in straights]) >= MIN_VOTES:
        # Two people in a studio are dry too, but they rank apart.
        sources = [each._replace(straight=each.straight and now) for each, now in zip(sources, instant, strict=True)]
    return [each._replace(leader=each.leader or _by_others(each, sources)) for each in sources], drift


def _by_others(source: Source, sources: list[Source]) -> int:
    """For a source that shows too little by itself, what the others say, if they agree."""
    moments, votes = source.moments, set()
    for other, leader, _ in sources:
        later_s = leader * (np.median(other["lag_s"]) - np.median(moments["lag_s"]))
        if other["time_s"][0] < moments["time_s"][-1] and moments["time_s"][0] < other["time_s"][-1]:
            votes.add(-leader * (REACH_S < later_s < 2 * LATENCY_S))  # the way back of a call
        elif abs(np.median(other["gain_db"]) - np.median(moments["gain_db"])) < 2 * CONTRAST_DB[0]:
            votes.add(leader * (not source.straight))  # the same person, after a jump
    return int(sum(votes))


def _drift(moments: np.ndarray) -> float:
    """The median slope between moments a few apart, as most of those are of one source, or 0 if it may be chance."""
    ends = np.hstack([[moments[apart:], moments[:-apart]] for apart in MIN_MOMENTS * np.array([1, 2, 4])])
    rises, spans = (ends[0][name] - ends[1][name] for name in ("lag_s", "time_s"))
    if not len(slopes := (rises / spans)[np.abs(rises) <= 2 * SAME_LAG_S]):
        return 0.0
    low, median, high = np.quantile(slopes, [0.25, 0.5, 0.75])
    return float(median) * bool(abs(median) > max(LEAST_DRIFT, 3 * (high - low) / np.sqrt(len(slopes))))


def _paths(times_s: np.ndarray, lags_s: np.ndarray) -> list[list[int]]:
    """The indices of the moments that keep to one lag."""
    paths: list[list[int]] = []
    recent: list[tuple[float, float, list[int]]] = []  # a path's lag, its last time, and the path
    for index, (time_s, lag_s) in enumerate(zip(times_s.tolist(), lags_s.tolist(), strict=True)):
        recent = sorted((each for each in recent if time_s - each[1] <= PAUSE_S), key=lambda each: abs(each[0] - lag_s))
        if not recent or abs(recent[0][0] - lag_s) > SAME_LAG_S / 2:
            paths.append([])
            recent.insert(0, (lag_s, time_s, paths[-1]))
        mean_s, _, path = recent[0]
        path.append(index)
        recent[0] = mean_s + (lag_s - mean_s) / min(len(path), 8), time_s, path
    return [path for path in paths if len(path) >= MIN_MOMENTS]


def _evidence(first: Track, second: Track, path: np.ndarray) -> Evidence:
    """The room from the source's clearest moments alone, and what each track lacks from all that lies around them."""

    def excerpts(moment: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        start, lag = round(moment["time_s"] * RATE) - count // 2, round(moment["lag_s"] * RATE)
        return first.coarse.samples(start, count), second.coarse.samples(start + lag, count)

    own = np.hstack([excerpts(moment, SIZE) for moment in path[np.argsort(path["score"])[-PLENTY:]]])
    some = path[len(path) * np.arange(1, 4 if len(path) > PLENTY else 2) // 4]
    around = [evidence(*excerpts(moment, WINDOW)) for moment in some]
    return Evidence(evidence(own[0], own[1]).room_db, float(np.mean([each.whole_db for each in around])))


def _rank(path: np.ndarray, paths: list[np.ndarray], drift: float) -> float:
    """Beside the other sources, a track's own speaker reaches the other track later, and weaker.

    It takes both, as a jitter buffer moves the lag, and a volume control the gain.
    """
    votes, total = 0.0, PLENTY * SAME_LAG_S
    for other in paths:
        if other["time_s"][0] - PAUSE_S < path["time_s"][-1] and path["time_s"][0] - PAUSE_S < other["time_s"][-1]:
            beside = other[nearest(other["time_s"], path["time_s"])]
            later_s = np.median(path["lag_s"] - beside["lag_s"] - drift * (path["time_s"] - beside["time_s"]))
            weaker_db = np.median(other["gain_db"]) - np.median(path["gain_db"])
            weight = min(len(other), PLENTY) * np.clip(later_s, -APART_S, APART_S) * (abs(later_s) < 2 * LATENCY_S)
            votes += weight * np.interp(np.sign(later_s) * weaker_db, CONTRAST_DB, [0, 1])
            total += abs(weight)
    return votes / total
