"""Telling a far end from its microphones, among the channels of one recording.

Every two channels that share a sound vote, window by window, on which of them caused it. The microphones of an
array hear it at one moment and alike, and so vote for neither.
"""

import itertools
from typing import NamedTuple

import numpy as np

from aec.media.reader import ResamplingReader
from aec.media.recording import Recording
from aec.offline.alignment.correlation import RATE, causality_db, find_peak
from aec.offline.alignment.scan import MIN_SCORE, WINDOW_S

MAX_WINDOWS = 24  # spread over the recording
REACH_S = 2  # of the delay, either way
NEIGHBOURS_S = 0.01  # sound crosses a meeting table in this time, so a shorter lag does not show a loudspeaker
CAUSE_DB = 3  # the causality that settles it whatever the lag
MAJORITY = 2  # times the other votes
MIXED, COPIED = 0.03, 1e-4  # the share of a track's power that others leave unexplained
MIN_WEIGHT = 0.1  # of each track in a mix


class Channel(NamedTuple):
    """One channel of one track."""

    track: int
    channel: int


class Roles(NamedTuple):
    """Both are empty if no channel is the echo of another."""

    far: list[Channel]
    mic: list[Channel]


def find_roles(tracks: dict[int, Recording], lines: list[Channel]) -> Roles:
    sounds = _excerpts(tracks, lines)
    redundant = _copies_and_mixes(sounds)
    lines = [line for line in lines if line.track not in redundant]
    echoes = set()  # pairs of a cause and its effect
    for one, other in itertools.combinations(lines, 2):
        votes = [_vote(*windows) for windows in zip(sounds[one], sounds[other], strict=True)]
        for sign, pair in (1, (one, other)), (-1, (other, one)):
            backing = sum(score for side, score in votes if side == sign)
            if backing > MAJORITY * sum(score for side, score in votes if side != sign):
                echoes.add(pair)
    effects = {effect for _, effect in echoes}
    far = {cause for cause, _ in echoes} - effects
    return Roles(sorted(far), sorted({effect for cause, effect in echoes if cause in far}))


class _Window(NamedTuple):
    """Samples that `find_peak` can search, as it does a reader."""

    samples: np.ndarray

    @property
    def frames(self) -> int:
        return len(self.samples)

    def read(self, start: int, count: int) -> np.ndarray:
        return np.pad(self.samples, (max(0, -start), count))[max(0, start) :][:count, None]


def _vote(one: np.ndarray, other: np.ndarray) -> tuple[int, float]:
    """1 if `other` is the echo of `one`, -1 for the reverse, or else 0; and how surely they share a sound."""
    if not one.any() or not other.any():
        return 0, 0
    lag, score, _ = find_peak(other, 0, _Window(one), 0, REACH_S * RATE)
    if score < MIN_SCORE:
        return 0, 0
    causality = causality_db(other, _Window(one).read(-lag, len(other))[:, 0])
    if abs(causality) > CAUSE_DB:
        return int(np.sign(causality)), score
    return int(np.sign(lag)) * (abs(lag) > NEIGHBOURS_S * RATE), score


def _excerpts(tracks: dict[int, Recording], lines: list[Channel]) -> dict[Channel, np.ndarray]:
    """`(windows, samples)` of each line, from the same times."""
    length, count = WINDOW_S * RATE, int(np.ceil(max(tracks[line.track].seconds for line in lines) / WINDOW_S))
    starts = length * np.unique(np.linspace(0, count - 1, MAX_WINDOWS).round().astype(int))
    sounds: dict[Channel, np.ndarray] = {}
    for track, group in itertools.groupby(lines, lambda line: line.track):
        channels = [line.channel for line in group]
        reader = ResamplingReader(tracks[track].pick(channels), RATE)
        windows = np.stack([reader.read(start, length) for start in starts])
        sounds |= {Channel(track, channel): windows[:, :, index] for index, channel in enumerate(channels)}
    return sounds


def _copies_and_mixes(sounds: dict[Channel, np.ndarray]) -> set[int]:
    """The tracks that repeat an earlier one or add up others, as a screen recorder's first track often does."""
    sums: dict[int, np.ndarray] = {}
    for line, sound in sounds.items():
        sums[line.track] = sums.get(line.track, 0) + sound.ravel()
    redundant = {
        later for first, later in itertools.combinations(sums, 2) if _is_sum(sums[later], [sums[first]], COPIED)
    }
    rest = sums.keys() - redundant
    return redundant | {
        track
        for track in rest
        for pair in itertools.combinations(rest - {track}, 2)
        if _is_sum(sums[track], [sums[each] for each in pair], MIXED)
    }


def _is_sum(total: np.ndarray, terms: list[np.ndarray], tolerance: float) -> bool:
    weights = np.linalg.lstsq(np.stack(terms, axis=1), total, rcond=None)[0]
    left = total - weights @ np.stack(terms)
    return bool(weights.min() > MIN_WEIGHT and left @ left <= tolerance * (total @ total))
