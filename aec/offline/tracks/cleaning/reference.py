"""A track's own speaker, as the reference for cancelling them in the other tracks."""

from dataclasses import replace

import numpy as np

from aec.offline.alignment.coarse import Spool
from aec.offline.signal import Signal
from aec.offline.tracks.analysis.track import rows_at
from aec.offline.tracks.bands import FRAME_RATE, Bands, runs
from aec.offline.tracks.jobs import Job

BLOCK = 5 * FRAME_RATE  # hops
FULL_SCALE = np.iinfo(np.int16).max


class Reference:
    """A track in mono, multiplied by its ownership mask.

    Every other track reads it, so it is made once. The hops that are not silent wait in a temporary file, as 16 bits
    with a scale for each: all references together then take about as much room as one track.
    """

    def __init__(self, track: Signal, mask: Spool) -> None:
        self._track, self._mask, self._bands = track.mono(), mask, Bands(track.rate)
        self._hops, self._scales = Spool(self._bands.hop, np.int16), np.zeros(-(-track.frames // self._bands.hop), "f4")
        self._rows = np.zeros(len(self._scales), np.int32)

    def make(self) -> Job:
        read, hop = self._track.reader(1), self._bands.hop
        for start in range(0, len(self._scales), BLOCK):
            count = min(BLOCK, len(self._scales) - start)
            mask = rows_at(self._mask, (start + np.arange(count + 1)) * hop * FRAME_RATE / self._track.rate)
            mask = mask.astype(np.float32)
            if mask.any():
                hops = self._masked(read((start - 1) * hop, (count + 2) * hop)[:, 0], mask)
                self._scales[start : start + count] = scales = np.abs(hops).max(axis=1) / FULL_SCALE
                self._rows[start : start + count] = self._hops.frames + np.cumsum(scales > 0) - 1
                self._hops.append(np.rint(hops[scales > 0] / scales[scales > 0, None]))
            yield start / len(self._scales)

    def signal(self) -> Signal:
        return replace(self._track, open=lambda _: self._read)

    def _masked(self, samples: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Most of the time the mask is all open or all closed, and needs no transform."""
        hop = self._bands.hop
        result = samples[hop:-hop].reshape(-1, hop) * mask[:-1, :1]
        for first, end in runs(np.ptp(np.hstack([mask[:-1], mask[1:]]), axis=1) > 0):
            span = slice(first * hop, (end + 2) * hop)
            result[first:end] = self._bands.masked(samples[span], mask[first : end + 1]).reshape(-1, hop)
        return result

    def _read(self, start: int, count: int) -> np.ndarray:
        hop = self._bands.hop
        first, end = start // hop, (start + count) // hop + 1
        hops = np.zeros((end - first, hop), np.float32)
        if len(kept := max(first, 0) + np.flatnonzero(self._scales[max(first, 0) : max(end, 0)])):
            hops[kept - first] = self._hops.read(self._rows[kept[0]], len(kept)) * self._scales[kept, None]
        return hops.reshape(-1, 1)[start - first * hop :][:count]
