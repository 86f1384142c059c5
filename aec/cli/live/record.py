"""`aec record`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from aec.cli.live.running import DumpOption, MicOption, SpeakerOption, check_outputs, device_option, report, run
from aec.cli.options import JsonOption, Settings, with_settings
from aec.cli.terminal import announce_compiling


@with_settings
def record(
    out: Annotated[Path, typer.Argument(help="The WAV file. If it exists, the new one gets a number.")],
    seconds: Annotated[float | None, typer.Option(metavar="N", help="Stop after so many seconds.")] = None,
    mic: MicOption = None,
    speaker: SpeakerOption = None,
    far_from: Annotated[
        str | None, device_option("--far-from", "A loopback device to read the computer's sound from.")
    ] = None,
    dump: DumpOption = None,
    *,
    settings: Settings,
    as_json: JsonOption = False,
) -> None:
    """Record both sides of any call on this computer.

    The left channel is the microphone without the echo, and the right is whatever the computer plays. The
    program that holds the call needs no setting.
    """
    config = settings.config()
    if seconds is not None and not seconds > 0:
        raise ValueError(f"--seconds must be more than 0, not {seconds:g}.")
    check_outputs([out], dump)

    from aec.live.routes.listening import Listening

    announce_compiling()
    session = Listening(config, mic, speaker, far_from)
    session.record(out, seconds or math.inf)
    greeting = ["Recording the microphone {} and the sound of {}. Ctrl-C stops.".format(*session.devices)]
    report(session, run(session, greeting, dump), as_json)
