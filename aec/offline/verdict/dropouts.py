"""Echo whose cause the far end's file lacks: its recorder failed while the loudspeaker played on.

That echo looks like a talker. What gives it away is the moment of the cut: the file falls silent in mid-sound, nobody
was talking, and the microphone goes on as before.
"""

from typing import NamedTuple

import numpy as np

from aec.offline.verdict.judgement import Span, spans_of

SILENT_DB, SOUNDING_DB = -70, -25  # against a signal's loud passages
MIN_FRAMES = 12  # of a dropout
BEFORE, AFTER = 8, 5  # frames on each side of the cut
REMOVED_DB = -12  # before it, which shows that nobody was talking
GOES_ON_DB = -10  # the output after it, against the echo before
MIN_SHARE = 0.5  # of such cuts. After the others, the microphone falls silent too
EARLY_END_S, EARLY_END_SOUND_S = 5, 2  # of silence at the far end's close, and of sound in the output meanwhile


class Envelopes(NamedTuple):
    """Each signal's power in each frame."""

    far: np.ndarray
    mic: np.ndarray
    out: np.ndarray
    frame_s: float


def loud_power(powers: np.ndarray) -> float:
    """That of the loud passages: the mean weighted by power, which pauses do not lower."""
    return float(np.square(powers, dtype=float).sum() / (powers.sum(dtype=float) + 1e-30))


def find_dropouts(envelopes: Envelopes) -> list[Span]:
    far, mic, out, frame_s = envelopes
    sounding = loud_power(far) * 10 ** (SOUNDING_DB / 10)
    cuts, dropouts = 0, []
    for start, end in _silences(far):
        before = slice(max(0, start - BEFORE), start - 1)
        if (
            start < BEFORE
            or far[start - 2] < sounding
            or out[before].sum() > mic[before].sum() * 10 ** (REMOVED_DB / 10)
        ):
            continue
        cuts += 1
        if out[start : start + AFTER].mean() > mic[before].mean() * 10 ** (GOES_ON_DB / 10):
            dropouts.append((start, end))
    if len(dropouts) < max(2, MIN_SHARE * cuts):  # or a talker who is quick to answer would be taken for echo
        dropouts = [(start, end) for start, end in dropouts if end == len(far)]
    return [(round(start * frame_s, 2), round(end * frame_s, 2)) for start, end in dropouts]


def find_early_end(envelopes: Envelopes) -> float | None:
    """When the far end falls silent for good, if that outlasts its pauses and the output goes on."""
    far, mic, out, frame_s = envelopes
    *pauses, (start, end) = _silences(far) or [(0, 0)]
    longest = max((last - first for first, last in pauses if first), default=0)
    sound_s = np.count_nonzero(out[start:] > loud_power(mic) * 10 ** (SOUNDING_DB / 10)) * frame_s
    if end == len(far) and end - start > max(2 * longest, EARLY_END_S / frame_s) and sound_s > EARLY_END_SOUND_S:
        return start * frame_s
    return None


def _silences(far: np.ndarray) -> list[tuple[int, int]]:
    silent = far <= loud_power(far) * 10 ** (SILENT_DB / 10)
    return [(int(start), int(end)) for start, end in spans_of(silent, 1) if end - start >= MIN_FRAMES]
