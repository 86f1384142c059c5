"""What commands print. Results go to standard output; progress and warnings go to standard error."""

import contextlib
import functools
import json
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TextIO

from aec.support.text import printable


def replace_closed_streams() -> None:
    """Put the null device in the place of each standard stream that the program was started without.

    Otherwise the next file that is opened takes the stream's number, and gets whatever a library prints. Python's
    `sys.__stdin__` and `sys.__stdout__` stay None, by which `media.pipes` knows that no audio can go there.
    """
    for name, mode in ("stdin", "r"), ("stdout", "w"), ("stderr", "w"):  # in the order of their numbers
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open(mode))  # noqa: SIM115


def show(line: str = "") -> None:
    """Print a line of the result."""
    _write(line, sys.stdout)


def show_json(result: object) -> None:
    """Print the whole result for a program. Paths become strings."""
    if sys.__stdout__ is None:
        raise ValueError("Standard output is closed, so the JSON cannot be printed. Give it a pipe or a file.")
    print(json.dumps(result, indent=2, default=str, allow_nan=False), flush=True)


def say(line: str) -> None:
    """Print a line that is not part of the result. If nobody can read it, the work goes on."""
    try:
        _write(line, sys.stderr)
    except OSError:
        with Path(os.devnull).open("w") as nowhere:  # or Python would fail on flushing it at the end
            os.dup2(nowhere.fileno(), sys.stderr.fileno())


def warn(line: str) -> None:
    say(f"Warning: {line}")


@functools.cache
def announce_compiling() -> None:
    """From now on, explain the wait if kernels have to be compiled."""
    from aec.kernels.jit import on_first_compile

    on_first_compile(lambda: say("Compiling for this processor, which takes up to half a minute on the first run..."))


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """A bar, drawn only on a terminal. Call what this yields with the fraction that is done."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=False)
    with Progress(*columns, TimeRemainingColumn(), console=console, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(printable(label), total=1)
        yield lambda fraction: bar.update(task, completed=fraction)


def _write(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(printable(line).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
