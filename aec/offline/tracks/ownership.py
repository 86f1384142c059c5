"""Which parts of a track are its own speaker's.

A track in a room holds the others too. As a canceller's reference it would predict their voices in their own tracks,
and cancel them. So a reference is first multiplied by a time-frequency mask that keeps only its own speaker.
"""

from collections.abc import Iterator
from contextlib import ExitStack

import numpy as np

from aec.offline.tracks.bands import BANDS, FRAME_RATE, SPEECH, neighbours, reverberated, to_db, to_power, widened
from aec.offline.tracks.levels import Levels, Spool
from aec.offline.tracks.links import Link

BLOCK, CONTEXT = 30 * FRAME_RATE, FRAME_RATE
MARGIN_DB = 5  # over the predicted bleed and the noise, for a band to show the track's own speaker
MIN_BANDS = 2.5  # that do, on average over three frames
LEAD, HANGOVER = 6, 15  # frames before and after those, in which the speaker may be heard too
CLOSED_DB, OPEN_DB = 0, 6  # over the predicted bleed, between which the mask opens


class Ownership:
    """`masks` has a gain from 0 to 1 for each track, frame and band, once `measure` has run.

    The first estimate predicts a track's bleed from the other tracks as they are, and so takes some of its own speaker
    for bleed. The second predicts it from their first estimates, and is fully open while nobody else talks.
    """

    def __init__(self, tracks: list[Levels], links: list[Link], files: ExitStack) -> None:
        self.tracks, self.links = tracks, links
        self.masks = [Spool(files, BANDS) for _ in tracks]
        self.speaking_s = [0.0] * len(tracks)
        self._first_masks = [Spool(files, BANDS) for _ in tracks]
        self._activity = [Spool(files, 1) for _ in tracks]

    def measure(self) -> Iterator[float]:
        """Yields the fraction that is done."""
        total, done = 2 * sum(track.bands.frames for track in self.tracks), 0
        for estimate in self._estimate_first, self._estimate_second:
            for number, track in enumerate(self.tracks):
                for start in range(0, track.bands.frames, BLOCK):
                    count = min(BLOCK, track.bands.frames - start)
                    estimate(number, np.arange(start - CONTEXT, start + count + CONTEXT))
                    yield (done := done + count) / total

    def heard_in(self, target: int) -> list[Link]:
        """The certain links into a track, the loudest first."""
        links = [link for link in self.links if link.target == target and link.certain]
        return sorted(links, key=self.level_db, reverse=True)

    def level_db(self, link: Link) -> float:
        """How loud the source's speaker is in the target, against the target's loud passages."""
        return link.gain_db + self.tracks[link.source].speech_db - self.tracks[link.target].speech_db

    def bleed_db(self, link: Link, times: np.ndarray) -> np.ndarray:
        """The band levels that the source's own speaker has in the target, before reverberation."""
        return self._predict_db(link, times, self.masks)

    def _estimate_first(self, number: int, times: np.ndarray) -> None:
        track, bleed = self.tracks[number], self._bleed(number, times, None)
        excess_db = track.bands.at(times) - to_db(bleed + 2 * to_power(track.noise_db))
        bands = (excess_db > MARGIN_DB)[:, SPEECH].sum(axis=1)
        active = widened(neighbours(bands, 1, 1).mean(axis=0) >= MIN_BANDS, LEAD, HANGOVER)
        self._activity[number].append(active[CONTEXT:-CONTEXT])
        self._first_masks[number].append((active * _opening(excess_db))[CONTEXT:-CONTEXT])
        self.speaking_s[number] += int(active[CONTEXT:-CONTEXT].sum()) / FRAME_RATE

    def _estimate_second(self, number: int, times: np.ndarray) -> None:
        excess_db = self.tracks[number].bands.at(times) - to_db(self._bleed(number, times, self._first_masks))
        self.masks[number].append((self._activity[number].at(times) * _opening(excess_db))[CONTEXT:-CONTEXT])

    def _bleed(self, target: int, times: np.ndarray, masks: list[Spool] | None) -> np.ndarray:
        links = [link for link in self.links if link.target == target]
        each = (to_power(reverberated(self._predict_db(link, times, masks))) for link in links)
        return sum(each, np.zeros((len(times), BANDS), np.float32))

    def _predict_db(self, link: Link, times: np.ndarray, masks: list[Spool] | None) -> np.ndarray:
        source, at = self.tracks[link.source], link.source_times(times)
        power = np.maximum(to_power(source.bands.at(at)) - to_power(source.noise_db), 0)
        if masks:
            power *= np.square(masks[link.source].at(at))
        return to_db(power * to_power(link.band_gains_db))


def _opening(excess_db: np.ndarray) -> np.ndarray:
    return np.clip((excess_db - CLOSED_DB) / (OPEN_DB - CLOSED_DB), 0, 1)
