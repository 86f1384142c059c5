"""Where the tracks lie on one time line, as far as the sound that they share shows it."""

import itertools
from typing import NamedTuple

import numpy as np

from aec.media.recording import Recording
from aec.offline.tracks.bands import FRAME_RATE
from aec.offline.tracks.links import Doubt, Link

STEP_S = 4
SAME_LENGTH_S = 0.01
LATENCY_S = 1.5  # between tracks of one length, no more than this is the call's delay, and not an offset
Pairing = tuple[np.ndarray, np.ndarray]  # the times in seconds at which two tracks hold the same sound


class Placement(NamedTuple):
    """At `STEP_S * n` seconds of the time line, the track's own time is later by `offsets_s[n]`."""

    offsets_s: np.ndarray
    known: bool  # if not, it is put at the start of the first track

    @property
    def start_s(self) -> float:
        return -float(self.offsets_s[0])


def place(recordings: list[Recording], links: list[Link], doubts: list[Doubt]) -> list[Placement]:
    """The time line starts with the earliest track. An echo both ways puts the call's delay half in each direction."""
    pairings: dict[tuple[int, int], list[Pairing]] = {
        pair: [] for pair in itertools.permutations(range(len(recordings)), 2)
    }
    shared = [((link.source, link.target), (link.times - link.lags, link.times)) for link in links]
    for (one, other), (its, others) in [*shared, *doubts]:
        pairings[one, other].append((its / FRAME_RATE, others / FRAME_RATE))
        pairings[other, one].append((others / FRAME_RATE, its / FRAME_RATE))
    reach_s = sum(recording.seconds for recording in recordings)
    line = np.arange(-reach_s, reach_s, STEP_S)
    first = next((one for (one, _), found in pairings.items() if found), 0)
    times, known = {first: line}, {first: True}

    def strength(pair: tuple[int, int]) -> tuple[int, bool]:
        return sum(len(its) for its, _ in pairings[pair]), _same_length(*(recordings[each] for each in pair))

    while open_pairs := [(one, other) for one, other in pairings if one in times and other not in times]:
        one, other = pair = max(open_pairs, key=strength)  # a maximum spanning tree
        offsets = np.mean([_offsets(times[one], each) for each in pairings[pair]] or [0 * line], axis=0)
        together = _same_length(recordings[one], recordings[other])
        times[other] = times[one] + (0 if together and np.abs(offsets).max() <= LATENCY_S else offsets)
        known[other] = known[one] and (together or bool(pairings[pair]))
        if not pairings[pair] and not together:
            times[other] = line

    start_s = min(float(np.interp(0, np.maximum.accumulate(each), line)) for each in times.values())
    steps = np.arange(0, reach_s + STEP_S, STEP_S)
    return [
        Placement(start_s + np.interp(start_s + steps, line, times[number] - line), known[number])
        for number in range(len(recordings))
    ]


def _same_length(one: Recording, other: Recording) -> bool:
    return abs(one.seconds - other.seconds) <= SAME_LENGTH_S


def _offsets(times: np.ndarray, pairing: Pairing) -> np.ndarray:
    """By the nearest evidence, as an offset may jump."""
    order = np.argsort(pairing[0])
    its, others = pairing[0][order], pairing[1][order]
    return (others - its)[np.searchsorted((its[1:] + its[:-1]) / 2, times)]
