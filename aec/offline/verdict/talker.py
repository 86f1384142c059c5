"""Harm to the talker: sound that the far end cannot have caused, and that the output lacks."""

import numpy as np

from aec.dsp.quantile import quantile
from aec.offline.verdict.residual import MIN_SLICES, SLICE, with_neighbours
from aec.offline.verdict.spectrogram import TINY

BAND = 14  # bins
EARLY, RINGING = 2, 24  # frames by which echo may come before and after the far end, as it was put
DECAY_DB = 1  # of a room's ringing in a frame: slower than nearly any room's
ABOVE_ECHO_DB, ABOVE_NOISE_DB = 10, 15
SPEECH_DB = -20  # against the microphone's loud passages
LOSS_DB = 6
MIN_SHARE = 0.4  # of the neighbouring slices with a talker
DISTORTION_DB = -10  # against the whole echo: what a loudspeaker may add in any band


class TalkerLoss:
    def __init__(self) -> None:
        self._past: np.ndarray | None = None
        self._sums: np.ndarray | float = 0.0
        self._rows: list[np.ndarray] = []

    def add(self, far: np.ndarray, mic: np.ndarray, out: np.ndarray) -> None:
        """Powers in whole slices: `far` as `(frames, channels, bins)`, and the others as `(frames, bins)`."""
        far, mic, out = (each.reshape(*each.shape[:-1], -1, BAND) @ np.ones(BAND) for each in (far, mic, out))
        sums = np.stack([(far * mic[:, None]).sum(axis=0), (far * far).sum(axis=0)])
        self._sums = total = self._sums + sums
        coupling = np.maximum(sums[0] / (sums[1] + TINY**2), total[0] / (total[1] + TINY**2))
        echo = (self._held(far) * coupling).sum(axis=1)
        echo = np.maximum(echo, echo.sum(axis=1, keepdims=True) * 10 ** (DISTORTION_DB / 10))
        noise = quantile(mic, 0.1)
        talker = mic * (mic > np.maximum(echo * 10 ** (ABOVE_ECHO_DB / 10), noise * 10 ** (ABOVE_NOISE_DB / 10)))
        powers = np.stack([talker, np.minimum(talker, out)]).sum(axis=2)
        self._rows.append(powers.reshape(2, -1, SLICE).mean(axis=2))

    def slices(self, loud_power: float) -> np.ndarray:
        """In which of them the talker is harmed. `loud_power` is that of a frame in the microphone's loud passages."""
        talker, kept = np.concatenate(self._rows, axis=1)
        talks = talker > loud_power * 10 ** (SPEECH_DB / 10)
        harmed = talks & (kept < talker * 10 ** (-LOSS_DB / 10))
        return harmed & (with_neighbours(harmed) >= np.maximum(MIN_SLICES, MIN_SHARE * with_neighbours(talks)))

    def _held(self, far: np.ndarray) -> np.ndarray:
        """The most of the far end that can be sounding in each frame."""
        past = np.zeros((RINGING, *far.shape[1:])) if self._past is None else self._past
        padded = np.concatenate([past, far, np.full((EARLY, *far.shape[1:]), far.max(axis=0))])
        self._past = padded[-RINGING - EARLY : -EARLY]
        held = np.zeros_like(far)
        for age in range(-EARLY, RINGING):
            np.maximum(held, padded[RINGING - age :][: len(far)] * 10 ** (-DECAY_DB * max(0, age) / 10), out=held)
        return held
