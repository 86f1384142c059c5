"""Which parts of a track are its own speaker's.

A track in a room holds the others too. As a canceller's reference it would predict their voices in their own tracks,
and cancel them. So a reference is first multiplied by a time-frequency mask that keeps only its own speaker.
"""

import numpy as np

from aec.offline.alignment.coarse import Spool
from aec.offline.tracks.bands import BANDS, FRAME_RATE, SPEECH, neighbours, to_db, to_power, widened
from aec.offline.tracks.jobs import Job
from aec.offline.tracks.links import Link, Pair
from aec.offline.tracks.track import Track, rows_at

BLOCK, CONTEXT = 30 * FRAME_RATE, FRAME_RATE
MARGIN_DB = 6  # over the predicted bleed, at which a band shows the track's own speaker, and the mask is open
MIN_BANDS = 2.5  # that do, on average over three frames
LEAD, HANGOVER = 6, 15  # frames before and after those, in which the speaker may be heard too
DECAY_DB = 1.6  # a frame, which is a reverberation time of 0.75 s
EARLY_DB = 3  # by which the reverberation starts under the sound itself


class Ownership:
    """It takes two estimates, as each track's bleed is predicted from others that hold bleed themselves.

    The first takes them as they are, and so takes some of a track's own speaker for bleed. The second takes their first
    estimates, and is fully open while nobody else talks.

    Attributes:
        masks: A gain from 0 to 1 for each track, frame and band, once `measure` has run.
        talking: For each track, the frames in which its mask is open at all.
        copies: The tracks that only repeat others, each with those others.
    """

    def __init__(self, tracks: list[Track], links: list[Link], copies: dict[int, list[Pair]]) -> None:
        self.tracks, self.links, self.copies = tracks, links, copies
        self.masks: list[Spool] = []
        self.talking = [np.zeros(track.frames, bool) for track in tracks]

    def measure(self) -> Job:
        """Yields the fraction that is done."""
        total, done = 2 * sum(track.frames for track in self.tracks), 0
        for _ in range(2):
            masks = [Spool(BANDS, np.float16) for _ in self.tracks]
            for number, track in enumerate(self.tracks):
                for start in range(0, track.frames, BLOCK):
                    masks[number].append(self._mask(number, start, count := min(BLOCK, track.frames - start)))
                    yield (done := done + count) / total
            self.masks = masks

    def heard_in(self, target: int) -> list[Link]:
        """The sure links into a track, the loudest first."""
        links = [link for link in self.links if link.target == target and len(link.sure_s)]
        return sorted(links, key=self.level_db, reverse=True)

    def shared(self) -> list[Pair]:
        """All that shows how the tracks lie in time."""
        return [*(link.pair for link in self.links), *(pair for pairs in self.copies.values() for pair in pairs)]

    def level_db(self, link: Link) -> float:
        """How loud the source's speaker is in the target, against the target's loud passages."""
        source, target = self.tracks[link.source], self.tracks[link.target]
        return link.gain_db + 10 * float(np.log10(source.speech_level / target.speech_level))

    def _mask(self, number: int, start: int, count: int) -> np.ndarray:
        track, frames, inner = (
            self.tracks[number],
            np.arange(-CONTEXT, count + CONTEXT) + start,
            slice(CONTEXT, -CONTEXT),
        )
        powers, bleed = track.powers(frames[0], len(frames)), self._bleed(number, frames)
        over = powers > to_power(MARGIN_DB) * (bleed + 2 * track.noise)
        talks = neighbours(over[:, SPEECH].sum(axis=1), 1, 1).mean(axis=0) >= MIN_BANDS
        talking = self.talking[number][start : start + count]
        talking |= widened(talks, LEAD, HANGOVER)[inner]
        return talking[:, None] * np.clip((to_db(powers) - to_db(bleed))[inner] / MARGIN_DB, 0, 1)

    def _bleed(self, target: int, frames: np.ndarray) -> np.ndarray:
        """An upper envelope of the other speakers: a frame early or late, and with a room's decay."""
        bleed = np.zeros((len(frames), BANDS), np.float32)
        for link in self.links:
            if link.target == target:
                source, at_s = self.tracks[link.source], link.time_map.source_s(frames / FRAME_RATE)
                played = np.maximum(source.powers_at(at_s * FRAME_RATE) - source.noise, 0)
                if self.masks:
                    played *= np.square(rows_at(self.masks[link.source], at_s * FRAME_RATE), dtype=np.float32)
                bleed += played * link.gains(at_s)
        slope = DECAY_DB * np.arange(len(frames), dtype=np.float32)[:, None]
        decay = to_power(np.maximum.accumulate(to_db(bleed) + slope) - slope - EARLY_DB)
        return np.maximum(neighbours(bleed, 1, 1).max(axis=0), decay)
