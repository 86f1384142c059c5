"""Why there is still echo, in words."""

from collections.abc import Iterator

import numpy as np

from aec.config import SUBBAND
from aec.offline.pair.clean import Run
from aec.offline.pair.timeline import Timeline
from aec.offline.runner import BLOCK_S
from aec.offline.verdict.judgement import MAX_NAMED_SPANS, clock, spans_of

JUMP_MS = 6  # a change of delay within a block that drift cannot explain
CLIPPING = 1e-4  # of the samples
STRONG_DRIFT_PPM, FASTEST_DRIFT_PPM = 20, 500
LAST_PART, RINGING_DB = 0.2, -25  # a path whose last part holds more of its energy has been cut short
UNSETTLED = 0.3  # of the time that the far end plays
LASTING = round(3 / BLOCK_S)  # blocks: the aftermath of a jump or of clipping is over sooner
NOTABLE_S = 1  # of a lost echo, or a late far end
TOLD_ELSEWHERE = "echo_left", "talker_harmed", "echo_lost"  # by the verdict, and by each loss with its cause


def findings(run: Run) -> list[str]:
    """The warnings, then each cause that the run shows, with its remedy. Each event is told once."""
    result = run.result
    found = [text for code, text in zip(result.codes, result.warnings, strict=True) if code not in TOLD_ELSEWHERE]
    if not run.far:
        return [*found, "Any echo stays in. To remove it, name the far end too."]
    if result.echo_removed_db is None:
        return [*found, *_late_far_end(run)]
    found += _causes(run)
    if result.verdict == "clean":
        return found or ["Nothing stands out: the echo was found, learned and removed."]
    if not (run.config.suppress or run.config.denoise):
        found.append("The suppressor was off, so any distortion by the loudspeaker remains.")
    return found or ["No cause stands out. Try a lower volume, and turn off the microphone's effects."]


def _causes(run: Run) -> Iterator[str]:
    timeline, subband = run.cleaning.timeline, run.config.algorithm == SUBBAND
    clipped = timeline["clipped"]
    if clipped.mean() > CLIPPING:
        yield (
            f"The microphone clips in {clipped.mean():.2%} of its samples, most at "
            f"{clock(clipped.argmax() * BLOCK_S)}. No filter can model that: lower its gain or the volume."
        )
    if len(arrivals := _lasting_arrivals(timeline)) > 1:
        after = ", ".join(f"{delay_ms:.0f} ms ({level_db:z.0f} dB)" for delay_ms, level_db in arrivals)
        yield f"The echo arrives {len(arrivals)} times, as from several loudspeakers: after {after}. Each is modelled."
    jumps = _jumps(run)
    losses = _losses(run)
    yield from (_describe_loss(run, start, end, jumps) for start, end in losses)
    for start, end in losses:
        jumps = jumps[(jumps < start - LASTING) | (jumps > end)]
    for spliced_s in run.cleaning.plan.timemap.starts_s[1:]:
        jumps = jumps[np.abs(jumps - spliced_s / BLOCK_S) > LASTING]
    if len(jumps):
        yield (
            f"The delay jumps {'once,' if len(jumps) == 1 else f'{len(jumps)} times, first'} at "
            f"{clock(jumps[0] * BLOCK_S)}, and echo can leak for a moment after a jump. The usual cause is "
            "audio lost in playing or recording: use larger buffers, or a less busy machine."
        )
    if not any(timeline["far_is_late"][start:end].any() for start, end in losses):
        yield from _late_far_end(run)
    drift_ppm = abs(run.result.drift_ppm or 0) * (run.cleaning.plan.timemap.stretch == 1)  # or it was resampled away
    if drift_ppm > (FASTEST_DRIFT_PPM if subband else STRONG_DRIFT_PPM):
        yield (
            f"The two clocks differ by {drift_ppm:.0f} ppm, more than this filter follows well. Play and "
            "record on one device" + ("." if subband else ", or use the default algorithm.")
        )
    if not timeline["echo_lost"][-1] and _ringing_db(run) > RINGING_DB:
        remedy = "--config large-room, or a longer tail_ms" if subband else "more --taps, or the default algorithm"
        yield f"The learned echo path has not died away at its end, so the room may ring for longer. Try {remedy}."
    unsettled = 1 - np.maximum(timeline["converged"], timeline["echo_lost"])[timeline.playing()].mean()
    if unsettled > UNSETTLED and run.result.verdict != "clean":
        yield (
            f"The filter was unsettled for {unsettled:.0%} of the time that the far end played. Either the echo "
            "is faint or distorted, or its path keeps changing: by movement, or by automatic gain control."
        )


