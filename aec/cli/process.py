"""`aec process`: clean a recording."""

import contextlib
import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli import inputs, options
from aec.cli.terminal import announce_compiling, progress, say, show, show_json, warn

if TYPE_CHECKING:
    from aec.offline.pair.result import FileResult


@options.with_settings
def process(
    context: typer.Context,
    far: Annotated[str, typer.Argument(metavar="FAR", help="What the loudspeaker played: audio, video, a pipe or -.")],
    mic: Annotated[str, typer.Argument(metavar="MIC", help="What the microphone recorded. It may be FAR again.")],
    out: Annotated[
        str | None, typer.Argument(metavar="OUT", help="Where to write the result, or - for WAV on standard output.")
    ] = None,
    far_channel: inputs.FarChannelOption = None,
    mic_channel: inputs.MicChannelOption = None,
    far_track: inputs.FarTrackOption = None,
    mic_track: inputs.MicTrackOption = None,
    no_far: inputs.NoFarOption = False,
    rate: inputs.RateOption = None,
    channels: inputs.ChannelsOption = 1,
    *,
    settings: options.Settings,
    report: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Also write a page that shows what happened.")
    ] = None,
    overwrite: options.OverwriteOption = False,
    json: options.JsonOption = False,
) -> None:
    """Clean a recording: write MIC without the echo of FAR, and say whether that worked.

    FAR is the other side of the call: the remote guest, the system audio or the backing track. MIC is the track that it
    bleeds into. They need not be in sync, or share a format. OUT has MIC's rate, channels, timing, tags and timecode,
    in the format that its extension names. From a video to a video, the picture is copied, and if it held
    both ends, it plays both without the echo.

    \b
    Examples:
      aec process guest.wav host.wav host-clean.wav
      aec process guest.m4a host.wav host-clean.wav --report page.html
      aec process screen.mkv screen.mkv clean.mkv    (both ends in one file)
      aec process noisy.wav clean.wav --no-far       (only remove noise)

    For a podcast with a track for each person, use `aec tracks`.
    """
    from aec.media.outputs import refusal
    from aec.media.pipes import is_standard_output
    from aec.offline.process import process_file

    config = settings.config()
    names = [far, mic]
    if out is None:
        # Unless told that there is no far end, a file of the user's may be a microphone with OUT forgotten.
        if not no_far and (not settings.overrides.get("denoise") or refusal(Path(mic))):
            context.fail("Missing argument 'OUT'. If there is no far end, and these are MIC and OUT, add --no-far.")
        names, out = [far], mic
    elif no_far:
        context.fail("With --no-far, give only MIC and OUT.")
    if json and is_standard_output(out):
        raise ValueError("The audio and --json cannot both go to standard output. Name a file as OUT.")
    announce_compiling()
    with progress("Cleaning") as advance:
        result = process_file(
            names[0] if len(names) == 2 else None,
            names[-1],
            out,
            config=config,
            progress=advance,
            report=report,
            overwrite=overwrite,
            far_channel=far_channel,
            mic_channel=mic_channel,
            far_track=far_track,
            mic_track=mic_track,
            rate=rate,
            channels=channels,
        )
    with contextlib.redirect_stdout(sys.stderr if is_standard_output(out) else sys.stdout):
        show_result(result, json)
        if not json:
            show(f"Wrote {result.out}" + (f" and {report}" if report else ""))


def show_result(result: "FileResult", json: bool) -> None:
    """The verdict, what explains it, and the figures."""
    from aec.offline.pair.result import figures, headline

    if not json:
        show(headline(result))
    elif not result.far:
        say("There is no far end, so only noise was removed.")
    if result.ends:
        say(result.ends)
    for code, warning in zip(result.codes, result.warnings, strict=True):
        if json or code not in ("echo_left", "talker_harmed"):  # the headline has said those
            warn(warning)
    if json:
        show_json(dataclasses.asdict(result))
        return
    for label, figure in figures(result).items():
        show(f"  {label:<14}{figure}")
