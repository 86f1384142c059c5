"""Cleaning one microphone's recording: read, align, cancel, write and judge."""

import contextlib
import time
from dataclasses import dataclass

import numpy as np

from aec.config import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config
from aec.media.encoder import writer
from aec.media.outputs import Output
from aec.media.recording import Progress, Recording
from aec.media.source import Source
from aec.offline.alignment.plan import Plan
from aec.offline.cascade import Cascade
from aec.offline.channels.assignment import assign_channels
from aec.offline.channels.selection import Selection
from aec.offline.diagnosis import diagnose
from aec.offline.planning import planned
from aec.offline.result import FileResult
from aec.offline.threads import part
from aec.offline.timeline import Timeline, median
from aec.offline.verdict.judge import Judge
from aec.support.checks import check_range

_READ, _ALIGNED = 0.06, 0.3  # roughly how much of the time has passed when each step ends
# Once so much has been freed, glibc keeps smaller blocks for the next use. Otherwise each costs its page faults again.
_KEPT_BYTES = 1 << 23


@dataclass(frozen=True)
class Run:
    """All that a report draws on."""

    result: FileResult
    config: Config
    far: Recording | None
    mic: Recording
    plan: Plan
    timeline: Timeline
    path_start_s: float
    echo_path: np.ndarray


def clean(
    far_source: Source | None,
    mic_source: Source,
    output: Output | None,
    config: Config,
    selection: Selection,
    progress: Progress = lambda _: None,
) -> Run:
    """Raises OSError or ValueError, with a message that names the file, if one cannot be read or written."""
    began = time.perf_counter()
    np.empty(_KEPT_BYTES, np.uint8)
    far, mic, ends, unsure = assign_channels(far_source, mic_source, selection, part(progress, 0, _READ))
    check_range(f"The sample rate of {mic}", mic.rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE)
    notices = [*dict.fromkeys((far or mic).notices + mic.notices), *unsure]
    timeline, judge = Timeline(mic.rate), Judge(mic.rate, config.denoise)
    with contextlib.ExitStack() as stack:
        write = stack.enter_context(writer(output, mic, notices.append, far=far)) if output else lambda _: None
        plan = stack.enter_context(planned(far, mic, config, part(progress, _READ, _ALIGNED)))
        compiling = time.perf_counter()
        cascade = Cascade(plan.passes, mic, config)
        began += time.perf_counter() - compiling
        done, advance = 0, part(progress, _ALIGNED, 1)
        for chunk in cascade.chunks():
            write(chunk.out)
            timeline.add(chunk)
            if far:
                judge.add(chunk.far, chunk.mic, chunk.before_gain)
            done += len(chunk.out)
            advance(done / mic.frames)
    judgement, found = diagnose(far, mic, plan, timeline, judge)
    notices += found
    locked, playing = timeline.locked() & judgement.echo_found, timeline.playing() & judgement.echo_found
    result = FileResult(
        verdict=judgement.verdict,
        far=str(far.source) if far else None,
        mic=str(mic.source),
        out=str(output.path) if output else None,
        seconds=round(mic.seconds, 3),
        delay_ms=median(timeline["delay_ms"][locked]),
        drift_ppm=median(timeline["drift_ppm"][locked]),
        echo_removed_db=median(timeline.removed_db()[playing]),
        realtime_factor=round(mic.seconds / (time.perf_counter() - began), 1),
        warnings=[notice.text for notice in notices],
        codes=[notice.code for notice in notices],
        echo_left=judgement.echo_left,
        talker_harmed=judgement.talker_harmed,
        ends=ends,
    )
    return Run(result, config, far, mic, plan, timeline, *cascade.echo_path())
