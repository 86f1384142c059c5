"""Telling a far end from its microphones, among the channels of one recording.

Of every two channels that share a sound, the windows in which they do are asked which one caused it. The microphones
of an array hear it at one moment and alike, and so neither is a cause.
"""

import itertools
from typing import NamedTuple

import numpy as np

from aec.dsp.gcc_phat import RATE
from aec.media.recording import Recording
from aec.offline.alignment.cause import CLEAR_DB, evidence
from aec.offline.alignment.coarse import Coarse
from aec.offline.alignment.paths import NEAR, ORDER_DB, WINDOW
from aec.offline.alignment.peaks import find_peaks
from aec.offline.signal import Signal

MAX_WINDOWS = 24  # spread over the recording
NEIGHBOURS_S = 0.01  # sound crosses a meeting table in this time, so a shorter lag does not show a loudspeaker
MIXED, COPIED = 0.03, 1e-4  # the share of a track's power that others leave unexplained
MIN_WEIGHT = 0.1  # of each track in a mix


class Channel(NamedTuple):
    """One channel of one track."""

    track: int
    channel: int


def find_roles(tracks: dict[int, Recording], lines: list[Channel]) -> tuple[list[Channel], list[Channel]]:
    """The far end's and the microphone's. Both are empty if no channel is the echo of another."""
    sounds = _excerpts(tracks, lines)
    redundant = _copies_and_mixes(sounds)
    lines = [line for line in lines if line.track not in redundant]
    echoes = set()  # pairs of a cause and its effect
    for one, other in itertools.combinations(lines, 2):
        found = [each for windows in zip(sounds[one], sounds[other], strict=True) for each in _forward_db(*windows)]
        if found and abs(forward_db := np.median(found)) > ORDER_DB - CLEAR_DB:
            echoes.add((one, other) if forward_db > 0 else (other, one))
    effects = {effect for _, effect in echoes}
    far = {cause for cause, _ in echoes} - effects
    return sorted(far), sorted({effect for cause, effect in echoes if cause in far})


def _forward_db(one: np.ndarray, other: np.ndarray) -> list[float]:
    """The evidence that `other` is the echo of `one`, if they share a sound. In one file, the lag's sign counts too."""
    source = Coarse()
    source.append(one)
    return [
        evidence(source.samples(-lag, WINDOW), other).forward_db
        + ORDER_DB * np.sign(lag) * (abs(lag) > NEIGHBOURS_S * RATE)
        for lag in find_peaks(other, 0, source, 0, NEAR)[:1]
    ]


def _excerpts(tracks: dict[int, Recording], lines: list[Channel]) -> dict[Channel, np.ndarray]:
    """`(windows, samples)` of each line, from the same times."""
    count = int(np.ceil(max(tracks[line.track].seconds for line in lines) * RATE / WINDOW))
    starts = WINDOW * np.unique(np.linspace(0, count - 1, MAX_WINDOWS).round().astype(int))
    sounds: dict[Channel, np.ndarray] = {}
    for track, group in itertools.groupby(lines, lambda line: line.track):
        channels = [line.channel for line in group]
        read = Signal.of(tracks[track].pick(channels)).at(RATE).reader()
        windows = np.stack([read(start, WINDOW) for start in starts])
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
