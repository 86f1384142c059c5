"""Cleaning one microphone's file: read, align, cancel, write and judge."""

import contextlib
import time
from dataclasses import dataclass

from aec.config import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Config
from aec.media.encoder import writer
from aec.media.outputs import Output
from aec.media.recording import Progress, Recording
from aec.media.source import Source
from aec.offline.channels.assignment import assign_channels
from aec.offline.channels.selection import Selection
from aec.offline.pair.passes import Cleaning, clean_signal
from aec.offline.pair.result import FileResult
from aec.offline.pair.timeline import median
from aec.offline.signal import Signal
from aec.offline.threads import part
from aec.support.checks import check_range

_READ = 0.06  # of the time


@dataclass(frozen=True)
class Run:
    """All that a report draws on."""

    result: FileResult
    config: Config
    far: Recording | None
    mic: Recording
    cleaning: Cleaning

    @property
    def path_start_s(self) -> float:
        """The delay between the files at which the canceller's last echo path begins."""
        return float(self.cleaning.plan.timemap.lag_at(self.mic.seconds))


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
    far, mic, ends, unclear = assign_channels(far_source, mic_source, selection, part(progress, 0, _READ))
    check_range(f"The sample rate of {mic}", mic.rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE)
    notices = [*(far or mic).notices, *mic.notices, *unclear]

    def sink(channels: int) -> contextlib.AbstractContextManager:
        if not output:
            return contextlib.nullcontext(lambda _: None)
        return writer(output, mic, notices.append, far=far, channels=channels)

    cleaning = clean_signal(Signal.of(far) if far else None, Signal.of(mic), config, sink, part(progress, _READ, 1))
    timeline, judgement = cleaning.timeline, cleaning.judgement
    notices = list(dict.fromkeys(notices + cleaning.notices))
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
        realtime_factor=round(mic.seconds / (time.perf_counter() - began - cleaning.setup_s), 1),
        warnings=[notice.text for notice in notices],
        codes=[notice.code for notice in notices],
        echo_left=judgement.echo_left,
        talker_harmed=judgement.talker_harmed,
        ends=ends,
    )
    return Run(result, config, far, mic, cleaning)
