"""The delay-jump locator: when the echo moves from one lag to another, as after a gap in one of the files."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.media.reader import ResamplingReader
from aec.media.recording import Recording
from aec.offline.alignment.correlation import PAUSE, RATE, SILENCE, whiten
from aec.offline.alignment.scan import MAX_OFFSET_S, WINDOW_S, DelayEstimate

PIECE = RATE // 8  # the resolution
SLACK = RATE // 100  # by which drift may have moved a lag, either way
CHANCE = 0.01  # a difference in the matches of a piece that shows nothing


class JumpLocator:
    """It reads the recordings forwards, so ask in order of time."""

    def __init__(self, far: Recording, mic: Recording) -> None:
        self._far = ResamplingReader(far, RATE, far.mono_mix(), history_s=MAX_OFFSET_S + 2 * WINDOW_S)
        self._mic = ResamplingReader(mic, RATE, mic.mono_mix(), history_s=WINDOW_S)

    def between(self, earlier: DelayEstimate, later: DelayEstimate) -> float:
        """In seconds: within the later window or the one before it, and without evidence, where they meet."""
        start = round((later.start_s - WINDOW_S) * RATE)
        heard = whiten(self._mic.read(start, 2 * WINDOW_S * RATE)[:, 0], 0).reshape(-1, PIECE)
        old, new = (self._matches(heard, start - round(estimate.lag_s * RATE)) for estimate in (earlier, later))
        prior = np.repeat([CHANCE, -CHANCE], len(heard) // 2)
        jump = start + PIECE * int(np.cumsum([0, *(old - new + prior)]).argmax())
        return min(jump, self._mic.frames) / RATE

    def _matches(self, heard: np.ndarray, far_start: int) -> np.ndarray:
        """For each piece, the greatest share of its power that the far end explains at one lag."""
        played = whiten(self._far.read(far_start - SLACK, heard.size + 2 * SLACK)[:, 0], PAUSE)
        spans = sliding_window_view(played, PIECE + 2 * SLACK)[::PIECE]
        products = np.einsum("pln,pn->pl", sliding_window_view(spans, PIECE, axis=1), heard)
        powers = np.square(spans).sum(axis=1) * np.square(heard).sum(axis=1)
        return np.square(products).max(axis=1) / (powers + SILENCE)
