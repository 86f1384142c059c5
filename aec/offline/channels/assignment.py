"""Choosing each end's track and channels: as the user says, and otherwise by listening."""

import contextlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aec.media.atomic import same_file
from aec.media.recording import Progress, Recording, probe
from aec.media.source import Source
from aec.offline.alignment.scan import SAME
from aec.offline.channels.roles import Channel, find_roles
from aec.offline.channels.selection import Pick, Selection

MAX_LINES = 16  # with sound. Every two are compared
MIN_SECONDS = 4  # to find an echo in
SILENT_DB = -85  # against full scale: the dither of an unused 16-bit channel lies under it
FLAGS = "Say which is which with --far-channel and --mic-channel, or --far-track and --mic-track."


class NoEndsError(ValueError):
    """Nothing in the file is the echo of anything else in it."""


class Assignment(NamedTuple):
    far: Recording | None
    mic: Recording
    choice: str = ""  # in words, if both are in one file
    warnings: tuple[str, ...] = ()


def assign_channels(
    far: Source | None, mic: Source, selection: Selection, progress: Progress = lambda _: None
) -> Assignment:
    """Raises OSError or ValueError if a file cannot be read, or it is not clear where the ends are."""
    if far and same_file(far.path, mic.path):
        return _in_one_file(replace(mic, raw=selection.raw), selection, progress)
    warnings = []

    def end(role: str, source: Source, place: Pick, progress: Progress) -> Recording:
        track = probe(replace(source, track=place.track or 0, raw=selection.raw), progress)
        if track.tracks > 1 and place.track is None:
            warnings.append(
                f"{source} has {track.tracks} audio tracks, and the first was used. --{role}-track picks another."
            )
        return _picked(track, place)

    far_end = end("far", far, selection.far, lambda done: progress(done / 2)) if far else None
    mic_end = end("mic", mic, selection.mic, lambda done: progress((1 + done) / 2))
    return Assignment(far_end, mic_end, warnings=tuple(warnings))


def _in_one_file(source: Source, selection: Selection, progress: Progress) -> Assignment:
    tracks = _tracks(source, selection, progress)
    far, mic = (_named(tracks, place) for place in (selection.far, selection.mic))
    if far and far == mic and not (selection.far.channels and selection.mic.channels):  # one track, to be searched
        tracks, far, mic = {far[0].track: tracks[far[0].track]}, [], []
    elif far and mic and far[0].track == mic[0].track:  # a whole track yields to the channels named in it
        far, mic = (
            [line for line in one if place.channels or line not in other]
            for one, other, place in ((far, mic, selection.far), (mic, far, selection.mic))
        )
    if not (far and mic):
        lines = [line for line in _lines(tracks) if _level_db(tracks, line) > SILENT_DB]
        if not far and not mic and _is_one_sound(tracks, lines):
            if selection.distinct:
                raise NoEndsError(f"{_contents(tracks)} They are all alike, or too short to tell apart.")
            whole = tracks[lines[0].track if lines else min(tracks)]
            return Assignment(whole, whole, warnings=(f"{_contents(tracks)} {FLAGS}",) * (len(_lines(tracks)) > 1))
        far, mic = _complete(tracks, lines, far, mic)
    ends = [tracks[lines[0].track].pick([line.channel for line in lines]) for lines in (far, mic)]
    far_place, mic_place = (end.place or "all of it" for end in ends)
    return Assignment(ends[0], ends[1], f"In {source}, the far end is {far_place} and the microphone is {mic_place}.")


def _tracks(source: Source, selection: Selection, progress: Progress) -> dict[int, Recording]:
    """Those that were named, and all others that can be read if a search may need them."""
    named = {place.track or 0 for place in (selection.far, selection.mic) if place != Pick()}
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
            raise NoEndsError(f"{_contents(tracks)} None is clearly the echo of another. {FLAGS}")
    far, mic = far or found_far, mic or found_mic
    if set(far) & set(mic) or any(len({line.track for line in end}) > 1 for end in (far, mic)):
        raise ValueError(f"{_contents(tracks)} It is not clear which of them are the two ends. {FLAGS}")
    if far[0].track != mic[0].track:  # an end with a track to itself has all of it
        far, mic = (end if end == named else _lines({end[0].track: tracks[end[0].track]}) for end in (far, mic))
    return far, mic


def _is_one_sound(tracks: dict[int, Recording], lines: list[Channel]) -> bool:
    """Whether there is nothing to choose between, or too little to tell. Then the file is taken for both ends."""
    if len(_lines(tracks)) == 1 or not lines or max(track.seconds for track in tracks.values()) < MIN_SECONDS:
        return True
    if len(lines) == 1 or len(tracks) > 1:
        return False
    powers = np.linalg.eigvalsh(tracks[lines[0].track].covariance)
    return bool(powers[-1] > (1 - (1 - SAME) ** 2) * powers.sum())


def _named(tracks: dict[int, Recording], place: Pick) -> list[Channel]:
    if place == Pick():
        return []
    return [Channel(place.track or 0, channel) for channel in _picked(tracks[place.track or 0], place).picked]


def _picked(track: Recording, place: Pick) -> Recording:
    if place.channels and max(place.channels) >= track.channels:
        raise ValueError(f"There is no channel {max(place.channels) + 1} in {track}, which has {track.channels}.")
    return track.pick(place.channels) if place.channels else track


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
