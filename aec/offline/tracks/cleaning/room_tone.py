"""Keeping a track's background steady: the suppressor's comfort noise is a few decibels under the room's own."""

import numpy as np

from aec.offline.tracks.analysis.track import MOMENT_S, Track
from aec.offline.tracks.bands import SILENCE, SPEECH, to_db


class RoomTone:
    """What a track holds in a pause, for blocks of `steps` times `step` samples.

    Attributes:
        offset: Each channel's mean.
        noise: A block with the same spectrum, without that offset.
    """

    def __init__(self, track: Track, steps: int, step: int) -> None:
        floor, size, count = track.noise[SPEECH].sum(), steps * step, round(MOMENT_S * track.signal.rate)
        moment = int(np.rint(np.abs(to_db(track.levels) - to_db(floor)) / 2).argmin())  # the first that is near it
        pause, window = track.signal.reader()(moment * count, count), np.hanning(count)
        self.offset = pause.mean(axis=0)
        magnitudes = np.abs(np.fft.rfft((pause - self.offset).T * window, size))
        phases = np.exp(2j * np.pi * np.random.default_rng(moment).random(magnitudes.shape))
        share = min(1, floor / (track.levels[moment] + SILENCE))  # a track may have no pause that is so long
        noise = np.fft.irfft(magnitudes * phases, size) * np.sqrt(share * size / np.square(window).sum())
        self.noise = noise.T.reshape(steps, step, -1).astype(np.float32)

    def filled(self, out: np.ndarray, mic: np.ndarray) -> np.ndarray:
        """`out`, made up to the room tone in each step in which it has fallen under both that and `mic`."""
        steps = out.reshape(self.noise.shape)
        tone, before, after = (_treble(each) for each in (self.noise, mic.reshape(self.noise.shape), steps))
        gains = np.sqrt(np.maximum(np.minimum(tone, before) - after, 0) / (tone + SILENCE))
        return (steps + gains * self.noise).reshape(out.shape)


def _treble(steps: np.ndarray) -> np.ndarray:
    """Each step's power, from some differences of samples, which rumble and an offset hardly change."""
    return np.square(steps[:, 1::8] - steps[:, :-1:8]).mean(axis=1, keepdims=True)
