"""Warnings, each with a code for programs and a sentence for people."""

from typing import NamedTuple

from aec.media.recording import Recording

LONG_LOST_S = 5  # of far sound: longer than it takes to learn a new room
# Words by which the decoder's sentences are told apart.
_DECODE_CODES = {
    "cut short: its sound ends": "cut_short",
    "is damaged at": "damaged",
    "lacks sound at": "gap",
    "jump at": "timestamps",
    "NaN or out of range": "invalid_samples",
}


class Notice(NamedTuple):
    """A warning. Its code is a promise to programs, and its text may change."""

    code: str
    text: str


def decode_notices(*recordings: Recording) -> list[Notice]:
    """What was wrong with the files, each thing once."""
    faults = dict.fromkeys(fault for recording in recordings for fault in recording.warnings)
    return [Notice(_DECODE_CODES[max(_DECODE_CODES, key=fault.rfind)], fault) for fault in faults]


def loss_notices(lost_s: float, first_s: float) -> list[Notice]:
    """One, if the far end has played for long while the filter did not remove its echo."""
    text = (
        f"The filter lost the echo for {lost_s:.0f} s in all, first at {first_s:.0f} s. "
        "Unless the loudspeaker was off, some may remain there. `aec process --report` shows where, and why."
    )
    return [Notice("echo_lost", text)] if lost_s >= LONG_LOST_S else []
