"""Cleaning one pair of files."""

import contextlib
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aec.config import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config
from aec.media.atomic import atomic_write
from aec.media.encoder import check_format, encoder
from aec.media.recording import Progress, Recording
from aec.media.source import Source, as_source
from aec.offline.alignment.jumps import JumpLocator
from aec.offline.alignment.scan import MAX_OFFSET_S, DelayScan, scan_delays
from aec.offline.alignment.segments import Segment, plan_segments
from aec.offline.channels.assignment import assign_channels
from aec.offline.channels.selection import Selection
from aec.offline.cleaner import BLOCK_S, Cleaner
from aec.offline.timeline import Timeline, loss_warnings, median
from aec.support.checks import check_range

# Roughly how much of the time has passed when each step ends.
_READ, _SCANNED = 0.06, 0.3
ALL_TO_BE_FOUND = Selection()


@dataclass(frozen=True)
class Summary:
    """The result for people and programs. A figure is None if there was no echo to measure it on."""

    far: str | None
    mic: str
    out: str
    seconds: float
    delay_ms: float | None
    drift_ppm: float | None
    echo_removed_db: float | None
    realtime_factor: float
    warnings: list[str]
    ends: str = ""  # where they were taken from, in words, if both are in one file

    def figures(self) -> dict[str, str]:
        """Those that were measured, in words."""
        forms = {
            "Length": (self.seconds, "{:.1f} s"),
            "Delay": (self.delay_ms, "{:.0f} ms"),
            "Drift": (self.drift_ppm, "{:+z.0f} ppm"),
            "Echo removed": (self.echo_removed_db, "{:z.1f} dB (median while the far end plays)"),
            "Speed": (self.realtime_factor, "{:.0f} times real time"),
        }
        return {label: form.format(value) for label, (value, form) in forms.items() if value is not None}


@dataclass(frozen=True)
class Run:
    """All that a report draws on."""

    summary: Summary
    config: Config
    far: Recording | None
    mic: Recording
    out: Path
    timeline: Timeline
    path_start_s: float
    echo_path: np.ndarray


def process_files(
    far_file: Path | Source | None,
    mic_file: Path | Source,
    out_path: Path,
    config: Config,
    progress: Progress = lambda _: None,
    selection: Selection = ALL_TO_BE_FOUND,
    draft: Path | None = None,
) -> Run:
    """Write the microphone's recording to `out_path` without the far end's echo, if there is a far end.

    Raises:
        OSError, ValueError: A file cannot be read or written. The message names it, and no file has changed.
    """
    check_format(out_path)
    sources = as_source(far_file) if far_file else None, as_source(mic_file)
    inputs = [source.path for source in sources if source]
    with contextlib.nullcontext(draft) if draft else atomic_write(out_path, inputs) as draft:
        began = time.perf_counter()
        far, mic, choice, unsure = assign_channels(*sources, selection, _part(progress, 0, _READ))
        check_range(f"The sample rate of {mic}", mic.rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE)
        timeline, warnings = Timeline(), [*dict.fromkeys((far or mic).warnings + mic.warnings), *unsure]
        with encoder(draft, out_path, mic, warnings.append) as write:
            found = scan_delays(far, mic, _part(progress, _READ, _SCANNED)) if far else DelayScan([], False, False)
            segments = plan_segments(found.estimates, config, JumpLocator(far, mic).between) if far else [Segment()]
            compiling = time.perf_counter()
            cleaner = Cleaner(far, mic, config)
            began += time.perf_counter() - compiling
            done, advance = 0, _part(progress, _SCANNED, 1)
            for block in cleaner.blocks(segments):
                write(block.out)
                timeline.add(block)
                done += len(block.out)
                advance(done / mic.frames)
    has_echo = bool(found.estimates or (not found.swapped and timeline["converged"].any()))
    locked, playing = timeline.locked() & has_echo, timeline.playing() & has_echo
    if far:
        lost = timeline.lost() & has_echo
        warnings += _warnings(far, mic, found, has_echo)
        warnings += loss_warnings(np.count_nonzero(lost) * BLOCK_S, int(lost.argmax()) * BLOCK_S)
    summary = Summary(
        far=str(far.source) if far else None,
        mic=str(mic.source),
        out=str(out_path),
        seconds=round(mic.seconds, 3),
        delay_ms=median(timeline["delay_ms"][locked]),
        drift_ppm=median(timeline["drift_ppm"][locked]),
        echo_removed_db=median(timeline.removed_db()[playing]),
        realtime_factor=round(mic.seconds / (time.perf_counter() - began), 1),
        warnings=warnings,
        ends=choice,
    )
    return Run(summary, config, far, mic, out_path, timeline, *cleaner.echo_path())


def _warnings(far: Recording, mic: Recording, found: DelayScan, has_echo: bool) -> list[str]:
    """Programs tell these apart by the words "same audio", "swapped" and "no echo"."""
    if found.same:
        return [f"{far} and {mic} hold the same audio. Give what was played, then what was recorded."]
    if found.swapped:
        return [f"The files look swapped: {far} sounds like an echo of {mic}. Give the far end first."]
    if has_echo:
        return []
    for recording in far, mic:
        if not recording.covariance.any():
            return [f"{recording} is silent, so there is no echo to remove. Check how it was recorded."]
    return [
        f"Found no echo of {far} in {mic}. Unless a headset was used, check that they come from "
        f"one call and start within {MAX_OFFSET_S // 60} minutes of each other."
    ]


def _part(progress: Progress, start: float, end: float) -> Progress:
    return lambda fraction: progress(start + fraction * (end - start))
