"""From a far end and a microphone to the reference that is cancelled, and what was found on the way."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from aec.config import MAX_FAR_CHANNELS, Config
from aec.dsp.gcc_phat import RATE
from aec.media.recording import Progress, mono_mix
from aec.offline.alignment.coarse import Coarse, coarse
from aec.offline.alignment.paths import MAX_DRIFT, Path, find_paths, is_copy, main_route
from aec.offline.alignment.peaks import APART
from aec.offline.alignment.timemap import TimeMap
from aec.offline.pair.readings import Contest, Reading
from aec.offline.runner import Lesson
from aec.offline.signal import Signal, stacked
from aec.offline.threads import part, side_by_side
from aec.offline.verdict.judgement import Span, clock
from aec.support.notice import Notice

ONE_SOURCE = 0.1  # a correlation between two channels that shows that they were recorded together
_READ, _SCANNED = 0.5, 0.7  # of the time
Choice = tuple[Reading, list[Notice]]


@dataclass(frozen=True)
class Plan:
    """What the runner is given, and what is known of it.

    Attributes:
        reference: On the microphone's time line. None if there is no far end, or it would only harm the talker.
        timemap: From the far end's file to the reference.
        covered: The microphone's times at which the far end's file begins and ends.
        found_s: The microphone's times at which the search found the echo.
    """

    config: Config
    reference: Signal | None = None
    timemap: TimeMap = field(default_factory=TimeMap)
    lessons: list[Lesson] = field(default_factory=list)
    covered: Span = 0, 0
    found_s: list[float] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)


def make_plan(far: Signal, mic: Signal, config: Config, progress: Progress = lambda _: None) -> Plan:
    channels = _independent_channels(far)
    mixes = np.hstack([mono_mix(far.covariance), np.eye(far.channels)[:, channels]])
    fars, mics = side_by_side(partial(coarse, far.mixed(mixes)), partial(coarse, mic.mono()), part(progress, 0, _READ))
    (played, *apart), (heard,) = fars, mics
    paths = find_paths(played, heard, part(progress, _READ, _SCANNED))
    if paths and is_copy(played, heard, paths[0]):
        text = f"{far} and {mic} hold the same audio, so nothing was cancelled."
        return Plan(config, notices=[Notice("same_audio", f"{text} Give what was played, then what was recorded.")])
    compact, contest = far.compact(MAX_FAR_CHANNELS), Contest(heard, mic.rate, config)
    if config.delay_ms is not None:
        return Plan(config, compact.at(mic.rate), covered=(0, far.seconds), found_s=_found_s(paths))
    reading = contest.best(compact, played, paths)
    each_apart = {
        channel: contest.best(far.pick([channel]), low, find_paths(low, heard))
        for channel, low in zip(channels, apart, strict=True)
    }
    other = _apart(far, each_apart, reading, contest)
    reading, notices = other or _masked(far, mic, heard, reading, contest, part(progress, _SCANNED, 1)) or (reading, [])
    found_s, timemap = _found_s(reading.paths), reading.timemap
    if reading.paths and not found_s:
        text = f"The files look swapped: {far} holds the sound of {mic}, and not the other way round. Nothing was"
        text += " cancelled, as that would remove the talker. Give the far end first."
        return Plan(config, notices=[Notice("swapped", text)])
    lessons = [Lesson(0, first_s) for first_s in found_s[:1]] + [Lesson(at_s, at_s) for at_s in reading.restarts_s]
    reference = stacked([feed.timemap.warp(feed.far, mic) for feed in reading.feeds])
    if abs(reading.stretch - 1) > MAX_DRIFT:  # the figures are then those of the far end at its true rate
        notices.append(_rate_notice(far, mic, reading.stretch))
    else:
        timemap = timemap._replace(stretch=reading.stretch)
    notices += [_jump_notice(far, mic, timemap)] if len(timemap.lags_s) > 1 else []
    covered = timemap.lags_s[0], timemap.lags_s[-1] + far.seconds * reading.stretch
    return Plan(reading.fitted(config), reference, timemap, lessons, covered, found_s, notices)


def _found_s(paths: list[Path]) -> list[float]:
    return [match.start / RATE for path in main_route(paths) for match in path.matches]


def _independent_channels(far: Signal) -> list[int]:
    """Those with sound, the strongest first, if any two may come from different recorders. Otherwise none."""
    channels = np.argsort(-far.covariance.diagonal())[: far.compact(MAX_FAR_CHANNELS).channels]
    covariance = far.covariance[np.ix_(channels, channels)]
    levels = np.sqrt(covariance.diagonal())
    return channels.tolist() if (np.abs(covariance) < ONE_SOURCE * np.outer(levels, levels)).any() else []


def _apart(far: Signal, readings: dict[int, Reading], mixed: Reading, contest: Contest) -> Choice | None:
    """Each channel by its own reading, if they differ. One whose echo was not found goes with the strongest."""
    found = {channel: route[0] for channel, each in readings.items() if (route := main_route(each.paths))}
    if not found:
        return None
    first, paths = readings[next(iter(found))], list(found.values())
    feeds = [each.feeds[0]._replace(timemap=(each if n in found else first).timemap) for n, each in readings.items()]
    together = replace(first, feeds=feeds, paths=paths)
    if np.ptp([path.lag for path in paths]) < APART and not contest.beats(together, mixed, paths):
        return None
    lags = ", ".join(f"{path.lag / RATE:+.2f} s for channel {channel + 1}" for channel, path in found.items())
    text = f"The channels of {far} have offsets of their own, so each was aligned by itself. The echo comes at {lags}."
    return together, [Notice("far_offsets", text)]


def _masked(far: Signal, mic: Signal, heard: Coarse, whole: Reading, contest: Contest, done: Progress) -> Choice | None:
    """The far end without the talker, if it holds them. But if their voice was played, its echo has to go too."""
    one_room = any(path.both_ways() for path in whole.paths)
    if not one_room and len({path.forward for path in whole.paths}) < 2:
        return None
    from aec.offline.tracks.pair import without_talker

    if not (others := without_talker(far.at(far.rate, whole.stretch), mic, done)):
        return None
    (played,) = coarse(others)
    masked = contest.best(others, played, find_paths(played, heard))
    masked = replace(masked, stretch=masked.stretch * whole.stretch)
    if one_room:
        text = f"{far} and {mic} are two microphones in one room, and each holds both voices. Only the other person's"
        return masked, [Notice("one_room", f"{text} was removed. `aec tracks` cleans both tracks at once.")]
    if not main_route(masked.paths) or contest.beats(whole, masked, whole.paths):
        return None
    text = f"{far} also holds the voice of {mic}, as a call's own recording does. Only the other side was removed."
    return masked, [Notice("far_has_talker", text)]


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
