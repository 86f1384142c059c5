"""The coarse delay scan: where, all along a microphone's recording, the far end's echo lies."""

import statistics
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from aec.dsp.gcc_phat import RATE, whiten
from aec.media.recording import Progress
from aec.offline.alignment.correlation import Peak, Searchable, causality_db, echo_gains_db, find_peak

WINDOW_S = 8
STEADY, STRIDE = 3, 8  # once the lag has held for so many windows, only one in so many is looked at
NEAR_S = 1  # searched on each side of the last lag
MAX_OFFSET_S = 300  # searched on each side when that fails
MIN_SCORE = 7  # unrelated real recordings reach 5.5, and those with the faintest echo 10
# A wide search is slow, so after a few it gets an allowance, counted in seconds of the far end.
WIDE_START_S, WIDE_PER_WINDOW_S = 16 * MAX_OFFSET_S, MAX_OFFSET_S / 4
MAX_WANDER_S, MAX_DRIFT = 0.03, 1e-3  # between two estimates of one trajectory
SAME = 0.99  # the correlation of two copies of one recording
# The causality that marks a swap. Where the files start apart, the lag's sign says nothing, so ask more.
EARLY_REVERSED_DB, APART_REVERSED_DB = -1.5, -6
FORWARD_DB = 1.5  # and that which clearly marks an echo


class DelayEstimate(NamedTuple):
    """A window of the microphone in which the far end was found."""

    start_s: float
    lag_s: float  # by which the microphone is later
    score: float
    causality_db: float
    others: tuple[tuple[float, float], ...] = ()  # the score and the lag in seconds of each further loudspeaker
    gains_db: tuple[float, ...] = ()  # from the far end to the microphone: the lowest and the highest, if any is plain


Trajectory = list[DelayEstimate]  # estimates whose lags follow on from each other


@dataclass(frozen=True)
class DelayScan:
    estimates: list[DelayEstimate] = field(default_factory=list)  # those to align by, in order of time
    rejected: list[DelayEstimate] = field(default_factory=list)  # reversed, or those of a weaker loudspeaker
    swapped: bool = False
    same: bool = False


def scan_delays(far: Searchable, mic: Searchable, progress: Progress = lambda _: None) -> DelayScan:
    if _same(far, mic):
        return DelayScan(same=True)
    found = _estimate_delays(far, mic, progress)
    trajectories = _trajectories(found)
    forward = [trajectory for trajectory in trajectories if not _reversed(trajectory)]
    # A far end can hold an echo of the near talker, a moment late. To align by it would cancel that talker.
    usable = _without_rivals(forward or [each for each in trajectories if abs(each[0].lag_s) > NEAR_S])
    return DelayScan(usable, sorted({*found} - {*usable}), swapped=bool(found) and not forward)


def _same(far: Searchable, mic: Searchable) -> bool:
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


def _estimate_delays(far: Searchable, mic: Searchable, progress: Progress) -> list[DelayEstimate]:
    estimates: list[DelayEstimate] = []
    window, start, steady, allowance_s = WINDOW_S * RATE, 0, 0, float(WIDE_START_S)
    while start < mic.frames:
        progress(start / mic.frames)
        lag = round(estimates[-1].lag_s * RATE) if estimates else 0
        if steady >= STEADY and (ahead := start + (STRIDE - 1) * window) + 2 * window < mic.frames:
            estimate = _estimate(far, mic, ahead, lag, NEAR_S)
            if estimate and follows(estimates[-1], estimate):
                estimates.append(estimate)
                start = ahead + window
                continue
            steady = 0
        allowance_s = min(WIDE_START_S, allowance_s + WIDE_PER_WINDOW_S)
        estimate = _estimate(far, mic, start, lag, NEAR_S)
        # The first find is checked widely too, as music repeats itself.
        if (estimate and not estimates) or (not estimate and allowance_s > 0 and mic.read(start, window).any()):
            allowance_s -= min(2 * MAX_OFFSET_S, far.frames / RATE)
            estimate = _estimate(far, mic, start, lag, MAX_OFFSET_S)
        if estimate:
            steady = steady + 1 if estimates and follows(estimates[-1], estimate) else 0
            estimates.append(estimate)
        start += window
    return estimates


def _estimate(far: Searchable, mic: Searchable, start: int, lag: int, reach_s: int) -> DelayEstimate | None:
    heard = mic.read(start, WINDOW_S * RATE)[:, 0]
    if not heard.any() or (peak := find_peak(heard, start, far, lag, reach_s * RATE)).score < MIN_SCORE:
        return None

    def played(lag: int) -> np.ndarray:
        return far.read(start - lag, len(heard))[:, 0]

    def is_loudspeaker(other: Peak) -> bool:
        return other.lag > peak.lag or is_echo(heard, played(other.lag))

    others = tuple(
        (each.score, each.lag / RATE) for each in peak.others if each.score >= MIN_SCORE and is_loudspeaker(each)
    )
    causality, gains_db = causality_db(heard, played(peak.lag)), echo_gains_db(heard, played(peak.lag))
    extremes_db = (float(gains_db.min()), float(gains_db.max())) if len(gains_db) else ()
    return DelayEstimate(start / RATE, peak.lag / RATE, peak.score, causality, others, extremes_db)


def is_echo(heard: np.ndarray, played: np.ndarray) -> bool:
    """Whether a match before the main echo is a loudspeaker's, and not the talker's own voice in the far end."""
    return causality_db(whiten(heard, 0), whiten(played, 0)) > FORWARD_DB  # whitened, or the main echo drowns it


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
