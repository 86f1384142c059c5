"""`aec tracks`: give each person's track back without the others."""

import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from aec.cli import options
from aec.cli.terminal import announce_compiling, progress, show, show_json, warn

if TYPE_CHECKING:
    from aec.offline.tracks.result import TrackResult, TracksResult


@functools.partial(options.with_settings, hidden=("delay_ms", "max_delay_ms", "beamform"))
def tracks(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="TRACK...", readable=False, help="A file for each of 2 to 16 people, or one with a channel each."
        ),
    ],
    out: Annotated[Path, typer.Option("--out", metavar="FOLDER", help="Where to write each NAME_clean.")],
    mix: Annotated[
        Path | None, typer.Option("--mix", metavar="FILE", help="Also write the cleaned tracks in step, as one file.")
    ] = None,
    split: Annotated[bool, typer.Option("--split", help="A stereo file among others holds two people.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="PAGE.html", help="Also write a page that shows and plays each track.")
    ] = None,
    overwrite: options.OverwriteOption = False,
    json: options.JsonOption = False,
    *,
    settings: options.Settings,
) -> None:
    """Clean a podcast or a meeting: take the other people out of each person's track.

    It removes bleed between microphones in one room, and the echo of a call from a guest without headphones. The
    tracks may start minutes apart, and differ in format, rate and level. Each keeps its format, length and timing.
    Give the raw tracks, before any cuts or effects.

    \b
    Examples:
      aec tracks host.wav guest.wav --out cleaned
      aec tracks recorder.wav --out cleaned --mix episode.wav --report page.html
      aec tracks studio.wav remote.m4a --split --out cleaned --gain-control
    """
    from aec.offline.tracks.process import process_tracks

    config = settings.config()
    announce_compiling()
    with progress("Cleaning") as advance:
        result = process_tracks(
            files, out, mix=mix, split=split, report=report, overwrite=overwrite, config=config, progress=advance
        )
    if json:
        show_json(dataclasses.asdict(result))
    else:
        _show(result, report)
    for warning in dict.fromkeys([*(text for track in result.tracks for text in _warnings(track)), *result.warnings]):
        warn(warning)


def _show(result: "TracksResult", report: Path | None) -> None:
    from aec.offline.tracks.result import figures, headline
    from aec.offline.verdict.judgement import HEADINGS

    show(headline(result.verdict, [track.name for track in result.tracks if track.verdict == result.verdict]))
    for track in result.tracks:
        show()
        show(f"{track.name}: {HEADINGS[track.verdict]}")
        for label, figure in figures(track).items():
            show(f"  {label:<10} {figure}")
    if others := [f"the {what}, {path}" for what, path in (("mix", result.mix), ("report", report)) if path]:
        show()
        show(f"Wrote {', and '.join(others)}")


def _warnings(track: "TrackResult") -> list[str]:
    """Each with the track's name, which a verdict's own sentence lacks."""
    pairs = zip(track.codes, track.warnings, strict=True)
    return [f"{track.name}: {text}" if code in ("echo_left", "talker_harmed") else text for code, text in pairs]
