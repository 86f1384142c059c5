"""The `aec` command line: a thin command to a file.

A command reports a failure that the user can mend by raising one of `EXPECTED` with a sentence that names
the cause and the remedy. It imports NumPy and Numba inside its function, so that `aec --help` stays quick.
"""

import atexit
import gc
import signal
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from aec import __version__
from aec.cli.batch import batch
from aec.cli.bench.command import bench
from aec.cli.demo import demo
from aec.cli.devices import devices
from aec.cli.live.command import live
from aec.cli.live.record import record
from aec.cli.paper import paper
from aec.cli.pipe import pipe
from aec.cli.process import process
from aec.cli.terminal import replace_closed_streams, say
from aec.cli.tracks import tracks
from aec.support.text import explain

EXPECTED = (ValueError, OSError, ImportError, MemoryError)
GC_THRESHOLD = 100_000  # new objects between collections; imports make nearly all, and none is garbage
COMMANDS: list[Callable[..., None]] = [demo, process, tracks, batch, pipe, live, record, devices, bench, paper]

app = typer.Typer(
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in COMMANDS:
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"aec {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Remove the loudspeaker's echo from a microphone, and keep the talker."""


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    replace_closed_streams()
    _unwind_on_signals()
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # or leaving would search all objects for cycles several times
    try:
        app(prog_name="aec")
    except EXPECTED as error:
        say(f"Error: {explain(error)}")
        sys.exit(1)


def _unwind_on_signals() -> None:
    """As on Ctrl-C, so that nothing half-written stays behind. Under `nohup`, SIGHUP stays ignored."""
    for name in "SIGTERM", "SIGHUP":
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: sys.exit(128 + number))
