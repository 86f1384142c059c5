"""What the user has said of where each end is. This needs no NumPy, so the command line may import it early."""

import numbers
import re
from collections.abc import Sequence
from typing import NamedTuple

from aec.media.source import Raw
from aec.support.checks import check_range

MAX_CHANNELS, MAX_TRACKS, MAX_RAW_RATE = 64, 1000, 10**6
_RANGE = re.compile(r"([1-9][0-9]?)(?:-([1-9][0-9]?))?")

Channels = int | Sequence[int] | str | None


class Pick(NamedTuple):
    """Counted from 0. What is left out is to be found."""

    track: int | None = None
    channels: tuple[int, ...] = ()


class Selection(NamedTuple):
    far: Pick = Pick()
    mic: Pick = Pick()
    raw: Raw | None = None


def make_selection(
    far_channel: Channels,
    mic_channel: Channels,
    far_track: int | None,
    mic_track: int | None,
    rate: int | None,
    channels: int,
    no_far: bool,
) -> Selection:
    """From the options, which count from 1."""
    if no_far and (far_channel or far_track):
        raise ValueError("--far-channel and --far-track need a far end. If it is in MIC, name that file as FAR too.")
    raw = None
    if rate is not None:
        raw = Raw(_whole("rate", rate, MAX_RAW_RATE), _whole("channels", channels, MAX_CHANNELS))
    return Selection(_pick("far", far_track, far_channel), _pick("mic", mic_track, mic_channel), raw)


def _whole(name: str, value: int, most: int) -> int:
    return int(check_range(name, value, 1, most, whole=True))


def _pick(role: str, track: int | None, channels: Channels) -> Pick:
    if isinstance(channels, numbers.Integral | int):
        channels = [int(channels)]
    text = channels if isinstance(channels, str | None) else ",".join(map(str, channels))
    picked: list[int] = []
    for item in [] if text is None else text.split(","):
        found = _RANGE.fullmatch(item.strip())
        if not found or not (span := range(int(found[1]) - 1, int(found[2] or found[1]))):
            raise ValueError(
                f"--{role}-channel takes channels counted from 1, such as 2, 1,3 or 1-4, and not {text!r}."
            )
        picked += span
    return Pick(None if track is None else _whole(f"{role}_track", track, MAX_TRACKS) - 1, tuple(dict.fromkeys(picked)))
