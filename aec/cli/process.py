"""`aec process`: clean a recording."""

import contextlib
import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli import inputs, options
from aec.cli.terminal import announce_compiling, progress, say, show, show_json, warn
from aec.config import Config
from aec.offline.channels.selection import Selection

if TYPE_CHECKING:
    from aec.offline.process import Summary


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
    json: options.JsonOption = False,
) -> None:
    """Clean a recording: write MIC without the echo of FAR.

    The two files may differ in format, rate, channels, length and starting time. OUT has MIC's rate,
    channels and timing, in the format that its extension names. From a video to a video, the picture is copied.

    If one file holds both ends, as channels or tracks, name it twice. To remove only noise, give just MIC and OUT, with
    --no-far.
    """
    from aec.media.pipes import is_standard_output

    config = inputs.make_config(settings, no_far)
    names = [far, mic]
    if out is None:
        # Unless told that there is no far end, a second name that exists may be a microphone with OUT forgotten.
        if not no_far and (not settings.overrides.get("denoise") or Path(mic).exists()):
            context.fail("Missing argument 'OUT'. If there is no far end, and these are MIC and OUT, add --no-far.")
        names, out = [far], mic
    elif no_far:
        context.fail("With --no-far, give only MIC and OUT.")
    where = inputs.make_selection(far_channel, mic_channel, far_track, mic_track, rate, channels, len(names) == 1)
    if json and is_standard_output(out):
        raise ValueError("The audio and --json cannot both go to standard output. Name a file as OUT.")
    summary = clean(names, out, config, report, where)
    if json:
        show_json(dataclasses.asdict(summary))
        return
    with contextlib.redirect_stdout(sys.stderr if is_standard_output(out) else sys.stdout):
        show(f"Wrote {summary.out}" + (f" and {report}" if report else ""))
        show_figures(summary)


def clean(names: list[str], out: str, config: Config, report: Path | None, where: Selection) -> "Summary":
    """Write `out` and `report`, with a progress bar and any warnings. `names` are FAR, if any, and MIC."""
    from aec.media import pipes
    from aec.media.atomic import atomic_write
    from aec.media.encoder import check_format
    from aec.offline.process import process_files
    from aec.offline.report.page import check_report_path, render_report

    announce_compiling()
    paths = [pipes.input_path(name) for name in names]
    # The outputs come first, so that a bad name is refused before hours of work.
    if report:
        check_report_path(report)
    page = atomic_write(report, inputs=[*paths, Path(out)]) if report else contextlib.nullcontext()
    with page as draft, pipes.delivered(out, paths) as out_path:
        check_format(out_path)
        with pipes.received(names) as (*far, mic), progress("Cleaning") as advance:
            run = process_files(far[0] if far else None, mic, out_path, config, advance, where)
            summary = dataclasses.replace(run.summary, out="standard output" if out == pipes.DASH else out)
            if draft:
                draft.write_text(render_report(dataclasses.replace(run, summary=summary)), encoding="utf-8")
        if not far:
            say("There is no far end, so only noise was removed.")
        if summary.ends:
            say(summary.ends)
        for warning in summary.warnings:
            warn(warning)
    return summary


def show_figures(summary: "Summary") -> None:
    for label, figure in summary.figures().items():
        show(f"  {label:<14}{figure}")
