"""Leaving a stretch as it was recorded, where cleaning it would harm a voice."""

from collections.abc import Sequence

import numpy as np

from aec.offline.verdict.judgement import Span

FADE_S = 0.05  # on each side of a span, and outside it


def restored(out: np.ndarray, mic: np.ndarray, position: int, rate: int, spans: Sequence[Span]) -> np.ndarray:
    """The block `out`, from the sample `position` on, with the first channels of `mic` in its place during `spans`."""
    first_s, last_s = position / rate, (position + len(out)) / rate
    for start_s, end_s in spans:
        if start_s - FADE_S < last_s and first_s < end_s + FADE_S:
            times_s = first_s + np.arange(len(out)) / rate
            share = np.interp(times_s, [start_s - FADE_S, start_s, end_s, end_s + FADE_S], [0, 1, 1, 0])[:, None]
            out = (share * mic[:, : out.shape[1]] + (1 - share) * out).astype(np.float32)
    return out
