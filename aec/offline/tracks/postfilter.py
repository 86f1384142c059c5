"""The gains that remove what the linear filters leave of the other speakers.

While the track's own speaker is silent, they take that down to the noise floor, and comfort noise keeps the floor
steady. While the speaker talks, they are a mild Wiener filter, or let the suppressor's output through if there is one.
Where nobody else talks, nothing changes.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from aec.offline.tracks.bands import (
    BANDS,
    SPEECH,
    flux,
    neighbours,
    noise_floor,
    quantile_where,
    reverberated,
    to_db,
    to_power,
    widened,
)

LEAKAGE_QUANTILE = 0.7
CROSSED = 0.3  # the leakage of all but the loudest bleed
LOUD_DB = -6  # bleed that can hide ordinary speech from these tests, so that the suppressor is asked too
SUPPRESSED = 0.1  # the share of the residual that the suppressor leaves
MIN_FRAMES = 15  # of one other speaker alone, to measure a band's leakage on
PLAIN_DB, PLAIN_BANDS = 8, 2  # over the frame's own leakage, and in how many bands, for plain speech
SOFT_DB, SOFT_BANDS = 10, 3  # over the usual leakage, for soft speech
SIMILARITY, SIMILARITY_FRAMES = 0.22, 7  # of flux, and over how many frames on each side, for a residual
LEAD, HANGOVER = 5, 10  # frames before and after speech in which the gate is open
WIENER_FLOOR = 0.3
FLOORS = 6  # the noise floor is the lowest of so many calls'
TINY = 1e-20


class Gains(NamedTuple):
    """For each frame and band."""

    error: np.ndarray  # for the linear filters' output
    suppressed: np.ndarray  # for the suppressor's
    comfort_noise: np.ndarray  # its power


class Postfilter:
    """Leakage is the share of the predicted bleed that the filters leave.

    Args:
        levels_db: Of each link's bleed, against the track's loud passages.
        floor: The lowest gain.
    """

    def __init__(self, levels_db: list[float], floor: float) -> None:
        self._floor, self._loud = floor, max(levels_db) > LOUD_DB
        self._leakages = np.zeros((len(levels_db), BANDS))
        self._noise_floors: deque[np.ndarray] = deque(maxlen=FLOORS)

    def gains(self, bleeds_db: list[np.ndarray], error: np.ndarray, suppressed: np.ndarray | None = None) -> Gains:
        """From each link's predicted bleed, and the powers after the linear filters and after any suppressor.

        All are `(frames, BANDS)`, and should reach some seconds beyond the frames that are wanted, on both sides.
        """
        self._noise_floors.append(noise_floor(error))
        noise = np.min(self._noise_floors, axis=0) + TINY
        bleeds = [to_power(reverberated(level_db)) for level_db in bleeds_db]
        bleed = np.sum(bleeds, axis=0)
        leakage = np.maximum(error - noise, 0) / bleed

        plain = _plain_speech(error, bleed, leakage, noise)
        silent = ~widened(plain, LEAD, HANGOVER)
        for known, each in zip(self._leakages, bleeds, strict=True):
            alone = silent & (each > 0.7 * bleed) & (each > 4 * noise)
            alone &= alone.sum(axis=0) >= MIN_FRAMES
            known[:] = np.minimum(quantile_where(leakage.T, alone.T, LEAKAGE_QUANTILE, known), 1)
        residual = np.einsum("lb,lfb->fb", self._leakages, bleeds)
        # While two others talk at once, each one's reference lacks what the other's voice covers.
        crossed = CROSSED * (bleed - np.max(bleeds, axis=0))
        soft = _soft_speech(error, np.max(bleeds_db, axis=0), residual + crossed, noise)
        if suppressed is not None and self._loud:
            soft |= _soft_speech(suppressed, np.max(bleeds_db, axis=0), SUPPRESSED * (residual + crossed), noise)
        talking = widened(plain | soft, LEAD, HANGOVER)

        noise_share = np.minimum(1, noise / (error + TINY))
        wiener = np.sqrt(np.maximum(1 - residual / (error + TINY), np.maximum(WIENER_FLOOR**2, noise_share)))
        gate = np.maximum(np.where(bleed > noise / 4, noise_share, 1), self._floor)
        faded = neighbours(talking, 1, 1).mean(axis=0) * np.ones(BANDS)
        gated, comfort_noise = (1 - faded) * gate, (1 - faded) * (1 - gate**2) * noise
        if suppressed is not None:
            return Gains(gated, faded, comfort_noise)
        return Gains(gated + faded * np.maximum(wiener, self._floor), 0 * faded, comfort_noise)


def _plain_speech(error: np.ndarray, bleed: np.ndarray, leakage: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Frames that no leakage explains, not even that of a filter that has just lost its path."""
    in_frame = quantile_where(leakage[:, SPEECH], (bleed > 4 * noise)[:, SPEECH], LEAKAGE_QUANTILE, 1)
    residual = neighbours(np.minimum(in_frame, 1), 2, 2).max(axis=0)[:, None] * bleed
    bands = (error > to_power(PLAIN_DB) * (residual + noise))[:, SPEECH].sum(axis=1)
    return neighbours(bands, 1, 1).mean(axis=0) >= PLAIN_BANDS


def _soft_speech(error: np.ndarray, bleed_db: np.ndarray, residual: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Frames over the usual residual that do not rise and fall with the bleed, such as a quiet "mm-hm"."""

    def inner(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return neighbours((one * other).sum(axis=1), SIMILARITY_FRAMES, SIMILARITY_FRAMES).sum(axis=0)

    left = flux(to_db(error), to_db(noise))
    similarities = [
        inner(left, predicted) / (np.sqrt(inner(left, left) * inner(predicted, predicted)) + 1)
        for predicted in neighbours(flux(bleed_db, to_db(noise)), 1, 1)
    ]
    bands = (error > to_power(SOFT_DB) * (residual + noise))[:, SPEECH].sum(axis=1)
    return (neighbours(bands, 2, 2).mean(axis=0) >= SOFT_BANDS) & (np.max(similarities, axis=0) < SIMILARITY)
