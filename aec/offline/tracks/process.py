"""Cleaning several people's files together."""

import itertools
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np

from aec.config import Config
from aec.media.atomic import atomic_write, check_not_in_use
from aec.media.encoder import encoder
from aec.media.recording import Progress, Recording, probe
from aec.media.source import Source
from aec.offline.batch.receipts import Receipt
from aec.offline.notices import Notice
from aec.offline.tracks.analysis import analyse, in_step, thread_pool
from aec.offline.tracks.cleaner import TrackCleaner
from aec.offline.tracks.inputs import Input, read_inputs
from aec.offline.tracks.mix import check_mix_format, write_mix
from aec.offline.tracks.placement import place
from aec.offline.tracks.result import TracksResult, track_result, tracks_result

_READ, _ANALYSED, _CLEANED = 0.02, 0.2, 0.96  # roughly how much of the time has passed when each step ends
PathLike = str | os.PathLike[str]


def process_tracks(
    tracks: PathLike | Iterable[PathLike],
    out: PathLike,
    *,
    mix: PathLike | None = None,
    split: bool = False,
    config: Config | None = None,
    progress: Progress | None = None,
) -> TracksResult:
    """Write each person's track without the others, as NAME_clean in its own format, length and timing.

    Args:
        tracks: A file for each of 2 to 16 people, or files with a channel or an audio track for each.
        out: The folder to write to, which is made if need be.
        mix: Also write the cleaned tracks in step, as this one file.
        split: A stereo file among others holds two people, and not one.
        progress: Is called in this thread with the fraction that is done. It may raise an error to stop the work.

    Raises:
        OSError, ValueError: A file cannot be read or written. The message names it, and no file has changed.
    """
    if not isinstance(config, Config | None):
        raise TypeError(f"config must be an aec.Config or None, not {config!r}")
    paths = [Path(path) for path in ([tracks] if isinstance(tracks, str | os.PathLike) else tracks)]
    folder, mix_path = Path(out), None if mix is None else Path(mix)

    def part(start: float, end: float) -> Progress:
        return lambda fraction: progress(start + fraction * (end - start)) if progress else None

    if mix_path:
        check_mix_format(mix_path)
    inputs = read_inputs(paths, folder, split, part(0, _READ))
    outs = [each.out for each in inputs]
    if mix_path:
        check_not_in_use(mix_path, outs)
    with ExitStack() as stack:
        _make_folder(folder, stack)
        drafts = {path: _draft(path, paths, stack) for path in [*outs, *filter(None, [mix_path])]}
        recordings = [track for each in inputs for track in each.tracks]
        ownership, doubts = analyse(recordings, stack, part(_READ, _ANALYSED))
        cleaners = [TrackCleaner(ownership, number, config or Config()) for number in range(len(recordings))]
        notices: dict[Path, list[Notice]] = {path: [] for path in drafts}
        _write(inputs, cleaners, drafts, notices, part(_ANALYSED, _CLEANED))
        placements = place(recordings, ownership.links, doubts)
        if mix_path:
            cleaned = [track for each in inputs for track in _written(each, drafts[each.out])]
            placed = list(zip(cleaned, placements, strict=True))
            write_mix(placed, drafts[mix_path], mix_path, _noting(notices[mix_path]), part(_CLEANED, 1))
        results = [
            track_result(
                ownership, number, doubts, cleaners[number].judge, placements[number], str(path), notices[path]
            )
            for number, path in enumerate(each.out for each in inputs for _ in each.tracks)
        ]
        part(0, 1)(1)
        for path, draft in drafts.items():
            Receipt(path).write(draft, {}, {})
    return tracks_result(results, placements, mix_path, notices[mix_path] if mix_path else [])


def _make_folder(folder: Path, stack: ExitStack) -> None:
    """What is made is removed again if it stays empty."""

    def remove(made: Path) -> None:
        with suppress(OSError):
            made.rmdir()

    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file. Name a folder for the cleaned tracks.")
    for missing in [each for each in (*reversed(folder.parents), folder) if not each.exists()]:
        stack.callback(remove, missing)
    folder.mkdir(parents=True, exist_ok=True)


def _draft(path: Path, inputs: list[Path], stack: ExitStack) -> Path:
    """It takes `path`'s place when all else has succeeded. The mix is guarded too, as its name is easily forgotten."""
    draft = stack.enter_context(atomic_write(path, inputs))
    Receipt(path).check_replaceable()
    return draft


def _write(
    inputs: list[Input],
    cleaners: list[TrackCleaner],
    drafts: dict[Path, Path],
    notices: dict[Path, list[Notice]],
    progress: Progress,
) -> None:
    """A file in which nothing changes is copied, so that a lossy format loses nothing more."""
    remaining = iter(cleaners)
    with ExitStack() as stack:
        streams: list[Iterator[np.ndarray]] = []
        writers = []
        for each in inputs:
            its = list(itertools.islice(remaining, len(each.tracks)))
            source = each.recording.source.path
            if any(cleaner.changes for cleaner in its) or each.recording.tracks > 1 or source.suffix != each.out.suffix:
                file = encoder(drafts[each.out], each.out, each.recording, _noting(notices[each.out]))
                writers.append((stack.enter_context(file), slice(len(streams), len(streams) + len(its))))
                streams += [cleaner.blocks() for cleaner in its]
            else:
                shutil.copyfile(source, drafts[each.out])
        done, total = 0, sum(each.recording.frames for each in inputs)
        for blocks in in_step(thread_pool(stack), streams):
            for write, span in writers:
                if channels := [block for block in blocks[span] if block is not None and len(block)]:
                    write(np.hstack(channels))
                    done += len(channels[0])
            progress(done / total)


def _written(each: Input, draft: Path) -> list[Recording]:
    recording = probe(Source(draft, alias=str(each.out)))
    return [recording.pick([channel]) for channel in range(len(each.tracks))] if len(each.tracks) > 1 else [recording]


def _noting(notices: list[Notice]) -> Callable[[str], None]:
    return lambda text: notices.append(Notice("output", text))
