"""From a far end and a microphone to the reference that is cancelled, and what was found on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from aec.config import MAX_FAR_CHANNELS, Config
from aec.dsp.gcc_phat import RATE
from aec.media.recording import Progress, mono_mix
from aec.offline.alignment.cause import CLEAR_DB
from aec.offline.alignment.coarse import Coarse, coarse
from aec.offline.alignment.paths import EXACT, MAX_DRIFT, find_paths, is_copy, main_route
from aec.offline.alignment.peaks import APART
from aec.offline.alignment.timemap import TimeMap
from aec.offline.pair.readings import Contest, Feed, Reading
from aec.offline.runner import Lesson
from aec.offline.signal import Signal, stacked
from aec.offline.threads import part, side_by_side
from aec.offline.verdict.judgement import Span, clock
from aec.support.notice import Notice

ONE_SOURCE = 0.1  # a correlation between two channels that shows that they were recorded together
_READ, _SCANNED = 0.5, 0.7  # of the time
Masked = tuple[Reading, Notice]


@dataclass(frozen=True)
class Plan:
    """What the runner is given, and what is known of it. Times are the microphone's."""

    config: Config
    reference: Signal | None = None  # on that time line. None if there is no far end, or it would only harm the talker
    timemap: TimeMap = field(default_factory=TimeMap)  # from the far end's file to the reference
    lessons: Sequence[Lesson] = ()
    found_s: Sequence[float] = ()  # when the search found the echo
    delay_s: float = 0  # from the reference to its echo, where that was first found
    covered: Span = 0, 0  # when the far end's file begins and ends
    notices: Sequence[Notice] = ()
    earlier: Sequence["Plan"] = ()  # for other channels of the far end, which are cancelled first, each by itself


def make_plan(far: Signal, mic: Signal, config: Config, progress: Progress = lambda _: None) -> Plan:
    channels = _independent_channels(far)
    mixes = np.hstack([mono_mix(far.covariance), np.eye(far.channels)[:, channels]])
    fars, mics = side_by_side(partial(coarse, far.mixed(mixes)), partial(coarse, mic.mono()), part(progress, 0, _READ))
    (played, *lows), (heard,) = fars, mics
    paths = find_paths(played, heard, part(progress, _READ, _SCANNED))
    if paths and is_copy(played, heard, paths[0]):
        text = f"{far} and {mic} hold the same audio, so nothing was cancelled."
        return Plan(config, notices=[Notice("same_audio", f"{text} Give what was played, then what was recorded.")])
    compact, contest = far.compact(MAX_FAR_CHANNELS), Contest(heard, mic.rate, config)
    if config.delay_ms is not None:
        return _plan(far, mic, config, Reading([Feed(compact, played, TimeMap())], main_route(paths)))
    apart = {n: contest.best(far.pick([n]), low, find_paths(low, heard)) for n, low in zip(channels, lows, strict=True)}
    lags = {n: route[0].lag for n, each in apart.items() if (route := main_route(each.paths))}
    if lags and np.ptp(list(lags.values())) > APART:  # each channel's delay then moves by itself too
        *earlier, last = plans = [_plan(far, mic, config, apart[n]) for n in lags]
        told = ", ".join(f"{lag / RATE:+.2f} s for channel {n + 1}" for n, lag in lags.items())
        text = f"The channels of {far} have offsets of their own, so each was aligned by itself. The echo comes at"
        covered = min(each.covered[0] for each in plans), max(each.covered[1] for each in plans)
        return replace(last, covered=covered, notices=[Notice("far_offsets", f"{text} {told}.")], earlier=earlier)
    reading = contest.best(compact, played, paths)
    if masked := _masked(far, mic, heard, reading, contest, part(progress, _SCANNED, 1)):
        return _plan(far, mic, config, *masked)
    if any(not path.forward and path.forward_db > CLEAR_DB and path.directness < EXACT for path in reading.paths):
        text = f"{far} holds a sound of {mic} that may be the talker's or a second echo. It was left in, to be safe."
        return _plan(far, mic, config, reading, Notice("unclear_cause", text))
    return _plan(far, mic, config, reading)


def _plan(far: Signal, mic: Signal, config: Config, reading: Reading, *notices: Notice) -> Plan:
    matches, timemap = [match for path in main_route(reading.paths) for match in path.matches], reading.timemap
    if reading.paths and not matches:
        text = f"The files look swapped: {far} holds the sound of {mic}, and not the other way round. Nothing was"
        text += " cancelled, as that would remove the talker. Give the far end first."
        return Plan(config, notices=[Notice("swapped", text)])
    if abs(reading.stretch - 1) > MAX_DRIFT:  # the figures are then those of the far end at its true rate
        notices += (_rate_notice(far, mic, reading.stretch),)
    else:
        timemap = timemap._replace(stretch=reading.stretch)
    notices += (_jump_notice(far, mic, timemap),) if len(timemap.lags_s) > 1 else ()
    found_s = [match.start / RATE for match in matches]
    lessons = [Lesson(0, first_s) for first_s in found_s[:1]] + [Lesson(at_s, at_s) for at_s in reading.restarts_s]
    reference = stacked([feed.timemap.warp(feed.far, mic) for feed in reading.feeds])
    delay_s = matches[0].lag / RATE - timemap.lags_s[0] if matches else 0
    covered = timemap.lags_s[0], timemap.lags_s[-1] + far.seconds * reading.stretch
    return Plan(reading.fitted(config), reference, timemap, lessons, found_s, delay_s, covered, notices)


def _independent_channels(far: Signal) -> list[int]:
    """Those with sound, the strongest first, if any two may come from different recorders. Otherwise none."""
    channels = np.argsort(-far.covariance.diagonal())[: far.compact(MAX_FAR_CHANNELS).channels]
    covariance = far.covariance[np.ix_(channels, channels)]
    levels = np.sqrt(covariance.diagonal())
    return channels.tolist() if (np.abs(covariance) < ONE_SOURCE * np.outer(levels, levels)).any() else []


def _masked(far: Signal, mic: Signal, heard: Coarse, whole: Reading, contest: Contest, done: Progress) -> Masked | None:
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
        return masked, Notice("one_room", f"{text} was removed. `aec tracks` cleans both tracks at once.")
    if not main_route(masked.paths) or contest.beats(whole, masked, whole.paths):
        return None
    text = f"{far} also holds the voice of {mic}, as a call's own recording does. Only the other side was removed."
    return masked, Notice("far_has_talker", text)


def _rate_notice(far: Signal, mic: Signal, stretch: float) -> Notice:
    true_rate = 5 * round(far.rate / stretch / 5)  # any clock drifts a little
    text = f"{far} states a sample rate of {far.rate} Hz, but fits the microphone only at {true_rate} Hz, so it was"
    text += f" taken at that. If it is {mic} that plays too fast or too slowly, its rate is the wrong one"
    return Notice("wrong_rate", f"{text}, and the result's too.")


def _jump_notice(far: Signal, mic: Signal, timemap: TimeMap) -> Notice:
    count, size_s = len(timemap.lags_s) - 1, abs(timemap.lags_s[1] - timemap.lags_s[0])
    when = f"{'once,' if count == 1 else f'{count} times, first'} at {clock(max(0, timemap.starts_s[1]))}"
    text = f"{far} and {mic} fall out of step {when} by {size_s:.2f} s, as when a recorder skips silence or loses sound"
    return Notice("realigned", f"{text}. The far end was put back in step.")
