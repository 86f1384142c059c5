"""Warnings, each with a code for programs and a sentence for people."""

from aec.media.recording import Recording
from aec.support.notice import Notice

LONG_LOST_S = 5  # of far sound: longer than it takes to learn a new room


def decode_notices(recording: Recording) -> list[Notice]:
    return list(recording.notices)


def loss_notices(lost_s: float, first_s: float) -> list[Notice]:
    """One, if the far end has played for long while the filter did not remove its echo."""
    text = (
        f"The filter lost the echo for {lost_s:.0f} s in all, first at {first_s:.0f} s. "
        "Unless the loudspeaker was off, some may remain there. `aec process --report` shows where, and why."
    )
    return [Notice("echo_lost", text)] if lost_s >= LONG_LOST_S else []
