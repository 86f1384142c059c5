"""Keeping a track's background steady: the suppressor's comfort noise is a few decibels under the room's own."""

import numpy as np

from aec.offline.signal import Read
from aec.offline.tracks.bands import SILENCE, SPEECH, to_db
from aec.offline.tracks.track import MOMENT_S, Track


class RoomTone:
    """Noise with the spectrum of a pause in the track, for blocks of `steps` times `step` samples.

    Attributes:
        position: Of the pause, for `learn`.
    """

    def __init__(self, track: Track, steps: int, step: int) -> None:
        self._count, self._shape = round(MOMENT_S * track.signal.rate), (steps, step, track.signal.channels)
        floor = track.noise[SPEECH].sum()
        pause = int(np.abs(to_db(track.levels) - to_db(floor)).argmin())
        self.position = round(pause * MOMENT_S * track.signal.rate)
        self._scale = min(1, floor / (track.levels[pause] + SILENCE))  # a track may have no pause that is so long
        self._noise = np.zeros(self._shape, np.float32)

    def learn(self, read: Read) -> None:
        pause, window, size = read(self.position, self._count), np.hanning(self._count), self._shape[0] * self._shape[1]
        magnitudes = np.abs(np.fft.rfft((pause - pause.mean(axis=0)).T * window, size))
        phases = np.exp(2j * np.pi * np.random.default_rng(self.position).random(magnitudes.shape))
        noise = np.fft.irfft(magnitudes * phases, size) * np.sqrt(self._scale * size / np.square(window).sum())
        self._noise[:] = noise.T.reshape(self._shape)

    def filled(self, out: np.ndarray, mic: np.ndarray) -> np.ndarray:
        """`out`, made up to the room tone in each step in which it has fallen under both that and `mic`."""
        steps = out.reshape(self._shape)
        tone, before, after = (_treble(each) for each in (self._noise, mic.reshape(self._shape), steps))
        gains = np.sqrt(np.maximum(np.minimum(tone, before) - after, 0) / (tone + SILENCE))
        return (steps + gains * self._noise).reshape(out.shape)


def _treble(steps: np.ndarray) -> np.ndarray:
    """Each step's power, from some differences of samples, which rumble and an offset hardly change."""
    return np.square(steps[:, 1::8] - steps[:, :-1:8]).mean(axis=1, keepdims=True)
