"""The options that commands share. Annotate a parameter with one, then call `make_config`."""

import dataclasses
from typing import Annotated

import typer

from aec.cli.terminal import warn
from aec.config import ALGORITHMS, SUBBAND, Config
from aec.presets import load_config, preset_names

ConfigOption = Annotated[
    str | None,
    typer.Option(
        "--config",
        metavar="NAME_OR_FILE",
        help=f"A preset ({', '.join(preset_names())}) or a TOML file. Other options override it.",
    ),
]
AlgorithmOption = Annotated[
    str | None, typer.Option("--algorithm", metavar="NAME", help=f"One of {', '.join(ALGORITHMS)}.")
]
TapsOption = Annotated[int | None, typer.Option("--taps", metavar="L", help="The length of a de-* filter, in samples.")]
OrderOption = Annotated[int | None, typer.Option("--order", metavar="P", help="The projection order of a de-* filter.")]
NoSuppressOption = Annotated[
    bool, typer.Option("--no-suppress", help="Use the linear filter alone, without the suppressor.")
]
DenoiseOption = Annotated[bool, typer.Option("--denoise", help="Remove the room's noise as well as the echo.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def make_config(
    config: str | None, algorithm: str | None, taps: int | None, order: int | None, no_suppress: bool, denoise: bool
) -> Config:
    """The preset or file, or else the defaults, overridden by the flags that were given."""
    flags = {"algorithm": algorithm, "taps": taps, "order": order, "suppress": False if no_suppress else None}
    flags["denoise"] = denoise or None
    given = {name: value for name, value in flags.items() if value is not None}
    merged = dataclasses.replace(Config() if config is None else load_config(config), **given)  # type: ignore[arg-type]
    if merged.algorithm == SUBBAND and given.keys() & {"taps", "order"}:
        warn(f"--taps and --order do not affect {SUBBAND}. Add --algorithm de-iml-apa to use them.")
    return merged
