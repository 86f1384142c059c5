"""Which tracks the given files hold, and where each one's result goes."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from aec.config import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE
from aec.media.atomic import same_file
from aec.media.encoder import can_write
from aec.media.folders import VIDEO_SUFFIXES
from aec.media.recording import Progress, Recording, probe
from aec.media.source import Source
from aec.support.checks import check_range

MIN_TRACKS, MAX_TRACKS = 2, 16


class Input(NamedTuple):
    """An audio stream, which makes one output file."""

    recording: Recording
    tracks: list[Recording]  # all of it as one person's, or each of its channels
    out: Path


def read_inputs(paths: Sequence[Path], folder: Path, split: bool, progress: Progress) -> list[Input]:
    """Two channels are one person in stereo, unless they are all there is or `split` is set. More are a person each."""
    if len(paths) > MAX_TRACKS:
        raise _too_many(len(paths))
    for path in paths:
        if path.is_dir():
            raise ValueError(f"{path} is a folder. Name the tracks in it, as in {path / '*.wav'}.")
        Source(path).require_content()
    for one, other in itertools.combinations(paths, 2):
        if same_file(one, other):
            raise ValueError(f"{one} is given twice{f', also as {other}' * (one != other)}. Name each track once.")
    recordings: list[Recording] = []
    for number, path in enumerate(paths):
        first = probe(path, lambda done, number=number: progress((number + done) / len(paths)))  # type: ignore[misc]
        if len(recordings) + first.tracks > MAX_TRACKS:
            raise _too_many(len(recordings) + first.tracks)
        recordings += [first, *(probe(Source(path, track=track)) for track in range(1, first.tracks))]
    inputs = []
    for recording, out in zip(recordings, _outputs(recordings, folder), strict=True):
        check_range(f"The sample rate of {recording}", recording.rate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE)
        apart = split or len(recordings) == 1 or recording.channels > 2
        tracks = [recording.pick([channel]) for channel in range(recording.channels)] if apart else [recording]
        inputs.append(Input(recording, tracks, out))
    count = sum(len(each.tracks) for each in inputs)
    if count > MAX_TRACKS:
        raise _too_many(count)
    if count < MIN_TRACKS:
        given = f"{paths[0]} holds only one track" if paths else "No track was given"
        raise ValueError(f"{given}. Give a file for each person, or one file with a channel for each.")
    return inputs


def _too_many(count: int) -> ValueError:
    return ValueError(f"These are {count} tracks or more, and the limit is {MAX_TRACKS}. Leave some out.")


def _outputs(recordings: list[Recording], folder: Path) -> list[Path]:
    """NAME_clean in the input's format, or the nearest that can be written. Inputs of one name get a number."""
    names = []
    for recording in recordings:
        path = recording.source.path
        if recording.tracks > 1:
            names.append((f"{path.stem}_track{recording.source.track + 1}", ".wav"))
        elif can_write(path):
            names.append((path.stem, path.suffix))
        else:
            names.append((path.stem, ".mkv" if path.suffix.lower() in VIDEO_SUFFIXES else ".wav"))
    outs = [f"{stem}_clean{suffix}" for stem, suffix in names]
    if len({out.casefold() for out in outs}) < len(outs):
        outs = [f"{number}_{out}" for number, out in enumerate(outs, 1)]
    return [folder / out for out in outs]
