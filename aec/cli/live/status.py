"""The status of a session: one line that is redrawn on a terminal, and plain lines anywhere else."""

import math
import shutil
import sys
import time
from typing import TYPE_CHECKING

from aec.cli.terminal import say, warn

if TYPE_CHECKING:
    from aec.live.reporting.status import Status

REDRAW_S = 0.2
LOG_S = 5.0
REPEAT_S = 60.0  # a finding is news again after it has been absent this long


def describe(status: "Status", columns: float = math.inf) -> str:
    """The drift and the load are left out where `columns` are too few. With the usual figures, 80 do for the rest."""
    if not status.listening:
        return "The microphone is off."
    minutes, seconds = divmod(int(status.seconds), 60)
    levels = f"far {status.far_db:.0f} mic {status.mic_db:.0f} out {status.clean_db:.0f}"
    heard = f"{minutes}:{seconds:02} {levels} talk {status.talker_probability:.0%}"
    echo, drift = "no echo yet", ""
    if status.echo_lost:
        echo = "echo lost"  # the figures are from before
    elif status.echo_found:
        state = "echo" if status.converged else "learning"
        echo = f"{state} {-round(status.echo_removed_db)} dB {status.delay_ms:.0f} ms"
        drift = f" {round(status.drift_ppm):+} ppm"
    load, dropouts = f"cpu {status.load:.0%} ", f"dropouts {status.dropouts}"
    lines = [f"{heard} | {echo}{middle}{dropouts}" for middle in (f"{drift} | {load}", f" | {load}", " | ")]
    return next((line for line in lines if len(line) <= columns), lines[-1])


class StatusLine:
    def __init__(self, greeting: list[str]) -> None:
        """`greeting` is said with the first status, when all is running."""
        self.findings: dict[str, float] = {}  # each, with the time at which it last held
        self._greeting = greeting
        self._on_terminal = sys.stderr.isatty()
        self._due = time.monotonic() + (0 if self._on_terminal else LOG_S)
        self._drawn = 0

    def tell(self, sentence: str) -> None:
        """Say what the session did."""
        self._greet()
        self.clear()
        say(sentence)

    def __call__(self, status: "Status") -> None:
        now = time.monotonic()
        self._greet()
        for finding in status.findings:
            if now - self.findings.get(finding, -math.inf) > REPEAT_S:
                self.clear()
                warn(finding)
            self.findings[finding] = now
        if now < self._due:
            return
        self._due = now + (REDRAW_S if self._on_terminal else LOG_S)
        if self._on_terminal:
            self._draw(describe(status, _columns()))
        elif status.listening:
            say(describe(status))

    def clear(self) -> None:
        if self._drawn:
            self._draw("")

    def _greet(self) -> None:
        while self._greeting:
            say(self._greeting.pop(0))

    def _draw(self, line: str) -> None:
        line = line[: _columns()]
        print(f"\r{line:{self._drawn}}", end="\r", file=sys.stderr, flush=True)
        self._drawn = len(line)


def _columns() -> int:
    """Writing in the last one makes some terminals wrap."""
    return shutil.get_terminal_size().columns - 1