def _lasting_arrivals(timeline: Timeline) -> np.ndarray:
    """Rows of a delay in ms and a level in dB, from the last time at which the most were heard for long."""
    arrivals = timeline["arrivals"][timeline.locked()]
    if not len(arrivals):
        return np.empty((0, 2))
    counts = np.isfinite(arrivals[:, :, 0]).sum(axis=1)
    held = np.lib.stride_tricks.sliding_window_view(counts, min(LASTING, len(counts)))
    start = np.flatnonzero(held.min(axis=1) == held.min(axis=1).max())[-1]
    count = held[start].min()
    return np.median(arrivals[start + np.flatnonzero(held[start] == count), :count], axis=0)


def _jumps(run: Run) -> np.ndarray:
    """The blocks in which the delay changes, other than from one lasting arrival to another."""
    locked = np.flatnonzero(run.cleaning.timeline.locked())
    delays_ms, arrivals_ms = run.cleaning.timeline["delay_ms"][locked], run.cleaning.timeline["arrivals"][locked, :, 0]
    drift_ms = abs(run.result.drift_ppm or 0) * 1e-3 * BLOCK_S * np.diff(locked)
    steps = np.flatnonzero(np.abs(np.diff(delays_ms)) > JUMP_MS + drift_ms)

    def heard(delay_at: np.ndarray, then: np.ndarray) -> np.ndarray:
        apart_ms = np.abs(arrivals_ms[then.clip(0, len(locked) - 1)] - delays_ms[delay_at, None])
        return (apart_ms < 2 * JUMP_MS).any(axis=1)

    return locked[steps[~heard(steps, steps + LASTING) & ~heard(steps + 1, steps - LASTING)] + 1]


def _losses(run: Run) -> list[tuple[int, int]]:
    """The longest runs of blocks in which the filter did not remove the echo."""
    lost = run.cleaning.timeline.lost()
    spans = [(int(start), int(end)) for start, end in spans_of(run.cleaning.timeline["echo_lost"] > 0, 1)]
    notable = [(start, end) for start, end in spans if lost[start:end].sum() * BLOCK_S >= NOTABLE_S]
    return sorted(sorted(notable, key=lambda span: -lost[slice(*span)].sum())[:MAX_NAMED_SPANS])


def _describe_loss(run: Run, start: int, end: int, jumps: np.ndarray) -> str:
    timeline, before = run.cleaning.timeline, slice(max(0, start - LASTING), start + 1)
    recovers = end < len(timeline["echo_lost"])
    if timeline["far_is_late"][start:end].any():
        cause = "The far end fell behind its own echo."
    elif ((before.start <= jumps) & (jumps <= end)).any():
        cause = "The delay jumped, as when audio is lost in playing or recording."
    elif timeline["clipped"][before].mean() > CLIPPING:
        cause = "The microphone clipped."
    elif recovers:
        cause = "The echo path changed: something moved, or the volume or the loudspeaker was changed."
    else:
        cause = "The loudspeaker was turned off or changed, or the far end's file no longer holds what it played."
    until = clock(end * BLOCK_S) if recovers else "the end"
    return f"The filter stopped removing the echo from {clock(start * BLOCK_S)} to {until}. {cause}"


def _late_far_end(run: Run) -> Iterator[str]:
    late = (run.cleaning.timeline["far_is_late"] > 0) & run.cleaning.timeline.playing()
    if late.sum() * BLOCK_S >= NOTABLE_S:
        yield (
            f"From {clock(late.argmax() * BLOCK_S)}, the far end comes just after the same sound in the microphone, "
            "and no filter can remove that. Either it was recorded late, or it carries the near talker's own voice."
        )


def _ringing_db(run: Run) -> float:
    """The energy in the last part of what follows the latest arrival, against that of the whole path."""
    energy = np.square(run.cleaning.runner.canceller.echo_path(), dtype=float).sum(axis=1)
    latest_s = np.fmax.reduce(run.cleaning.timeline["arrivals"][-1, :, 0] / 1000 - run.path_start_s, initial=0)
    tail = np.trim_zeros(energy[round(latest_s * run.mic.rate) :])
    if not len(tail):
        return -np.inf
    return 10 * np.log10(tail[int((1 - LAST_PART) * len(tail)) :].sum() / energy.sum())
