"""`aec process`: clean a recording."""

import contextlib
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli import options
from aec.cli.terminal import announce_compiling, progress, show, show_json, warn
from aec.config import Config

if TYPE_CHECKING:
    from aec.offline.process import Summary


def process(
    far: Annotated[Path, typer.Argument(metavar="FAR", help="What the loudspeaker played.", readable=False)],
    mic: Annotated[Path, typer.Argument(metavar="MIC", help="What the microphone recorded.", readable=False)],
    out: Annotated[Path, typer.Argument(metavar="OUT", help="Where to write the result.", readable=False)],
    config: options.ConfigOption = None,
    algorithm: options.AlgorithmOption = None,
    taps: options.TapsOption = None,
    order: options.OrderOption = None,
    no_suppress: options.NoSuppressOption = False,
    report: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Also write a page that shows what happened.")
    ] = None,
    json: options.JsonOption = False,
) -> None:
    """Clean a recording: write MIC without the echo of FAR.

    The two files may differ in format, rate, channels, length and starting time. OUT has MIC's rate,
    channels and timing, in the format that its extension names.
    """
    summary = clean(far, mic, out, options.make_config(config, algorithm, taps, order, no_suppress), report)
    if json:
        show_json(dataclasses.asdict(summary))
        return
    show(f"Wrote {out}" + (f" and {report}" if report else ""))
    show_figures(summary)


def clean(far: Path, mic: Path, out: Path, config: Config, report: Path | None) -> "Summary":
    """Write `out` and `report`, with a progress bar and any warnings."""
    from aec.media.whole_file import whole_file
    from aec.offline.process import process_files
    from aec.offline.report.page import render_report

    announce_compiling()
    # The report's draft comes first, so that a bad name is refused before hours of work.
    page = whole_file(report, inputs=(far, mic, out)) if report else contextlib.nullcontext()
    with page as draft, progress("Cleaning") as advance:
        run = process_files(far, mic, out, config, advance)
        if draft:
            draft.write_text(render_report(run), encoding="utf-8")
    for warning in run.summary.warnings:
        warn(warning)
    return run.summary


def show_figures(summary: "Summary") -> None:
    for label, figure in summary.figures().items():
        show(f"  {label:<14}{figure}")
