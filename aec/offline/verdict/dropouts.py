"""Echo whose cause the far end's file lacks: its recorder failed while the loudspeaker played on.

That echo looks like a talker. What gives it away is the moment of the cut: the file falls silent in mid-sound, nobody
was talking, and the microphone goes on as before. The same holds, backwards, where the file comes back.
"""

from typing import NamedTuple

import numpy as np

from aec.offline.verdict.judgement import Span, spans_of
from aec.offline.verdict.residual import TINY

SILENT_DB, SOUNDING_DB = -70, -25  # against a signal's loud passages
MIN_FRAMES = 12  # of a dropout
# Frames beside a silence in which the echo must have been removed. After a dropout the filter takes longer.
BEFORE, AFTER = np.arange(2, 5), np.arange(3, 11)
REMOVED_DB = -15  # there, which shows that nobody was talking
GOES_ON_DB = -16  # the output in the silence's nearest frames, against the echo beside it
KEPT, AUDIBLE_DB = 0.4, -40  # and against the microphone, in those frames and in its loud passages
ABOVE_NOISE = 10
# How many cuts must look so, and which share of all. A talker who answers at once does at one cut in ten.
SURE, LIKELY = (3, 0.35), (2, 0.28)
EARLY_END_S, EARLY_END_SOUND_S = 5, 2  # of silence at the far end's close, and of sound in the output meanwhile


class Envelopes(NamedTuple):
    """Each signal's power in each frame."""

    far: np.ndarray
    mic: np.ndarray
    out: np.ndarray
    frame_s: float


def loud_power(powers: np.ndarray) -> float:
    """That of the loud passages: the mean weighted by power, which pauses do not lower."""
    return float(np.square(powers, dtype=float).sum() / (powers.sum(dtype=float) + TINY))


def find_dropouts(envelopes: Envelopes) -> tuple[list[Span], bool]:
    """Where they are likely, and whether that is sure."""
    far, mic, out, frame_s = envelopes
    sounding = loud_power(far) * 10 ** (SOUNDING_DB / 10)
    audible = max(loud_power(mic) * 10 ** (AUDIBLE_DB / 10), ABOVE_NOISE * np.quantile(out, 0.25) if len(out) else 0)

    def goes_on(edge: int, inwards: int, beside: np.ndarray) -> bool | None:
        """Whether the echo goes on at a silence's first or last frame. None if that cut shows nothing."""
        if not AFTER[-1] <= edge < len(far) - AFTER[-1] or far[edge - 2 * inwards] < sounding:
            return None
        if np.median(out[beside] / (mic[beside] + TINY)) > 10 ** (REMOVED_DB / 10):
            return None
        inside, echo = edge + inwards * np.arange(4), mic[edge - inwards * np.arange(1, 4)].mean()
        loud = out[inside[:2]].min() > max(audible, echo * 10 ** (GOES_ON_DB / 10))
        return bool(loud and (out[inside] > KEPT * mic[inside])[1:].all())  # the suppressor takes a frame to open

    cuts = {
        (start, end): (goes_on(start, 1, start - BEFORE), goes_on(end - 1, -1, end - 1 + AFTER))
        for start, end in _silences(far)
    }
    shown = [each for pair in cuts.values() for each in pair if each is not None]
    sure, likely = (sum(shown) >= max(count, share * len(shown)) for count, share in (SURE, LIKELY))
    dropouts = [span for span, pair in cuts.items() if any(pair)]
    # One cut is enough for a file that starts late or ends early.
    if not sure and (outer := [(start, end) for start, end in dropouts if start == 0 or end == len(far)]):
        dropouts, sure = outer, True
    return [(round(start * frame_s, 2), round(end * frame_s, 2)) for start, end in dropouts if sure or likely], sure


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
