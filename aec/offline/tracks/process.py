"""Cleaning several people's files together."""

import itertools
import os
import shutil
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from aec.canceller.api import checked_config
from aec.config import Config
from aec.media.encoder import read_back, writer
from aec.media.outputs import Output, Outputs
from aec.media.recording import Progress, Recording
from aec.offline.alignment.coarse import Coarse
from aec.offline.report.page import check_report_name
from aec.offline.signal import Signal, stacked
from aec.offline.threads import part
from aec.offline.tracks.analysis import analyse
from aec.offline.tracks.cleaning.cleaner import TrackCleaner
from aec.offline.tracks.cleaning.reference import Reference
from aec.offline.tracks.inputs import MAX_TRACKS, Input, read_inputs
from aec.offline.tracks.jobs import Job, run_all
from aec.offline.tracks.mix import check_mix_format, write_mix
from aec.offline.tracks.placement import place
from aec.offline.tracks.report import render_report
from aec.offline.tracks.result import TracksResult, track_result, tracks_result
from aec.support.notice import Notice

_READ, _ANALYSED, _MASKED, _CLEANED = 0.02, 0.2, 0.3, 0.96  # roughly how much of the time has passed after each step
PathLike = str | os.PathLike[str]


def process_tracks(
    tracks: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    mix: PathLike | None = None,
    split: bool = False,
    report: PathLike | None = None,
    overwrite: bool = False,
    config: Config | None = None,
    progress: Progress | None = None,
) -> TracksResult:
    """Write each person's track without the others, as NAME_clean in its own format, length and timing.

    Args:
        tracks: A file for each of 2 to 16 people, or files with a channel or an audio track for each.
        out: The folder to write to, which is made if need be.
        mix: Also write the cleaned tracks in step, as this one file.
        split: A stereo file among others holds two people, and not one.
        report: Also write a page that shows and plays each track.
        overwrite: Also replace files that aec did not write, or that were edited since.
        progress: Is called in this thread with the fraction that is done. It may raise an error to stop the work.

    Raises:
        OSError, ValueError: A file cannot be read or written. The message names it, and no file has changed.
    """
    config = replace(checked_config(config), beamform=False)  # a track keeps its channels
    progress = progress or (lambda _: None)
    paths = [Path(path) for path in ([tracks] if isinstance(tracks, str | os.PathLike) else tracks)]
    if mix is not None:
        check_mix_format(Path(mix))
    if report is not None:
        check_report_name(Path(report))
    with Outputs(paths, overwrite=overwrite) as outputs:
        inputs = read_inputs(paths, Path(out), split, part(progress, 0, _READ))
        outputs.make_folder(Path(out))
        files = [_File(each, outputs.add(each.out), inputs) for each in inputs]
        mixed, page = (None if path is None else outputs.add(Path(path)) for path in (mix, report))
        recordings = [(track, file) for file in files for track in file.input.tracks]
        ownership = analyse([Signal.of(track) for track, _ in recordings], part(progress, _READ, _ANALYSED))

        sources = {link.source for link in ownership.links if len(link.sure_s)}
        references = {each: Reference(ownership.tracks[each].signal, ownership.masks[each]) for each in sources}
        run_all([each.make() for each in references.values()], part(progress, _ANALYSED, _MASKED))
        cleaners = [TrackCleaner(ownership, number, references, config) for number in range(len(recordings))]
        remaining = iter(cleaners)
        jobs = [file.write(list(itertools.islice(remaining, len(file.input.tracks)))) for file in files]
        run_all(jobs, part(progress, _MASKED, _CLEANED))

        placements, notices = place(ownership.tracks, ownership.shared()), list[Notice]()
        written = [track for file in files for track in file.written()] if mixed or page else []
        if mixed:
            placed = enumerate(zip(written, placements, strict=True))
            once = [each for number, each in placed if number not in ownership.copies]
            write_mix(once, mixed, notices.append, part(progress, _CLEANED, 1))
        results = [
            track_result(ownership, cleaner, placement, str(file.output.path), [*track.notices, *file.notices])
            for (track, file), cleaner, placement in zip(recordings, cleaners, placements, strict=True)
        ]
        result = tracks_result(results, placements, mixed and mixed.path, notices)
        if page:
            before, names = [track.signal for track in ownership.tracks], [*paths, *(each.out for each in inputs)]
            text = render_report(result, before, list(map(Signal.of, written)), list(map(str, names)))
            page.draft.write_text(text, encoding="utf-8")
        progress(1)
    return result


class _File:
    """One output. The cancellers of many tracks would fill the memory, so only the first few are cleaned in step."""

    def __init__(self, given: Input, output: Output, inputs: list[Input]) -> None:
        self.input, self.output, self.notices = given, output, list[Notice]()
        self._in_step = MAX_TRACKS // sum(len(each.tracks) for each in inputs)

    def write(self, cleaners: list[TrackCleaner]) -> Job:
        """A file in which nothing changes is copied, so that a lossy format loses nothing more."""
        recording, path = self.input.recording, self.input.recording.source.path
        if any(each.changes for each in cleaners) or recording.tracks > 1 or path.suffix != self.output.path.suffix:
            yield from self._encode(cleaners)
            if sum(cleaner.spare() for cleaner in cleaners):
                yield from self._encode(cleaners)
        else:
            shutil.copyfile(path, self.output.draft)
        yield 1

    def written(self) -> list[Recording]:
        recording, count = read_back(self.output, self.input.recording, str(self.output.path)), len(self.input.tracks)
        return [recording.pick([channel]) for channel in range(count)] if count > 1 else [recording]

    def _encode(self, cleaners: list[TrackCleaner]) -> Job:
        signals, done = [cleaner.signal() for cleaner in cleaners], 0
        total = sum(signal.frames * signal.channels for signal in signals)
        for number in range(self._in_step, len(signals)):
            spool = Coarse()  # a file of several tracks has one channel for each
            for block in signals[number].blocks():
                spool.append(block)
                yield (done := done + block.size) / total
            signals[number] = replace(signals[number], open=spool.signal().open)
        self.notices.clear()
        with writer(self.output, self.input.recording, self.notices.append) as write:
            for block in stacked(signals).blocks():
                write(block)
                yield (done := done + block[:, : self._in_step].size) / total
