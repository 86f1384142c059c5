"""Gathering the evidence for a verdict, block by block."""

from collections.abc import Sequence

import numpy as np

from aec.offline.verdict.judgement import Judgement, Span, merged, spans_of
from aec.offline.verdict.residual import SLICE, ResidualEcho
from aec.offline.verdict.spectrogram import Envelopes, Spectrogram, loud_power
from aec.offline.verdict.talker import TalkerLoss

CHUNK = 16 * SLICE  # frames that are analysed at once
PAUSE_S = 2.5  # two faults with no more between them are one


class Judge:
    """It keeps about two megabytes an hour.

    If the output was `denoised`, harm to the talker is not judged: the loss of a loud noise would look the same.
    """

    def __init__(self, rate: int, denoised: bool = False) -> None:
        self._denoised = denoised
        self._spectrograms = [Spectrogram(rate) for _ in range(3)]
        self._residual, self._talker = ResidualEcho(), TalkerLoss()
        self._powers = [np.zeros((3, 0), np.float32)]

    def add(self, far: np.ndarray, mic: np.ndarray, out: np.ndarray) -> None:
        """The next samples, each `(n, channels)`. `far` lies within about 50 ms of where it sounds in `mic`."""
        for spectrogram, block in zip(self._spectrograms, (far, mic, out), strict=True):
            spectrogram.add(block)
        while len(self._spectrograms[0]) >= CHUNK:
            self._analyse(CHUNK)

    def envelopes(self) -> Envelopes:
        """Call it only after the last block."""
        if rest := len(self._spectrograms[0]) // SLICE * SLICE:
            self._analyse(rest)
        far, mic, out = np.concatenate(self._powers, axis=1)
        return Envelopes(far, mic, out, self._spectrograms[0].frame_s)

    def conclude(self, echo_found: bool, known_echo: Sequence[Span] = ()) -> Judgement:
        """`known_echo` is echo that is left although the far end's file does not hold its cause."""
        envelopes = self.envelopes()
        if not envelopes.mic.any():
            return Judgement(echo_found)
        loud, slice_s = loud_power(envelopes.mic), SLICE * envelopes.frame_s
        left = spans_of(self._residual.slices(loud), slice_s)
        harmed = [] if self._denoised else spans_of(self._talker.slices(loud), slice_s)
        return Judgement(echo_found, merged([*left, *known_echo], PAUSE_S), merged(harmed, PAUSE_S))

    def _analyse(self, count: int) -> None:
        far, mic, out = (spectrogram.take(count) for spectrogram in self._spectrograms)
        mic, out = mic.mean(axis=1), out.mean(axis=1)
        self._powers.append(np.stack([far.sum(axis=(1, 2)), mic.sum(axis=1), out.sum(axis=1)]))
        self._residual.add(far.sum(axis=1), mic, out)
        self._talker.add(far, mic, out)
