"""The coarse delay scan: where, all along a microphone's recording, the far end's echo lies."""

import statistics
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from aec.media.reader import ResamplingReader
from aec.media.recording import Progress, Recording
from aec.offline.alignment.correlation import RATE, causality_db, find_peak

WINDOW_S = 8
NEAR_S = 1  # searched on each side of the last lag
MAX_OFFSET_S = 300  # searched on each side when that fails
MIN_SCORE = 7  # unrelated real recordings reach 5.5, and those with the faintest echo 10
# A wide search is slow, so after a few it gets an allowance, counted in seconds of the far end.
WIDE_START_S, WIDE_PER_WINDOW_S = 16 * MAX_OFFSET_S, MAX_OFFSET_S / 4
MAX_WANDER_S, MAX_DRIFT = 0.03, 1e-3  # between two estimates of one trajectory
SAME = 0.99  # the correlation of two copies of one recording
# The causality that marks a swap. Where the files start apart, the lag's sign says nothing, so ask more.
EARLY_REVERSED_DB, APART_REVERSED_DB = -1.5, -6


class DelayEstimate(NamedTuple):
    """A window of the microphone in which the far end was found."""

    start_s: float
    lag_s: float  # by which the microphone is later
    score: float
    causality_db: float
    others: tuple[tuple[float, float], ...] = ()  # the score and the lag in seconds of each further loudspeaker


Trajectory = list[DelayEstimate]  # estimates whose lags follow on from each other


@dataclass(frozen=True)
class DelayScan:
    estimates: list[DelayEstimate]  # those to align by, in order of time
    swapped: bool
    same: bool


def scan_delays(far: Recording, mic: Recording, progress: Progress = lambda _: None) -> DelayScan:
    far_reader = ResamplingReader(far, RATE, far.mono_mix(), history_s=2 * MAX_OFFSET_S + 2 * WINDOW_S)
    mic_reader = ResamplingReader(mic, RATE, mic.mono_mix(), history_s=WINDOW_S)
    if _same(far_reader, mic_reader):
        return DelayScan([], swapped=False, same=True)
    trajectories = _trajectories(_estimate_delays(far_reader, mic_reader, progress))
    forward = [trajectory for trajectory in trajectories if not _reversed(trajectory)]
    # A far end can hold an echo of the near talker, a moment late. To align by it would cancel that talker.
    usable = forward or [trajectory for trajectory in trajectories if abs(trajectory[0].lag_s) > NEAR_S]
    return DelayScan(_without_rivals(usable), swapped=bool(trajectories) and not forward, same=False)


def _same(far: ResamplingReader, mic: ResamplingReader) -> bool:
    """Whether the two are equal but for level and coding, for as long as both last and have sound."""
    length, sounded = min(far.frames, mic.frames), False
    for start in range(0, length, WINDOW_S * RATE):
        x, y = (reader.read(start, min(WINDOW_S * RATE, length - start))[:, 0] for reader in (far, mic))
        x, y = x.astype(float) - x.mean(), y.astype(float) - y.mean()
        if x.any() or y.any():
            if abs(x @ y) <= SAME * np.sqrt((x @ x) * (y @ y)):
                return False
            sounded = True
    return sounded


def _estimate_delays(far: ResamplingReader, mic: ResamplingReader, progress: Progress) -> list[DelayEstimate]:
    estimates: list[DelayEstimate] = []
    lag, allowance_s = 0, float(WIDE_START_S)
    for start in range(0, mic.frames, WINDOW_S * RATE):
        progress(start / mic.frames)
        allowance_s = min(WIDE_START_S, allowance_s + WIDE_PER_WINDOW_S)
        heard = mic.read(start, WINDOW_S * RATE)[:, 0]
        if not heard.any():
            continue
        peak = find_peak(heard, start, far, lag, NEAR_S * RATE)
        found = peak.score >= MIN_SCORE
        # The first find is checked widely too, as music repeats itself.
        if (found and not estimates) or (not found and allowance_s > 0):
            allowance_s -= min(2 * MAX_OFFSET_S, far.frames / RATE)
            peak = find_peak(heard, start, far, lag, MAX_OFFSET_S * RATE)
        if peak.score >= MIN_SCORE:
            lag = peak.lag
            causality = causality_db(heard, far.read(start - lag, len(heard))[:, 0])
            others = tuple((other.score, other.lag / RATE) for other in peak.others if other.score >= MIN_SCORE)
            estimates.append(DelayEstimate(start / RATE, lag / RATE, peak.score, causality, others))
    return estimates


def _trajectories(estimates: list[DelayEstimate]) -> list[Trajectory]:
    trajectories: list[Trajectory] = []
    for estimate in estimates:
        trajectory = min(trajectories, key=lambda trajectory: abs(trajectory[-1].lag_s - estimate.lag_s), default=None)
        if trajectory and follows(trajectory[-1], estimate):
            trajectory.append(estimate)
        else:
            trajectories.append([estimate])
    return trajectories


def follows(earlier: DelayEstimate, later: DelayEstimate) -> bool:
    """Whether drift, rather than a jump, explains the change of lag."""
    return abs(later.lag_s - earlier.lag_s) <= MAX_WANDER_S + MAX_DRIFT * (later.start_s - earlier.start_s)


def _reversed(trajectory: Trajectory) -> bool:
    """Whether the far end looks like the microphone's echo."""
    lag_s, causality = trajectory[0].lag_s, statistics.median(estimate.causality_db for estimate in trajectory)
    if abs(lag_s) > NEAR_S:
        return causality < APART_REVERSED_DB
    return lag_s < 0 and causality < EARLY_REVERSED_DB


def _without_rivals(trajectories: list[Trajectory]) -> list[DelayEstimate]:
    """The estimates of the trajectories that do not interrupt a stronger one."""
    kept: list[Trajectory] = []
    for trajectory in sorted(trajectories, key=lambda trajectory: -sum(estimate.score for estimate in trajectory)):
        if not any(
            other[0].start_s < estimate.start_s < other[-1].start_s for other in kept for estimate in trajectory
        ):
            kept.append(trajectory)
    return sorted(estimate for trajectory in kept for estimate in trajectory)
