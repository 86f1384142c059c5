"""Why there is still echo, in words."""

from collections.abc import Iterator

import numpy as np

from aec.config import SUBBAND
from aec.offline.cleaner import BLOCK_S, JUMP_MS
from aec.offline.process import Run
from aec.offline.report.arrivals import LASTING, describe, lasting_arrivals
from aec.offline.report.plots import clock

CLIPPING = 1e-4  # of the samples
STRONG_DRIFT_PPM, FASTEST_DRIFT_PPM = 20, 500
LAST_PART, RINGING_DB = 0.2, -25  # a path whose last part holds more of its energy has been cut short
UNSETTLED = 0.3  # of the time that the far end plays
GOOD_DB = 25
NOTABLE_S = 1  # of a lost echo, a late far end, or a microphone that outlasts the far end
AFTERMATH_S = 3  # within which a jump or clipping explains a lost echo
MAX_NAMED_LOSSES = 3


def findings(run: Run) -> list[str]:
    """The warnings, then each cause that the run shows, with its remedy."""
    if not run.far:
        return [*run.summary.warnings, "There was no far end, so only noise was removed. Any echo stays in."]
    removed_db = run.summary.echo_removed_db
    if removed_db is None:
        return [*run.summary.warnings, *_late_far_end(run)]
    found = [*run.summary.warnings, *_causes(run)]
    if removed_db >= GOOD_DB:
        return found or ["Nothing stands out: the echo was found, learned and removed."]
    kept = "A near-end talker" if run.config.denoise else "A near-end talker or loud noise"
    talker = f"{kept} is kept, and so lowers the figure for echo removed."
    if not (run.config.suppress or run.config.denoise):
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
    if len(arrivals := lasting_arrivals(timeline)) > 1:
        yield (
            f"The echo arrives {len(arrivals)} times, as from several loudspeakers: after {describe(arrivals)}. "
            "The filter models each."
        )
    jumps = _jumps(run)
    if len(jumps):
        yield (
            f"The delay jumps {'once,' if len(jumps) == 1 else f'{len(jumps)} times, first'} at "
            f"{clock(jumps[0] * BLOCK_S)}, and echo can leak for a moment after a jump. The usual cause is "
            "audio lost in playing or recording: use larger buffers, or a less busy machine."
        )
    yield from _losses(run, jumps)
    yield from _late_far_end(run)
    yield from _far_end_runs_out(run)
    drift_ppm = abs(run.summary.drift_ppm or 0)
    if drift_ppm > (FASTEST_DRIFT_PPM if subband else STRONG_DRIFT_PPM):
        yield (
            f"The two clocks differ by {drift_ppm:.0f} ppm, more than this filter follows well. Play and "
            "record on one device" + ("." if subband else ", or use the default algorithm.")
        )
    if not timeline["echo_lost"][-1] and _ringing_db(run) > RINGING_DB:
        remedy = "--config large-room, or a longer tail_ms" if subband else "more --taps, or the default algorithm"
        yield f"The learned echo path has not died away at its end, so the room may ring for longer. Try {remedy}."
    unsettled = 1 - np.maximum(timeline["converged"], timeline["echo_lost"])[timeline.playing()].mean()
    if unsettled > UNSETTLED:
        yield (
            f"The filter was unsettled for {unsettled:.0%} of the time that the far end played. Either the echo "
            "is faint or distorted, or its path keeps changing: by movement, or by automatic gain control."
        )


def _jumps(run: Run) -> np.ndarray:
    """The blocks in which the delay changes, other than from one lasting arrival to another."""
    locked = np.flatnonzero(run.timeline.locked())
    delays_ms, arrivals_ms = run.timeline["delay_ms"][locked], run.timeline["arrivals"][locked, :, 0]
    steps = np.flatnonzero(np.abs(np.diff(delays_ms)) > JUMP_MS + _drift_ms(run, np.diff(locked)))

    def heard(delay_at: np.ndarray, then: np.ndarray) -> np.ndarray:
        apart_ms = np.abs(arrivals_ms[then.clip(0, len(locked) - 1)] - delays_ms[delay_at, None])
        return (apart_ms < 2 * JUMP_MS).any(axis=1)

    return locked[steps[~heard(steps, steps + LASTING) & ~heard(steps + 1, steps - LASTING)] + 1]


def _losses(run: Run, jumps: np.ndarray) -> Iterator[str]:
    """The longest times for which the filter did not remove the echo, each with its cause."""
    timeline, lost = run.timeline, run.timeline.lost()
    spans = np.flatnonzero(np.diff(timeline["echo_lost"], prepend=0, append=0)).reshape(-1, 2)
    notable = [(start, end) for start, end in spans if lost[start:end].sum() * BLOCK_S >= NOTABLE_S]
    for start, end in sorted(sorted(notable, key=lambda span: -lost[slice(*span)].sum())[:MAX_NAMED_LOSSES]):
        before = slice(max(0, start - round(AFTERMATH_S / BLOCK_S)), start + 1)
        if timeline["far_is_late"][start:end].any():
            cause = "The far end fell behind its own echo."
        elif ((before.start <= jumps) & (jumps <= end)).any():
            cause = "The delay jumped."
        elif timeline["clipped"][before].mean() > CLIPPING:
            cause = "The microphone clipped."
        elif end < len(lost):
            cause = "The echo path changed: something moved, or the volume or the loudspeaker was changed."
        else:
            cause = "The loudspeaker was turned off or changed, or the far end's file no longer holds what it played."
        until = clock(end * BLOCK_S) if end < len(lost) else "the end"
        yield f"The filter stopped removing the echo from {clock(start * BLOCK_S)} to {until}. {cause}"


def _late_far_end(run: Run) -> Iterator[str]:
    late = (run.timeline["far_is_late"] > 0) & run.timeline.playing()
    if late.sum() * BLOCK_S >= NOTABLE_S:
        yield (
            f"From {clock(late.argmax() * BLOCK_S)}, the far end comes just after the same sound in the microphone, "
            "and no filter can remove that. Either it was recorded late, or it carries the near talker's own voice."
        )


def _far_end_runs_out(run: Run) -> Iterator[str]:
    assert run.far
    timeline = run.timeline
    last = np.flatnonzero(timeline.playing())[-1]
    end_s = run.far.seconds + timeline["delay_ms"][last] / 1000
    if end_s - last * BLOCK_S < NOTABLE_S < run.mic.seconds - end_s:
        yield f"The far end's file runs out at {clock(end_s)}. If the loudspeaker played on, that echo stays in."


def _drift_ms(run: Run, blocks: np.ndarray) -> np.ndarray:
    return abs(run.summary.drift_ppm or 0) * 1e-3 * BLOCK_S * blocks


def _ringing_db(run: Run) -> float:
    """The energy in the last part of what follows the latest arrival, against that of the whole path."""
    energy = np.square(run.echo_path, dtype=float).sum(axis=1)
    latest_s = np.fmax.reduce(run.timeline["arrivals"][-1, :, 0] / 1000 - run.path_start_s, initial=0)
    tail = np.trim_zeros(energy[round(latest_s * run.mic.rate) :])
    if not len(tail):
        return -np.inf
    return 10 * np.log10(tail[int((1 - LAST_PART) * len(tail)) :].sum() / energy.sum())
