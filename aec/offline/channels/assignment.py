"""Choosing each end's track and channels: as the user says, and otherwise by listening."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aec.media.atomic import same_file
from aec.media.recording import Progress, Recording, probe
from aec.media.source import Source
from aec.offline.channels.roles import Channel, find_roles
from aec.offline.channels.selection import Pick, Selection
from aec.offline.threads import side_by_side
from aec.support.notice import Notice

MAX_LINES = 16  # with sound. Every two are compared
SILENT_DB = -85  # against full scale: the dither of an unused 16-bit channel lies under it
ONE_CHANNEL = (
    "So there is no far end: the echo can be removed only with a recording of what the loudspeaker played, apart from "
    "the microphone's. To remove only noise, use --no-far."
)
FLAGS = "Say which is which with --far-channel and --mic-channel, or --far-track and --mic-track."


class NoEndsError(ValueError):
    """The file has no far end: nothing in it is the echo of anything else in it."""


class Assignment(NamedTuple):
    far: Recording | None
    mic: Recording
    choice: str = ""  # in words, if both are in one file
    warnings: tuple[Notice, ...] = ()


def assign_channels(
    far: Source | None, mic: Source, selection: Selection, progress: Progress = lambda _: None
) -> Assignment:
    """Raises OSError or ValueError if a file cannot be read, or it is not clear where the ends are."""
    if far and same_file(far.path, mic.path):
        return _in_one_file(replace(mic, raw=selection.raw), selection, progress)

    def opener(source: Source, pick: Pick) -> Callable[[Progress], Recording]:
        return lambda progress: _picked(
            probe(replace(source, track=pick.track or 0, raw=selection.raw), progress), pick
        )

    ends: tuple[Recording | None, Recording]
    if far:
        ends = side_by_side(opener(far, selection.far), opener(mic, selection.mic), progress)
    else:
        ends = None, opener(mic, selection.mic)(progress)
    warnings = tuple(
        Notice(
            "other_tracks",
            f"{end.source} has {end.tracks} audio tracks, and the first was used. --{role}-track picks another.",
        )
        for role, end, pick in zip(("far", "mic"), ends, (selection.far, selection.mic), strict=True)
        if end and end.tracks > 1 and pick.track is None
    )
    return Assignment(ends[0], ends[1], warnings=warnings)


def _in_one_file(source: Source, selection: Selection, progress: Progress) -> Assignment:
    tracks = _tracks(source, selection, progress)
    far, mic = (_named(tracks, pick) for pick in (selection.far, selection.mic))
    if far and far == mic and not (selection.far.channels and selection.mic.channels):  # one track, to be searched
        tracks, far, mic = {far[0].track: tracks[far[0].track]}, [], []
    elif far and mic and far[0].track == mic[0].track:  # a whole track yields to the channels named in it
        far, mic = (
            [line for line in one if pick.channels or line not in other]
            for one, other, pick in ((far, mic, selection.far), (mic, far, selection.mic))
        )
    if not (far and mic):
        lines = [line for line in _lines(tracks) if _level_db(tracks, line) > SILENT_DB]
        if len(_lines(tracks)) == 1:
            raise NoEndsError(f"{_contents(tracks)} {ONE_CHANNEL}")
        far, mic = _complete(tracks, lines, far, mic)
    if far == mic:
        raise NoEndsError(f"The same sound in {source} was named for both ends. {ONE_CHANNEL}")
    ends = [tracks[lines[0].track].pick([line.channel for line in lines]) for lines in (far, mic)]
    far_place, mic_place = (end.place or "all of it" for end in ends)
    return Assignment(ends[0], ends[1], f"In {source}, the far end is {far_place} and the microphone is {mic_place}.")


def _tracks(source: Source, selection: Selection, progress: Progress) -> dict[int, Recording]:
    """Those that were named, and all others that can be read if a search may need them."""
    named = {pick.track or 0 for pick in (selection.far, selection.mic) if pick != Pick()}
    tracks = {number: probe(replace(source, track=number), progress) for number in sorted(named) or [0]}
    if Pick() in (selection.far, selection.mic):
        for number in set(range(tracks[min(tracks)].tracks)) - tracks.keys():
            with contextlib.suppress(ValueError):
                tracks[number] = probe(replace(source, track=number))
    return dict(sorted(tracks.items()))


def _complete(
    tracks: dict[int, Recording], lines: list[Channel], far: list[Channel], mic: list[Channel]
) -> tuple[list[Channel], list[Channel]]:
    """Find the end that was not named, or both."""
    named = far + mic
    rest = [line for line in lines if line not in named]
    if named and (
        len(rest) == 1
        or len({line.track for line in rest} - {named[0].track}) == 1 == len({line.track for line in rest})
    ):
        found_far = found_mic = rest
    elif len(lines) > MAX_LINES:
        raise ValueError(
            f"{_contents(tracks)} That is too many to search: the limit is {MAX_LINES} with sound. {FLAGS}"
        )
    else:
        found_far, found_mic = find_roles(tracks, lines) if lines else ([], [])
        if not found_far:
            raise NoEndsError(
                f"{_contents(tracks)} None is clearly the echo of another, so there may be no far end. {FLAGS}"
            )
    far, mic = far or found_far, mic or found_mic
    if set(far) & set(mic) or any(len({line.track for line in end}) > 1 for end in (far, mic)):
        raise ValueError(f"{_contents(tracks)} It is not clear which of them are the two ends. {FLAGS}")
    if far[0].track != mic[0].track:  # an end with a track to itself has all of it
        far, mic = (end if end == named else _lines({end[0].track: tracks[end[0].track]}) for end in (far, mic))
    return far, mic


def _named(tracks: dict[int, Recording], pick: Pick) -> list[Channel]:
    if pick == Pick():
        return []
    return [Channel(pick.track or 0, channel) for channel in _picked(tracks[pick.track or 0], pick).picked]


def _picked(track: Recording, pick: Pick) -> Recording:
    if pick.channels and max(pick.channels) >= track.channels:
        raise ValueError(f"There is no channel {max(pick.channels) + 1} in {track}, which has {track.channels}.")
    return track.pick(pick.channels) if pick.channels else track


def _lines(tracks: dict[int, Recording]) -> list[Channel]:
    return [Channel(number, channel) for number, track in tracks.items() for channel in range(track.channels)]


def _level_db(tracks: dict[int, Recording], line: Channel) -> float:
    track = tracks[line.track]
    return 10 * np.log10(track.covariance[line.channel, line.channel] / track.frames / track.full_scale**2 + 1e-30)


def _contents(tracks: dict[int, Recording]) -> str:
    listed = []
    for line in _lines(tracks):
        level_db = _level_db(tracks, line)
        level = f"{level_db:.0f} dB" if level_db > SILENT_DB else "silent"
        listed.append(f"{tracks[line.track].pick([line.channel]).place or 'one channel'} ({level})")
    return f"{tracks[min(tracks)].source} holds {', '.join(listed)}."
