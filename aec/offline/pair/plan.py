"""From a far end and a microphone to the reference that is cancelled, and what was found on the way."""

from dataclasses import dataclass, field, replace

import numpy as np

from aec.config import MAX_FAR_CHANNELS, Config
from aec.dsp.gcc_phat import RATE
from aec.media.recording import Progress
from aec.offline.alignment.coarse import Coarse, coarse
from aec.offline.alignment.paths import MAX_DRIFT, find_paths, is_copy, main_route
from aec.offline.alignment.peaks import APART
from aec.offline.alignment.timemap import TimeMap
from aec.offline.pair.readings import Contest, Reading
from aec.offline.runner import Lesson
from aec.offline.signal import Signal, stacked
from aec.offline.threads import part, side_by_side
from aec.offline.verdict.judgement import Span, clock
from aec.support.notice import Notice

ONE_SOURCE = 0.1  # a correlation between two channels that shows that they were recorded together
_DECODED, _SCANNED = 0.5, 0.7  # of the time


@dataclass(frozen=True)
class Plan:
    """What the runner is given, and what is known of it.

    Attributes:
        reference: On the microphone's time line. None if there is no far end, or it would only harm the talker.
        timemap: From the far end's file to the reference.
        covered: The microphone's times at which the far end's file begins and ends.
        found: Whether the search found an echo.
        masked: Whether the reference falls silent on purpose, wherever the talker speaks.
    """

    config: Config
    reference: Signal | None = None
    timemap: TimeMap = field(default_factory=TimeMap)
    lessons: list[Lesson] = field(default_factory=list)
    covered: Span = 0, 0
    found: bool = False
    masked: bool = False
    notices: list[Notice] = field(default_factory=list)


def make_plan(far: Signal, mic: Signal, config: Config, progress: Progress = lambda _: None) -> Plan:
    channels = [far.pick([channel]) for channel in _independent_channels(far)]
    mixes = np.hstack([far.mono_mix(), np.eye(far.channels)[:, _independent_channels(far)]])
    fars, mics = side_by_side(
        lambda progress: coarse(far.mixed(mixes), progress),
        lambda progress: coarse(mic.mono(), progress),
        part(progress, 0, _DECODED),
    )
    (played, *apart), (heard,) = fars, mics
    paths = find_paths(played, heard, part(progress, _DECODED, _SCANNED))
    if paths and is_copy(played, heard, paths[0]):
        text = (
            f"{far} and {mic} hold the same audio, so nothing was cancelled. Give what was played, then the microphone."
        )
        return Plan(config, notices=[Notice("same_audio", text)])
    if config.delay_ms is not None:
        return Plan(
            config,
            TimeMap().warp(far.compact(MAX_FAR_CHANNELS), mic),
            covered=(0, far.seconds),
            found=bool(main_route(paths)),
        )
    contest, notices = Contest(heard, mic.rate, config), []
    reading = contest.best(far.compact(MAX_FAR_CHANNELS), played, paths)
    each_apart = [contest.best(one, low, find_paths(low, heard)) for one, low in zip(channels, apart, strict=True)]
    if found := [each for each in each_apart if main_route(each.paths)]:
        feeds = [
            each.feeds[0]._replace(timemap=(each if main_route(each.paths) else found[0]).timemap)
            for each in each_apart
        ]
        together = replace(found[0], feeds=feeds, paths=[main_route(each.paths)[0] for each in found])
        if np.ptp([path.lag for path in together.paths]) > APART or contest.beats(together, reading, together.paths):
            reading, notices = together, [_offsets_notice(far, each_apart)]
    if masked := _masked(far, mic, heard, reading, contest, part(progress, _SCANNED, 1)):
        reading, notices = masked[0], [masked[1]]
    route = main_route(reading.paths)
    if reading.paths and not route:
        text = (
            f"The files look swapped: {far} holds the sound of {mic}, and not the other way round. Nothing was "
            "cancelled, as that would remove the talker. Give the far end first."
        )
        return Plan(config, notices=[Notice("swapped", text)])
    firsts_s = [min(path.matches[0].start / RATE for path in route)] if route else []
    lessons = [Lesson(0, first_s) for first_s in firsts_s]
    lessons += [Lesson(start_s, start_s) for start_s in reading.restarts_s]
    reference, timemap = stacked([feed.timemap.warp(feed.far, mic) for feed in reading.feeds]), reading.timemap
    if abs(reading.stretch - 1) > MAX_DRIFT:  # the figures are then those of the far end at its true rate
        notices.append(_rate_notice(far, mic, reading.stretch))
    else:
        timemap = timemap._replace(stretch=reading.stretch)
    notices += [_jump_notice(far, mic, timemap)] if len(timemap.lags_s) > 1 else []
    covered = timemap.lags_s[0], timemap.lags_s[-1] + far.seconds * reading.stretch
    return Plan(reading.fitted(config), reference, timemap, lessons, covered, bool(route), bool(masked), notices)


