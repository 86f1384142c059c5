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

OPENINGS = {
    "clean": "Clean: each track holds only its own speaker.",
    "no_echo": "No echo: nobody was heard in another's track.",
    "unsure": "Unsure: the tracks cannot show whether {} holds only its own speaker. The warnings say why.",
    "echo_left": "Echo left: someone else can still be heard in {}.",
    "talker_harmed": "Talker harmed: some of the speaker's own sound was removed from {}.",
}


@functools.partial(options.with_settings, hidden=("delay_ms", "max_delay_ms"))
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
    overwrite: options.OverwriteOption = False,
    json: options.JsonOption = False,
    *,
    settings: options.Settings,
) -> None:
    """Clean a podcast or a meeting: take the other people out of each person's track.

    It removes bleed between microphones in one room, and the echo of a call from a guest without headphones. The
    tracks may start minutes apart, and differ in format, rate and level. Each keeps its format, length and timing.
    Give the raw tracks, before any cuts, gates or effects.

    \b
    Examples:
      aec tracks host.wav guest.wav --out cleaned
      aec tracks recorder.wav --out cleaned --mix episode.wav
      aec tracks studio.wav remote.m4a --split --out cleaned --gain-control
    """
    from aec.offline.tracks.process import process_tracks

    config = settings.config()
    announce_compiling()
    with progress("Cleaning") as advance:
        result = process_tracks(files, out, mix=mix, split=split, overwrite=overwrite, config=config, progress=advance)
    if json:
        show_json(dataclasses.asdict(result))
    else:
        _show(result)
    for warning in dict.fromkeys([*(text for track in result.tracks for text in _warnings(track)), *result.warnings]):
        warn(warning)


def _show(result: "TracksResult") -> None:
    from aec.offline.verdict.judgement import HEADINGS, clock

    show(OPENINGS[result.verdict].format(", ".join(t.name for t in result.tracks if t.verdict == result.verdict)))
    for track in result.tracks:
        heard = ", ".join(f"{each.name} at {each.level_db:+z.0f} dB" for each in track.heard)
        show()
        show(f"{track.name}: {HEADINGS[track.verdict]}")
        show(f"  Taken out  {heard or 'nobody'}")
        if track.start_s:
            late = f"{track.start_s:.2f} s" if track.start_s < 60 else clock(track.start_s)
            show(f"  Starts     {late} after the earliest track")
        show(f"  Wrote      {track.out}")
    if result.mix:
        show()
        show(f"Wrote the mix, {result.mix}")


def _warnings(track: "TrackResult") -> list[str]:
    """Each with the track's name, which a verdict's own sentence lacks."""
    pairs = zip(track.codes, track.warnings, strict=True)
    return [f"{track.name}: {text}" if code in OPENINGS else text for code, text in pairs]
