"""Residual echo: how closely the output's spectrogram still follows the far end's.

Magnitudes are compared, and not waveforms, so that echo counts even if it is distorted or its path keeps changing.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.offline.verdict.spectrogram import TINY

SLICE = 32  # frames that are judged together: about a second
PAST = 4  # slices by which an echo may follow the far end, as from a loudspeaker that the canceller has missed
NEAR_LAGS = 4  # frames: the lags at which the far end was put
NEIGHBOURS = 3  # slices on each side
MIN_SLICES = 2  # of a fault among those, before it counts
CORRELATION = 0.15  # in one slice. Unrelated voices reach it now and then
SUM, FAR_SUM = 0.6, 1.0  # over a slice and its neighbours, at the near lags and the others
LEFT_DB = -20  # against the echo in the microphone
AUDIBLE_DB = -50  # against the microphone's loud passages
_LAGS = np.arange(PAST * SLICE + 1)


class ResidualEcho:
    def __init__(self) -> None:
        self._past: np.ndarray | None = None
        self._correlations: list[np.ndarray] = []
        self._sizes: list[np.ndarray] = []

    def add(self, far: np.ndarray, mic: np.ndarray, out: np.ndarray) -> None:
        """Powers as `(frames, bins)`, in whole slices."""
        past = np.zeros((PAST * SLICE, far.shape[1]), far.dtype) if self._past is None else self._past
        far, mic, out = np.concatenate([past, np.sqrt(far)]), np.sqrt(mic), np.sqrt(out)
        self._past = far[-len(past) :]
        harmonics = _harmonics(out)
        norms = np.sqrt(np.square(_centred(harmonics)).sum(axis=(1, 2)))
        correlation = _projections(_harmonics(far), harmonics)[0] / (norms[:, None] + TINY)
        in_mic, in_out = _projections(far, mic, out)
        self._correlations.append(correlation.astype(np.float16))
        self._sizes.append(np.stack([in_mic.max(axis=1), (in_out * (correlation > CORRELATION)).max(axis=1)]))

    def slices(self, loud_power: float) -> np.ndarray:
        """In which of them echo is left. `loud_power` is that of a frame in the microphone's loud passages."""
        correlation, (in_mic, in_out) = np.concatenate(self._correlations), np.concatenate(self._sizes, axis=1)
        # Chance reaches higher in a longer recording, as the root of the logarithm of the number of tries.
        caution = np.sqrt(max(1, np.log(len(correlation)) / np.log(SLICE)))
        lasting = with_neighbours(correlation.astype(np.float32)) > caution * np.where(_LAGS < NEAR_LAGS, SUM, FAR_SUM)
        audible = np.sqrt(SLICE * loud_power) * 10 ** (AUDIBLE_DB / 20)
        loud = in_out > np.maximum(audible, in_mic * 10 ** (LEFT_DB / 20))
        left = loud & (lasting & (correlation > CORRELATION)).any(axis=1)
        return left & (with_neighbours(left) >= MIN_SLICES)


def with_neighbours(values: np.ndarray) -> np.ndarray:
    """Each slice's value, plus those of its neighbours."""
    padded = np.pad(values, [(NEIGHBOURS, NEIGHBOURS), *[(0, 0)] * (values.ndim - 1)])
    return sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=0).sum(axis=-1)


def _harmonics(magnitudes: np.ndarray) -> np.ndarray:
    """The fine structure across frequency. Two voices often start and stop together, but not at one pitch."""
    compressed = np.sqrt(magnitudes)
    return compressed[:, 2:-2] - (compressed[:, :-4] + compressed[:, 4:]) / 2


def _centred(signal: np.ndarray) -> np.ndarray:
    slices = signal.reshape(-1, SLICE, signal.shape[1])
    return slices - slices.mean(axis=1, keepdims=True)


def _projections(far: np.ndarray, *signals: np.ndarray) -> list[np.ndarray]:
    """For each signal, the size of its changes along those of the far end, as `(slices, lags)`.

    `far` starts `PAST` slices before them.
    """
    count = len(signals[0]) // SLICE
    firsts = PAST * SLICE - _LAGS  # the frame of `far` that each lag puts at a slice's start
    sums, powers = far, np.square(far).sum(axis=1)
    for width in 2 ** np.arange(SLICE.bit_length() - 1):  # until each is the sum of a slice's worth of frames
        sums, powers = sums[:-width] + sums[width:], powers[:-width] + powers[width:]
    spreads = np.maximum(powers - np.square(sums).sum(axis=1) / SLICE, 1e-4 * powers)
    norms = np.sqrt(spreads + TINY)[SLICE * np.arange(count)[:, None] + firsts].astype(np.float32)
    slices, results = far.reshape(-1, SLICE, far.shape[1]).swapaxes(1, 2), []
    for centred in map(_centred, signals):  # slice by slice, as larger products would start the BLAS's threads
        products = np.concatenate([centred @ slices[first : first + count] for first in range(PAST + 1)], axis=2)
        diagonals = sliding_window_view(products.reshape(count, -1), len(_LAGS), axis=1)[:, :: products.shape[2] + 1]
        results.append(diagonals.sum(axis=1)[:, firsts] / norms)
    return results
