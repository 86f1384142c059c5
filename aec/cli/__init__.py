"""The `aec` command line: a thin command to a file.

A command reports a failure that the user can mend by raising one of `EXPECTED` with a sentence that names
the cause and the remedy. It imports NumPy and Numba inside its function, so that `aec --help` stays quick.
"""

import signal
import sys

from aec.cli.terminal import replace_closed_streams, say
from aec.support.text import explain
from aec.support.tuning import tune_for_a_command

EXPECTED = (ValueError, OSError, ImportError, MemoryError)


def main() -> None:
    """Run the command in `sys.argv`, and exit with its status."""
    replace_closed_streams()
    _unwind_on_signals()
    tune_for_a_command()
    from aec.cli.app import make_app  # not at the top, since each worker of a batch imports this module too

    try:
        make_app(sys.argv[1:])(prog_name="aec")
    except EXPECTED as error:
        say(f"Error: {explain(error)}")
        sys.exit(1)


def _unwind_on_signals() -> None:
    """As on Ctrl-C, so that nothing half-written stays behind. Under `nohup`, SIGHUP stays ignored."""
    for name in "SIGTERM", "SIGHUP":
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: sys.exit(128 + number))
