"""Where, all along a microphone's recording, the far end's echo lies."""

import statistics
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aec.media.recording import Progress, Recording
from aec.media.tape import Tape
from aec.offline.alignment.matching import RATE, causality_db, find_peak

STRETCH_S = 8
NEAR_S = 1  # searched on each side of the last lag
MAX_OFFSET_S = 300  # searched on each side when that fails
MIN_SCORE = 7  # unrelated real recordings reach 5.5, and those with the faintest echo 10
# A wide search is slow, so after a few it gets an allowance, counted in seconds of the far end.
WIDE_START_S, WIDE_PER_STRETCH_S = 16 * MAX_OFFSET_S, MAX_OFFSET_S / 4
MAX_WANDER_S, MAX_DRIFT = 0.03, 1e-3  # between two fixes of one track
SAME = 0.99  # the correlation of two copies of one recording
# The causality that marks a swap. Where the files start apart, the lag's sign says nothing, so ask more.
EARLY_REVERSED_DB, APART_REVERSED_DB = -1.5, -6


class Fix(NamedTuple):
    """A stretch of the microphone in which the far end was found."""

    start_s: float
    lag_s: float  # by which the microphone is later
    score: float
    causality_db: float
    others: tuple[tuple[float, float], ...] = ()  # the score and the lag in seconds of each further loudspeaker


Track = list[Fix]  # fixes whose lags follow on from each other


@dataclass(frozen=True)
class Survey:
    fixes: list[Fix]  # those to align by, in order of time
    swapped: bool
    same: bool


def survey(far: Recording, mic: Recording, progress: Progress = lambda _: None) -> Survey:
    far_tape = Tape(far, RATE, far.mono_mix(), history_s=2 * MAX_OFFSET_S + 2 * STRETCH_S)
    mic_tape = Tape(mic, RATE, mic.mono_mix(), history_s=STRETCH_S)
    if _same(far_tape, mic_tape):
        return Survey([], swapped=False, same=True)
    tracks = _tracks(_find_fixes(far_tape, mic_tape, progress))
    forward = [track for track in tracks if not _reversed(track)]
    # A far end can hold an echo of the near talker, a moment late. To align by it would cancel that talker.
    usable = forward or [track for track in tracks if abs(track[0].lag_s) > NEAR_S]
    return Survey(_without_rivals(usable), swapped=bool(tracks) and not forward, same=False)


def _same(far: Tape, mic: Tape) -> bool:
    """Whether the two are equal but for level and coding, for as long as both last and have sound."""
    length, sounded = min(far.frames, mic.frames), False
    for start in range(0, length, STRETCH_S * RATE):
        x, y = (tape.read(start, min(STRETCH_S * RATE, length - start))[:, 0] for tape in (far, mic))
        x, y = x.astype(float) - x.mean(), y.astype(float) - y.mean()
        if x.any() or y.any():
            if abs(x @ y) <= SAME * np.sqrt((x @ x) * (y @ y)):
                return False
            sounded = True
    return sounded


def _find_fixes(far: Tape, mic: Tape, progress: Progress) -> list[Fix]:
    fixes: list[Fix] = []
    lag, allowance_s = 0, float(WIDE_START_S)
    for start in range(0, mic.frames, STRETCH_S * RATE):
        progress(start / mic.frames)
        allowance_s = min(WIDE_START_S, allowance_s + WIDE_PER_STRETCH_S)
        heard = mic.read(start, STRETCH_S * RATE)[:, 0]
        if not heard.any():
            continue
        peak = find_peak(heard, start, far, lag, NEAR_S * RATE)
        found = peak.score >= MIN_SCORE
        # The first find is checked widely too, as music repeats itself.
        if (found and not fixes) or (not found and allowance_s > 0):
            allowance_s -= min(2 * MAX_OFFSET_S, far.frames / RATE)
            peak = find_peak(heard, start, far, lag, MAX_OFFSET_S * RATE)
        if peak.score >= MIN_SCORE:
            lag = peak.lag
            causality = causality_db(heard, far.read(start - lag, len(heard))[:, 0])
            others = tuple((other.score, other.lag / RATE) for other in peak.others if other.score >= MIN_SCORE)
            fixes.append(Fix(start / RATE, lag / RATE, peak.score, causality, others))
    return fixes


def _tracks(fixes: list[Fix]) -> list[Track]:
    tracks: list[Track] = []
    for fix in fixes:
        track = min(tracks, key=lambda track: abs(track[-1].lag_s - fix.lag_s), default=None)
        if track and follows(track[-1], fix):
            track.append(fix)
        else:
            tracks.append([fix])
    return tracks


def follows(earlier: Fix, later: Fix) -> bool:
    """Whether drift, rather than a jump, explains the change of lag."""
    return abs(later.lag_s - earlier.lag_s) <= MAX_WANDER_S + MAX_DRIFT * (later.start_s - earlier.start_s)


def _reversed(track: Track) -> bool:
    """Whether the far end looks like the microphone's echo."""
    lag_s, causality = track[0].lag_s, statistics.median(fix.causality_db for fix in track)
    if abs(lag_s) > NEAR_S:
        return causality < APART_REVERSED_DB
    return lag_s < 0 and causality < EARLY_REVERSED_DB


def _without_rivals(tracks: list[Track]) -> list[Fix]:
    """The fixes of the tracks that do not interrupt a stronger one."""
    kept: list[Track] = []
    for track in sorted(tracks, key=lambda track: -sum(fix.score for fix in track)):
        if not any(other[0].start_s < fix.start_s < other[-1].start_s for other in kept for fix in track):
            kept.append(track)
    return sorted(fix for track in kept for fix in track)
