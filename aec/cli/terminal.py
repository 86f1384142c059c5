"""What commands print. Results go to standard output; progress and warnings go to standard error."""

import contextlib
import functools
import json
import sys
from collections.abc import Callable, Iterator
from typing import TextIO

from aec.support.text import printable


def show(line: str = "") -> None:
    """Print a line of the result."""
    _write(line, sys.stdout)


def show_json(result: object) -> None:
    """Print the whole result for a program. Paths become strings."""
    print(json.dumps(result, indent=2, default=str, allow_nan=False))


def say(line: str) -> None:
    """Print a line that is not part of the result."""
    _write(line, sys.stderr)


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
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=False)
    with Progress(
        *columns,
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    ) as bar:
        task = bar.add_task(printable(label), total=1)
        yield lambda fraction: bar.update(task, completed=fraction)


def _write(line: str, stream: TextIO) -> None:
    encoding = stream.encoding or "utf-8"
    print(printable(line).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
