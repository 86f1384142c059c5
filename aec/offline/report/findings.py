"""Why there is still echo, in words."""

from collections.abc import Iterator

import numpy as np

from aec.config import SUBBAND
from aec.offline.cleaner import BLOCK_S, JUMP_MS
from aec.offline.process import Run
from aec.offline.report.plots import clock

CLIPPING = 1e-4  # of the samples
STRONG_DRIFT_PPM, FASTEST_DRIFT_PPM = 20, 500
LAST_PART, RINGING_DB = 0.2, -25  # a path whose last part holds more of its energy has been cut short
UNSETTLED = 0.3  # of the time that the far end plays
GOOD_DB = 25


def findings(run: Run) -> list[str]:
    """The warnings, then each cause that the run shows, with its remedy."""
    removed_db = run.summary.echo_removed_db
    if removed_db is None:
        return run.summary.warnings
    found = [*run.summary.warnings, *_causes(run)]
    if removed_db >= GOOD_DB:
        return found or ["Nothing stands out: the echo was found, learned and removed."]
    talker = "A near-end talker or loud noise lowers the figure for echo removed, since both are kept."
    if not run.config.suppress:
        return [*found, f"The suppressor was off, so any distortion by the loudspeaker remains. {talker}"]
    return [*found, f"{talker} If you still hear echo, try a lower volume, and turn off the microphone's effects."]


def _causes(run: Run) -> Iterator[str]:
    timeline, subband = run.timeline, run.config.algorithm == SUBBAND
    clipped = timeline["clipped"]
    if clipped.mean() > CLIPPING:
        yield (
            f"The microphone clips in {clipped.mean():.2%} of its samples, most at "
            f"{clock(clipped.argmax() * BLOCK_S)}. No filter can model that: lower its gain or the volume."
        )
    locked = np.flatnonzero(timeline.locked())
    jumps = locked[1:][np.abs(np.diff(timeline["delay_ms"][locked])) > JUMP_MS + _drift_ms(run, np.diff(locked))]
    if len(jumps):
        yield (
            f"The delay jumps {'once,' if len(jumps) == 1 else f'{len(jumps)} times, first'} at "
            f"{clock(jumps[0] * BLOCK_S)}, and echo can leak for a moment after a jump. The usual cause is "
            "audio lost in playing or recording: use larger buffers, or a less busy machine."
        )
    drift_ppm = abs(run.summary.drift_ppm or 0)
    if drift_ppm > (FASTEST_DRIFT_PPM if subband else STRONG_DRIFT_PPM):
        yield (
            f"The two clocks differ by {drift_ppm:.0f} ppm, more than this filter follows well. Play and "
            "record on one device" + ("." if subband else ", or use the default algorithm.")
        )
    if _ringing_db(run.echo_path) > RINGING_DB:
        remedy = "--config large-room, or a longer tail_ms" if subband else "more --taps, or the default algorithm"
        yield f"The learned echo path has not died away at its end, so the room may ring for longer. Try {remedy}."
    unsettled = 1 - timeline["converged"][timeline.playing()].mean()
    if unsettled > UNSETTLED:
        yield (
            f"The filter was unsettled for {unsettled:.0%} of the time that the far end played. Either the echo "
            "is faint or distorted, or its path keeps changing: by movement, or by automatic gain control."
        )


def _drift_ms(run: Run, blocks: np.ndarray) -> np.ndarray:
    return abs(run.summary.drift_ppm or 0) * 1e-3 * BLOCK_S * blocks


def _ringing_db(path: np.ndarray) -> float:
    energy = np.trim_zeros(np.square(path, dtype=float).sum(axis=1))
    if not len(energy):
        return -np.inf
    return 10 * np.log10(energy[int((1 - LAST_PART) * len(energy)) :].sum() / energy.sum())
