"""Warnings, each with a code for programs and a sentence for people."""

from typing import NamedTuple

from aec.media.recording import Recording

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
