"""Echo whose cause the far end's file may lack: its recorder failed while the loudspeaker played on.

That echo looks like a talker. What gives it away is the moment of the cut: the file falls silent in mid-sound, nobody
was talking, and the microphone goes on as before. The same holds, backwards, where the file comes back.
"""

import numpy as np

from aec.dsp.quantile import quantile
from aec.offline.verdict.judgement import Span, merged, spans_of
from aec.offline.verdict.spectrogram import Envelopes, loud_power

SILENT_DB, SOUNDING_DB = -70, -25  # against a signal's loud passages
MIN_FRAMES = 12  # of a dropout
# Frames beside a silence in which the echo must have been removed. After a dropout the filter takes longer.
BEFORE, AFTER = np.arange(2, 5), np.arange(3, 11)
REMOVED_DB = -15  # the output against the echo: it is weaker beside a cut, and nearer than this within it
ABOVE_NOISE = 10
BY_CHANCE = 0.25  # of all cuts. A talker who answers at once looks so at one in ten
ENDS_S = 5  # the least that a far end is missing at either end, before that counts


def find_dropouts(envelopes: Envelopes) -> list[Span]:
    """Where they are likely. They are never sure, as a talker may cut in at just that moment."""
    far, mic, out, frame_s = envelopes
    sounding, removed = loud_power(far) * 10 ** (SOUNDING_DB / 10), 10 ** (REMOVED_DB / 10)
    noise = ABOVE_NOISE * quantile(out, 0.25) if len(out) else 0

    def goes_on(edge: int, inwards: int, beside: np.ndarray) -> bool | None:
        """Whether the echo goes on at a silence's first or last frame. None if that cut shows nothing."""
        if not MIN_FRAMES <= edge < len(far) - MIN_FRAMES or far[edge - 2 * inwards] < sounding:
            return None
        if quantile(out[beside] - removed * mic[beside], 0.5) > 0:
            return None
        inside, echo = out[[edge, edge + inwards]], mic[edge - inwards * np.arange(1, 4)].mean()
        return bool(max(removed * echo, noise) < inside.min() and inside.max() < echo / removed)

    cuts = {
        (start, end): (goes_on(start, 1, start - BEFORE), goes_on(end - 1, -1, end - 1 + AFTER))
        for start, end in _silences(far)
    }
    shown = [each for pair in cuts.values() for each in pair if each is not None]
    often = sum(shown) > max(1, BY_CHANCE * len(shown))
    dropouts = [span for span, pair in cuts.items() if any(pair)]
    outer = [(start, end) for start, end in dropouts if start == 0 or end == len(far)]  # for which one cut is enough
    return [(round(start * frame_s, 2), round(end * frame_s, 2)) for start, end in (dropouts if often else outer)]


def find_silent_ends(envelopes: Envelopes, covered: Span) -> list[Span]:
    """Where the output has sound, and the far end has not yet begun or has ended.

    That is outside the times that its file has `covered`, or in a silence that far outlasts its pauses.
    """
    far, mic, out, frame_s = envelopes
    silences, sounding = _silences(far), out > loud_power(mic) * 10 ** (SOUNDING_DB / 10)
    pause = max((end - start for start, end in silences if 0 < start < end < len(far)), default=0)
    first, last = (max(0, round(each / frame_s)) for each in covered)
    ends = [(start, end) for start, end in silences if end - start > 2 * pause] + [(0, first), (last, len(far))]
    return merged(
        [
            (start * frame_s, end * frame_s)
            for start, end in ends
            if sounding[start:end].sum() * frame_s > ENDS_S / 2 and (end - start) * frame_s > ENDS_S
        ]
    )


def _silences(far: np.ndarray) -> list[tuple[int, int]]:
    silent = far <= loud_power(far) * 10 ** (SILENT_DB / 10)
    return [(int(start), int(end)) for start, end in spans_of(silent, 1) if end - start >= MIN_FRAMES]
