"""From two recordings to the passes that cancel one in the other, and what was found on the way."""

import statistics
from dataclasses import dataclass, field

import numpy as np

from aec.config import MAX_FAR_CHANNELS, Config, reach_ms
from aec.media.recording import Progress, Recording
from aec.offline.alignment.coarse import Coarse, coarse
from aec.offline.alignment.jumps import Jump
from aec.offline.alignment.rates import at_rate, true_rate
from aec.offline.alignment.scan import MAX_WANDER_S, DelayScan, scan_delays
from aec.offline.alignment.segments import Segment, plan_segments
from aec.offline.alignment.splices import LEAST_JUMP_S, after_splicing, find_jumps, spliced
from aec.offline.notices import Notice
from aec.offline.signal import Signal
from aec.offline.threads import part, side_by_side
from aec.offline.verdict.judgement import clock

ONE_SOURCE = 0.1  # a correlation between two channels that shows that they were recorded together
_DECODED = 0.6  # of the time


@dataclass(frozen=True)
class Pass:
    """One run of the canceller over the microphone."""

    far: Recording | None  # spliced
    segments: list[Segment] = field(default_factory=lambda: [Segment()])
    jumps: list[Jump] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    passes: list[Pass] = field(default_factory=lambda: [Pass(None)])
    scan: DelayScan = field(default_factory=DelayScan)  # of the first pass
    notices: list[Notice] = field(default_factory=list)
    one_room: bool = False  # the reference falls silent on purpose, wherever the talker speaks


def align(far: Recording, mic: Recording, config: Config, progress: Progress = lambda _: None) -> Plan:
    """There are several passes only if the far end's channels have offsets of their own."""
    channels = _independent_channels(far)
    mixes = np.hstack([far.mono_mix(), np.eye(far.channels)[:, channels]])
    fars, mics = side_by_side(
        lambda progress: coarse(Signal.of(far).mixed(mixes), progress),
        lambda progress: coarse(Signal.of(mic).mono(), progress),
        part(progress, 0, _DECODED),
    )
    (played, *apart), (heard,) = fars, mics
    scan = scan_delays(played, heard, part(progress, _DECODED, 1))
    if config.delay_ms is not None or scan.same:
        return Plan([Pass(far)], scan)
    scans = {channel: scan_delays(signal, heard) for channel, signal in zip(channels, apart, strict=True)}
    groups = _groups(scans, reach_ms(config) / 2000)
    if len(groups) > 1:
        return _plan_apart(far, groups, dict(zip(channels, apart, strict=True)), scans, heard, config)
    notices = []
    if not scan.estimates and not scan.swapped and (rate := true_rate(far, heard, mic.rate)):
        (retimed,) = coarse(Signal.of(at_rate(far, rate)).mono())
        if (found := scan_delays(retimed, heard)).estimates:
            notices.append(_rate_notice(far, mic, rate))
            far, played, scan = at_rate(far, rate), retimed, found
    only = _plan_pass(far, played, heard, scan, config, scans)
    return Plan([only], scan, notices + _jump_notices(only, mic))


def _independent_channels(far: Recording) -> list[int]:
    """Those with sound, the strongest first, if any two may come from different recorders. Otherwise none."""
    count = far.compact_mix(MAX_FAR_CHANNELS).shape[1]
    channels = np.argsort(-far.covariance.diagonal())[:count]
    covariance = far.covariance[np.ix_(channels, channels)]
    levels = np.sqrt(covariance.diagonal())
    return channels.tolist() if (np.abs(covariance) < ONE_SOURCE * np.outer(levels, levels)).any() else []


def _groups(scans: dict[int, DelayScan], within_s: float) -> list[list[int]]:
    """The channels that were found in the microphone, by their offset."""
    groups: list[list[int]] = []
    for channel in (channel for channel, scan in scans.items() if scan.estimates):
        group = next((group for group in groups if _apart_s(scans[group[0]], scans[channel]) < within_s), None)
        if group:
            group.append(channel)
        else:
            groups.append([channel])
    return groups


def _apart_s(one: DelayScan, other: DelayScan) -> float:
    """By how much the lags of two scans typically differ."""
    times, lags = zip(*((estimate.start_s, estimate.lag_s) for estimate in one.estimates), strict=True)
    return statistics.median(abs(each.lag_s - float(np.interp(each.start_s, times, lags))) for each in other.estimates)


def _plan_apart(
    far: Recording,
    groups: list[list[int]],
    signals: dict[int, Coarse],
    scans: dict[int, DelayScan],
    heard: Coarse,
    config: Config,
) -> Plan:
    passes = [
        _plan_pass(far.pick(group), signals[group[0]], heard, scans[group[0]], config, {c: scans[c] for c in group})
        for group in groups
    ]
    lags = ", ".join(
        f"{scans[group[0]].estimates[0].lag_s:+.2f} s for {each.far.place}"
        for group, each in zip(groups, passes, strict=True)
        if each.far
    )
    text = f"The channels of {far} have offsets of their own, so each was aligned by itself. The echo comes at {lags}."
    return Plan(passes, scans[groups[0][0]], [Notice("far_offsets", text)])


def _plan_pass(
    far: Recording, played: Coarse, heard: Coarse, scan: DelayScan, config: Config, channels: dict[int, DelayScan]
) -> Pass:
    least_s = min(LEAST_JUMP_S, max(MAX_WANDER_S, reach_ms(config) / 2000))
    # Where channels take turns, each with its own delay, the echo of their mix only seems to jump.
    one_delay = len(_groups(channels, least_s)) <= 1
    jumps = find_jumps(played, heard, scan, least_s) if scan.estimates and one_delay else []
    restarts_s = [jump.mic_s for jump in jumps if jump.new_path]
    return Pass(spliced(far, jumps), plan_segments(after_splicing(scan.estimates, jumps), config, restarts_s), jumps)


def _rate_notice(far: Recording, mic: Recording, rate: int) -> Notice:
    return Notice(
        "wrong_rate",
        f"{far} states a sample rate of {far.rate} Hz, but fits the microphone only at {rate} Hz, so it was taken at "
        f"that. If it is {mic} that plays too fast or too slowly, its rate is the wrong one, and the result's too.",
    )


def _jump_notices(only: Pass, mic: Recording) -> list[Notice]:
    if not only.jumps:
        return []
    count, first = len(only.jumps), only.jumps[0]
    return [
        Notice(
            "realigned",
            f"{only.far} and {mic} fall out of step {'once,' if count == 1 else f'{count} times, first'} at "
            f"{clock(max(0, first.mic_s))} by {abs(first.size_s):.2f} s, as when a recorder skips silence or loses "
            "sound. The far end was put back in step.",
        )
    ]
