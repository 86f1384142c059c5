"""A track's own speaker, as the reference for cancelling them in another track."""

import numpy as np

from aec.media.reader import ResamplingReader
from aec.media.recording import Recording
from aec.offline.tracks.bands import FRAME_RATE, Stft
from aec.offline.tracks.levels import Spool

HISTORY_S = 1  # to go back further, as after a gap in this track, means to decode from the start


class MaskedReader:
    """A recording in mono at `rate`, multiplied by its ownership mask."""

    def __init__(self, recording: Recording, mask: Spool, rate: int) -> None:
        self._reader = ResamplingReader(recording, rate, recording.mono_mix(), HISTORY_S)
        self._mask, self._stft = mask, Stft(rate)

    def read(self, start: int, count: int) -> np.ndarray:
        """`(count, 1)` samples from `start` on."""
        stft, hop = self._stft, self._stft.hop
        centres = start + hop * np.arange(-(-count // hop) + 1)
        mask = self._mask.at(centres * FRAME_RATE / self._reader.rate)
        samples = self._reader.read(start - hop, (len(centres) + 1) * hop)
        result = samples[hop:-hop] * np.repeat(mask[:-1, :1], hop, axis=0)
        # Most of the time the mask is all open or all closed, and needs no transform.
        steady = (mask[:-1] == mask[1:]).all(axis=1) & (np.ptp(mask[1:], axis=1) == 0)
        for first, end in np.flatnonzero(np.diff(steady, prepend=True, append=True)).reshape(-1, 2):
            spectra = stft.analyse(samples[first * hop : (end + 2) * hop])
            result[first * hop : end * hop] = stft.synthesise(spectra * stft.per_bin(mask[first : end + 1]))
        return result[:count]
