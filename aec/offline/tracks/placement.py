"""Where the tracks lie on one time line, as far as the sound that they share shows it."""

import itertools
from typing import NamedTuple

import numpy as np

from aec.offline.tracks.analysis.links import Pair
from aec.offline.tracks.analysis.order import LATENCY_S
from aec.offline.tracks.analysis.track import Track

STEP_S = 4


class Placement(NamedTuple):
    """At `STEP_S * n` seconds of the time line, the track's own time is later by `offsets_s[n]`."""

    offsets_s: np.ndarray
    known: bool  # if not, it is put at the start of the first track

    @property
    def start_s(self) -> float:
        return -float(self.offsets_s[0])


def place(tracks: list[Track], shared: list[Pair]) -> list[Placement]:
    """The time line starts with the earliest track. An echo both ways puts the call's delay half in each direction."""
    pairs: dict[tuple[int, int], list[Pair]] = {ends: [] for ends in itertools.permutations(range(len(tracks)), 2)}
    for pair in (*shared, *(each.reversed() for each in shared)):
        pairs[pair.second, pair.first].append(pair)
    reach_s = sum(track.signal.seconds for track in tracks)
    line = np.arange(-reach_s, reach_s, STEP_S)
    first = next((one for (one, _), found in pairs.items() if found), 0)
    times, known = {first: line}, {first: True}

    def strength(ends: tuple[int, int]) -> tuple[int, bool]:
        moments = sum(len(source.moments) for pair in pairs[ends] for source in pair.sources)
        return moments, tracks[ends[0]].starts_with(tracks[ends[1]])

    while open_ends := [(one, other) for one, other in pairs if one in times and other not in times]:
        one, other = ends = max(open_ends, key=strength)  # a maximum spanning tree
        lags_s = np.mean([pair.time_map().lag_at(times[one]) for pair in pairs[ends]] or [0 * line], axis=0)
        together = tracks[one].starts_with(tracks[other])
        in_step = together and np.abs(lags_s).max() <= LATENCY_S
        times[other] = times[one] - (0 if in_step else lags_s) if together or pairs[ends] else line
        known[other] = known[one] and (together or bool(pairs[ends]))

    start_s = min(float(np.interp(0, np.maximum.accumulate(each), line)) for each in times.values())
    steps = np.arange(0, reach_s + STEP_S, STEP_S)
    offsets_s = {number: start_s + np.interp(start_s + steps, line, each - line) for number, each in times.items()}
    return [Placement(offsets_s[number], known[number]) for number in range(len(tracks))]
