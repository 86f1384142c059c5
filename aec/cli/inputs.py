"""The options that say where in the inputs each end is."""

import dataclasses
from typing import Annotated

import typer

from aec.cli.options import Settings
from aec.config import Config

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
