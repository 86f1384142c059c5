"""Which parts of a track are its own speaker's.

A track in a room holds the others too. As a canceller's reference it would predict their voices in their own tracks,
and cancel them. So a reference is first multiplied by a time-frequency mask that keeps only its own speaker.
"""

import numpy as np

from aec.offline.alignment.coarse import Spool
from aec.offline.tracks.analysis.links import Link, Pair
from aec.offline.tracks.analysis.track import Track, rows_at
from aec.offline.tracks.bands import BANDS, FRAME_RATE, SPEECH, neighbours, to_db, to_power, widened
from aec.offline.tracks.jobs import Job

BLOCK, CONTEXT = 30 * FRAME_RATE, FRAME_RATE
MARGIN_DB = 6  # over the predicted bleed, at which a band shows the track's own speaker, and the mask is open
MIN_BANDS = 2.5  # that do, on average over three frames
LEAD, HANGOVER = 6, 15  # frames before and after those, in which the speaker may be heard too
DECAY_DB = 1.6  # a frame, which is a reverberation time of 0.75 s
EARLY_DB = 3  # by which the reverberation starts under the sound itself
_INNER = slice(CONTEXT, -CONTEXT)


class Ownership:
    """It takes two passes, as each track's bleed is predicted from others that hold bleed themselves.

    The first finds when each speaker talks. The second counts a track as a source only then, so that a mask is fully
    open while nobody else talks.

    Attributes:
        masks: A gain from 0 to 1 for each track, frame and band, once `measure` has run.
        talking: For each track, the frames in which its speaker talks.
        own, filled: For each track, the moments in which its speaker is plainly its main sound, and someone else is.
        copies: The tracks that only repeat others, each with those others.
    """

    def __init__(self, tracks: list[Track], links: list[Link], copies: dict[int, list[Pair]]) -> None:
        self.tracks, self.links, self.copies = tracks, links, copies
        self.masks = [Spool(BANDS, np.float16) for _ in tracks]
        self.talking = [np.zeros(track.spectrum.frames, bool) for track in tracks]
        self.own, self.filled = ([np.zeros(len(track.levels), bool) for track in tracks] for _ in range(2))
        for link in links:
            self.own[link.source] |= link.fills_source
            self.filled[link.target] |= link.fills_target
        self._theirs = [widened(filled, 1, 1) & ~own for own, filled in zip(self.own, self.filled, strict=True)]

    def measure(self) -> Job:
        total, done = 2 * sum(track.spectrum.frames for track in self.tracks), 0
        for step in self._find_talking, self._make_mask:
            for number, track in enumerate(self.tracks):
                for start in range(0, track.spectrum.frames, BLOCK):
                    end = min(start + BLOCK, track.spectrum.frames)
                    step(number, np.arange(start - CONTEXT, end + CONTEXT))
                    yield (done := done + end - start) / total

    def heard_in(self, target: int) -> list[Link]:
        """The sure links into a track, the loudest first."""
        links = [link for link in self.links if link.target == target and len(link.sure_s)]
        return sorted(links, key=lambda link: link.level_db, reverse=True)

    def shared(self) -> list[Pair]:
        """All that shows how the tracks lie in time."""
        return [*(link.pair for link in self.links), *(pair for pairs in self.copies.values() for pair in pairs)]

    def talking_at(self, number: int, times_s: np.ndarray) -> np.ndarray:
        frames, talking = np.rint(times_s * FRAME_RATE).astype(int), self.talking[number]
        return talking.take(frames, mode="clip") & (frames >= 0) & (frames < len(talking))

    def _find_talking(self, number: int, frames: np.ndarray) -> None:
        track = self.tracks[number]
        moments, margin = track.moments_at(frames / FRAME_RATE), to_power(MARGIN_DB)
        # Where the lag shows that someone else fills the track, it takes twice the margin to show its own speaker too.
        bleed = self._bleed(number, frames, only_talking=False)
        bleed[self._theirs[number][moments]] *= margin
        over = track.spectrum.read(frames[0], len(frames)) > margin * (bleed + 2 * track.noise)
        talks = neighbours(over[:, SPEECH].sum(axis=1), 1, 1).mean(axis=0) >= MIN_BANDS
        self.talking[number][frames[_INNER]] = widened(talks | self.own[number][moments], LEAD, HANGOVER)[_INNER]

    def _make_mask(self, number: int, frames: np.ndarray) -> None:
        powers = self.tracks[number].spectrum.read(frames[0], len(frames))
        bleed = self._bleed(number, frames, only_talking=True)
        opening = np.clip((to_db(powers) - to_db(bleed))[_INNER] / MARGIN_DB, 0, 1)
        self.masks[number].append(self.talking[number][frames[_INNER], None] * opening)

    def _bleed(self, target: int, frames: np.ndarray, *, only_talking: bool) -> np.ndarray:
        """An upper envelope of the other speakers: a frame early or late, and with a room's decay."""
        bleed = np.zeros((len(frames), BANDS), np.float32)
        for link in self.links:
            if link.target == target:
                source, at_s = self.tracks[link.source], link.time_map.source_s(frames / FRAME_RATE)
                played = np.maximum(rows_at(source.spectrum, at_s * FRAME_RATE) - source.noise, 0) * link.gains(at_s)
                bleed += played * self.talking_at(link.source, at_s)[:, None] if only_talking else played
        slope = DECAY_DB * np.arange(len(frames), dtype=np.float32)[:, None]
        decay = to_power(np.maximum.accumulate(to_db(bleed) + slope) - slope - EARLY_DB)
        return np.maximum(neighbours(bleed, 1, 1).max(axis=0), decay)
