"""The options that say where in the inputs each end is. Annotate parameters with them, then call `make_selection`."""

import dataclasses
import re
from typing import Annotated

import typer

from aec.cli.options import Settings
from aec.config import Config
from aec.media.source import Raw
from aec.offline.channels.selection import Pick, Selection

_RANGE = re.compile(r"([1-9][0-9]?)(?:-([1-9][0-9]?))?")

FarChannelOption = Annotated[
    str | None, typer.Option("--far-channel", metavar="N", help="The far end's channel, from 1. Several: 1,2 or 1-4.")
]
MicChannelOption = Annotated[
    str | None, typer.Option("--mic-channel", metavar="N", help="The microphone's channel, or several.")
]
FarTrackOption = Annotated[
    int | None, typer.Option("--far-track", min=1, metavar="N", help="The far end's audio track, from 1.")
]
MicTrackOption = Annotated[
    int | None, typer.Option("--mic-track", min=1, metavar="N", help="The microphone's audio track.")
]
RateOption = Annotated[
    int | None,
    typer.Option("--rate", min=1, max=10**6, metavar="HZ", help="The rate of raw 16-bit PCM: .pcm, .raw or a pipe."),
]
ChannelsOption = Annotated[
    int, typer.Option("--channels", min=1, max=64, metavar="N", help="How many channels raw PCM has.")
]
NoFarOption = Annotated[
    bool, typer.Option("--no-far", help="There is no far end: only remove noise. It implies --denoise.")
]


def make_config(settings: Settings, no_far: bool) -> Config:
    config = settings.config()
    return dataclasses.replace(config, denoise=True) if no_far else config


def make_selection(
    far_channel: str | None,
    mic_channel: str | None,
    far_track: int | None,
    mic_track: int | None,
    rate: int | None,
    channels: int,
    no_far: bool,
) -> Selection:
    if no_far and (far_channel or far_track):
        raise ValueError("--far-channel and --far-track need a far end. If it is in MIC, name that file as FAR too.")
    return Selection(
        Pick(far_track and far_track - 1, _channels("--far-channel", far_channel)),
        Pick(mic_track and mic_track - 1, _channels("--mic-channel", mic_channel)),
        Raw(rate, channels) if rate else None,
    )


def _channels(flag: str, text: str | None) -> tuple[int, ...]:
    channels: list[int] = []
    for item in [] if text is None else text.split(","):
        found = _RANGE.fullmatch(item.strip())
        if not found or not (span := range(int(found[1]) - 1, int(found[2] or found[1]))):
            raise ValueError(f"{flag} takes channels counted from 1, such as 2, 1,3 or 1-4, and not {text!r}.")
        channels += span
    return tuple(dict.fromkeys(channels))
