"""Placing decoded frames in time, by timestamps that may be rounded, jittery, drifting or wrong.

A frame's offset is its timestamp less the sound that came before it. A lasting step up in the offset is lost sound,
and becomes silence. Jitter passes, and drift is only noted: silence or a cut for either would break the echo path.
"""

import itertools
import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from aec.media.decoding.events import DecodeWarning, Event, Events, Frame, Silence, TimestampOffset

LASTING_S = 2  # how far ahead a step must hold
ROUNDING_S = 0.0015
MIN_STEP_S = 0.008  # under the shortest frame in common use
MIN_FRAMES, PLAIN_STEP_S = 5, 0.1  # at the very end, fewer frames vouch only for a step that jitter cannot explain
JITTER_MARGIN = 3
MAX_GAP_S = 3600  # past it, the clock was set
MIN_DRIFT_S = 0.005  # the drift that is worth a note


class StampedFrame(NamedTuple):
    sound: Frame
    stamp_s: float | None


class _Held(NamedTuple):
    event: Event
    offset_s: float | None


def place_by_timestamps(frames: Iterable[StampedFrame | Event], origin_s: float | None, primed: bool) -> Events:
    """The frames from `origin_s` on. Only if they are `primed` is anything before it dropped."""
    followed_s, drift_s, noted_s = None, 0.0, 0.0
    for (event, offset_s), ahead in _with_lookahead(_from_origin(frames, origin_s, primed)):
        if followed_s is None:
            followed_s = offset_s
        elif offset_s is not None and abs(offset_s - followed_s) > ROUNDING_S and isinstance(event, Frame):
            step_s, sudden = _step([offset_s, *(each for _, each in ahead if each is not None)], followed_s)
            followed_s += step_s
            if sudden and 0 < step_s <= MAX_GAP_S:
                yield from (DecodeWarning.GAP, Silence(_whole_frames(step_s, event)))
            else:
                drift_s += step_s
                if abs(step_s) > PLAIN_STEP_S:
                    yield DecodeWarning.TIMESTAMPS
            if abs(drift_s - noted_s) > MIN_DRIFT_S:
                yield TimestampOffset(noted_s := drift_s)
        yield event


def _step(offsets_s: list[float], followed_s: float) -> tuple[float, bool]:
    """The change of the offset that holds for all these frames, and whether it is more than drift."""
    lowest_s, highest_s = min(offsets_s) - followed_s, max(offsets_s) - followed_s
    least_s = PLAIN_STEP_S
    if len(offsets_s) >= MIN_FRAMES:
        jitter_s = statistics.median(abs(b - a) for a, b in itertools.pairwise(offsets_s))
        least_s = MIN_STEP_S + JITTER_MARGIN * jitter_s
    if lowest_s > least_s:
        return lowest_s, True
    if highest_s < -least_s:
        return highest_s, True
    return (lowest_s if lowest_s >= -least_s else 0), False


def _whole_frames(gap_s: float, sound: Frame) -> float:
    """Lost packets are whole frames, which is more exact than timestamps are."""
    whole_s = round(gap_s / _seconds(sound)) * _seconds(sound)
    return whole_s if abs(whole_s - gap_s) <= ROUNDING_S else gap_s


def _from_origin(frames: Iterable[StampedFrame | Event], origin_s: float | None, primed: bool) -> Iterator[_Held]:
    elapsed_s = 0.0
    for frame in frames:
        if not isinstance(frame, StampedFrame):
            yield _Held(frame, None)
            continue
        sound, stamp_s = frame
        if not elapsed_s and origin_s is not None and stamp_s is not None:
            late_s = stamp_s - origin_s
            if primed and late_s + _seconds(sound) < ROUNDING_S:
                continue
            if primed and late_s < -ROUNDING_S:
                sound, stamp_s = sound._replace(samples=sound.samples[round(-late_s * sound.rate) :]), origin_s
            elif late_s > MAX_GAP_S:
                yield _Held(DecodeWarning.TIMESTAMPS, None)
            elif late_s > ROUNDING_S:
                yield _Held(Silence(late_s), None)
        yield _Held(sound, None if stamp_s is None else stamp_s - elapsed_s)
        elapsed_s += _seconds(sound)


def _with_lookahead(events: Iterable[_Held]) -> Iterator[tuple[_Held, deque[_Held]]]:
    ahead: deque[_Held] = deque()
    held_s = 0.0
    for held in events:
        ahead.append(held)
        held_s += _seconds(held.event)
        while ahead and (held_s > LASTING_S or not isinstance(ahead[0].event, Frame)):
            held_s -= _seconds(ahead[0].event)
            yield ahead.popleft(), ahead
    while ahead:
        yield ahead.popleft(), ahead


def _seconds(event: Event) -> float:
    return len(event.samples) / event.rate if isinstance(event, Frame) else 0
