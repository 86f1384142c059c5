"""The commands, as one Typer application."""

import importlib
from typing import Annotated

import typer

from aec import __version__

COMMANDS = {  # the module of each, in the order of the help
    "demo": "demo",
    "process": "process",
    "tracks": "tracks",
    "batch": "batch",
    "pipe": "pipe",
    "live": "live.command",
    "record": "live.record",
    "devices": "devices",
    "bench": "bench.command",
    "paper": "paper",
}


def make_app(arguments: list[str]) -> typer.Typer:
    """If `arguments` begin with a command, it has only that one: Typer is slow to build them all."""
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        context_settings={"help_option_names": ["-h", "--help"]},
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for name in COMMANDS.keys() & arguments[:1] or COMMANDS:
        app.command()(getattr(importlib.import_module(f"aec.cli.{COMMANDS[name]}"), name))
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"aec {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Remove the loudspeaker's echo from a microphone, and keep the talker."""
