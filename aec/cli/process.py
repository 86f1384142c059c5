"""`aec process`: clean a recording."""

import contextlib
import dataclasses
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli import options, places
from aec.cli.terminal import announce_compiling, progress, say, show, show_json, warn
from aec.config import Config
from aec.offline.ends.places import Places

if TYPE_CHECKING:
    from aec.offline.process import Summary


def process(
    far: Annotated[str, typer.Argument(metavar="FAR", help="What the loudspeaker played: audio, video, a pipe or -.")],
    mic: Annotated[str, typer.Argument(metavar="MIC", help="What the microphone recorded. It may be FAR again.")],
    out: Annotated[
        str, typer.Argument(metavar="OUT", help="Where to write the result, or - for WAV on standard output.")
    ],
    far_channel: places.FarChannelOption = None,
    mic_channel: places.MicChannelOption = None,
    far_track: places.FarTrackOption = None,
    mic_track: places.MicTrackOption = None,
    rate: places.RateOption = None,
    channels: places.ChannelsOption = 1,
    config: options.ConfigOption = None,
    algorithm: options.AlgorithmOption = None,
    taps: options.TapsOption = None,
    order: options.OrderOption = None,
    no_suppress: options.NoSuppressOption = False,
    denoise: options.DenoiseOption = False,
    report: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Also write a page that shows what happened.")
    ] = None,
    json: options.JsonOption = False,
) -> None:
    """Clean a recording: write MIC without the echo of FAR.

    The two files may differ in format, rate, channels, length and starting time. OUT has MIC's rate,
    channels and timing, in the format that its extension names. From a video to a video, the picture is copied.

    If one file holds both ends, as channels or tracks, name it twice.
    """
    from aec.media.pipes import is_standard_output

    settings = options.make_config(config, algorithm, taps, order, no_suppress, denoise)
    where = places.make_places(far_channel, mic_channel, far_track, mic_track, rate, channels)
    if json and is_standard_output(out):
        raise ValueError("The audio and --json cannot both go to standard output. Name a file as OUT.")
    summary = clean(far, mic, out, settings, report, where)
    if json:
        show_json(dataclasses.asdict(summary))
        return
    with contextlib.redirect_stdout(sys.stderr if is_standard_output(out) else sys.stdout):
        show(f"Wrote {summary.out}" + (f" and {report}" if report else ""))
        show_figures(summary)


def clean(far: str, mic: str, out: str, config: Config, report: Path | None, where: Places) -> "Summary":
    """Write `out` and `report`, with a progress bar and any warnings."""
    from aec.media import pipes
    from aec.media.encoder import check_format
    from aec.media.whole_file import whole_file
    from aec.offline.process import process_files
    from aec.offline.report.page import render_report

    announce_compiling()
    inputs = [pipes.input_path(name) for name in (far, mic)]
    # The outputs come first, so that a bad name is refused before hours of work.
    page = whole_file(report, inputs=[*inputs, Path(out)]) if report else contextlib.nullcontext()
    with page as draft, pipes.delivered(out, inputs) as out_path:
        check_format(out_path)
        with pipes.received([far, mic]) as sources, progress("Cleaning") as advance:
            run = process_files(sources[0], sources[1], out_path, config, advance, where)
            summary = dataclasses.replace(run.summary, out="standard output" if out == pipes.DASH else out)
            if draft:
                draft.write_text(render_report(dataclasses.replace(run, summary=summary)), encoding="utf-8")
        if summary.ends:
            say(summary.ends)
        for warning in summary.warnings:
            warn(warning)
    return summary


def show_figures(summary: "Summary") -> None:
    for label, figure in summary.figures().items():
        show(f"  {label:<14}{figure}")