def _independent_channels(far: Signal) -> list[int]:
    """Those with sound, the strongest first, if any two may come from different recorders. Otherwise none."""
    channels = np.argsort(-far.covariance.diagonal())[: far.compact(MAX_FAR_CHANNELS).channels]
    covariance = far.covariance[np.ix_(channels, channels)]
    levels = np.sqrt(covariance.diagonal())
    return channels.tolist() if (np.abs(covariance) < ONE_SOURCE * np.outer(levels, levels)).any() else []


def _masked(
    far: Signal, mic: Signal, heard: Coarse, reading: Reading, contest: Contest, progress: Progress
) -> tuple[Reading, Notice] | None:
    """The far end without the talker, if it holds them. What of their voice was played has an echo, and stays in it."""
    one_room = any(path.both_ways for path in reading.paths)
    if not one_room and not (main_route(reading.paths) and any(not path.forward for path in reading.paths)):
        return None
    from aec.offline.tracks.pair import without_talker

    if not (others := without_talker(far.at(far.rate, reading.stretch), mic, progress)):
        return None
    (played,) = coarse(others)
    masked = contest.best(others, played, find_paths(played, heard))
    masked = replace(masked, stretch=masked.stretch * reading.stretch)
    if one_room:
        text = (
            f"{far} and {mic} are two microphones in one room, and each holds both voices. Only the other "
            "person's was removed. `aec tracks` cleans both tracks at once."
        )
        return masked, Notice("one_room", text)
    if not main_route(masked.paths) or contest.beats(reading, masked, reading.paths):
        return None
    text = f"{far} also holds the voice of {mic}, as a call's own recording does. Only the other side was removed."
    return masked, Notice("far_has_talker", text)


def _offsets_notice(far: Signal, readings: list[Reading]) -> Notice:
    lags = ", ".join(
        f"{route[0].lag / RATE:+.2f} s for channel {channel + 1}"
        for channel, reading in zip(_independent_channels(far), readings, strict=True)
        if (route := main_route(reading.paths))
    )
    text = f"The channels of {far} have offsets of their own, so each was aligned by itself. The echo comes at {lags}."
    return Notice("far_offsets", text)


def _rate_notice(far: Signal, mic: Signal, stretch: float) -> Notice:
    true_rate = 5 * round(far.rate / stretch / 5)  # any clock drifts a little
    return Notice(
        "wrong_rate",
        f"{far} states a sample rate of {far.rate} Hz, but fits the microphone only at {true_rate} Hz, so it was "
        f"taken at that. If it is {mic} that plays too fast or too slowly, its rate is the wrong one, and the "
        "result's too.",
    )


def _jump_notice(far: Signal, mic: Signal, timemap: TimeMap) -> Notice:
    count, size_s = len(timemap.lags_s) - 1, abs(timemap.lags_s[1] - timemap.lags_s[0])
    return Notice(
        "realigned",
        f"{far} and {mic} fall out of step {'once,' if count == 1 else f'{count} times, first'} at "
        f"{clock(max(0, timemap.starts_s[1]))} by {size_s:.2f} s, as when a recorder skips silence or loses "
        "sound. The far end was put back in step.",
    )
