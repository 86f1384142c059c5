"""Residual echo: how closely the output's spectrogram still follows the far end's.

Magnitudes are compared, and not waveforms, so that echo counts even if it is distorted or its path keeps changing.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

SLICE = 32  # frames that are judged together: about a second
LAGS = 33  # frames by which an echo may follow the far end, as from a further loudspeaker
NEAR_LAGS = 4  # those at which the far end was put
NEIGHBOURS = 3  # slices on each side
MIN_SLICES = 2  # of a fault among those, before it counts
CORRELATION = 0.15  # in one slice. Unrelated voices reach it now and then
SUM, FAR_SUM = 0.6, 0.9  # over a slice and its neighbours, at the near lags and the others
SHORT_SLICES, PER_DECADE = 30, 0.25  # chance reaches higher in a longer recording, so those sums rise with it
LEFT_DB = -20  # against the echo in the microphone
AUDIBLE_DB = -50  # against the microphone's loud passages
TINY = 1e-20


class ResidualEcho:
    def __init__(self) -> None:
        self._past: np.ndarray | None = None
        self._rows: list[np.ndarray] = []

    def add(self, far: np.ndarray, mic: np.ndarray, out: np.ndarray) -> None:
        """Powers as `(frames, bins)`, in whole slices."""
        far = np.concatenate([np.zeros((LAGS - 1, far.shape[1]), far.dtype) if self._past is None else self._past, far])
        self._past = far[1 - LAGS :]
        far, mic, out = np.sqrt(far), np.sqrt(mic), np.sqrt(out)
        harmonics = _harmonics(out)
        correlation = _projections(_harmonics(far), harmonics)[0] / (_norms(harmonics)[:, None] + TINY)
        self._rows.append(np.stack([correlation, *_projections(far, mic, out)]).astype(np.float32))

    def slices(self, loud_power: float) -> np.ndarray:
        """In which of them echo is left. `loud_power` is that of a frame in the microphone's loud passages."""
        correlation, in_mic, in_out = np.concatenate(self._rows, axis=1)
        caution = 1 + PER_DECADE * np.log10(max(1, len(correlation) / SHORT_SLICES))
        lasting = with_neighbours(correlation) > caution * np.where(np.arange(LAGS) < NEAR_LAGS, SUM, FAR_SUM)
        follows = lasting & (correlation > CORRELATION)
        audible = np.sqrt(SLICE * loud_power) * 10 ** (AUDIBLE_DB / 20)
        least = np.maximum(audible, in_mic.max(axis=1, keepdims=True) * 10 ** (LEFT_DB / 20))
        left = (follows & (in_out > least)).any(axis=1)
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


def _norms(signal: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(_centred(signal)).sum(axis=(1, 2)))


def _projections(far: np.ndarray, *signals: np.ndarray) -> list[np.ndarray]:
    """For each signal, the size of its changes along those of the far end, as `(slices, lags)`."""
    windows = sliding_window_view(far, SLICE + LAGS - 1, axis=0)[::SLICE]  # slice, bin, frame
    frames = np.arange(SLICE) + np.arange(LAGS)[::-1, None]  # of a window, for each lag
    means = windows @ (frames[..., None] == np.arange(windows.shape[2])).mean(axis=1, dtype=np.float32).T
    powers = np.einsum("sbf,sbf->sf", windows, windows)[:, frames].sum(axis=2)
    norms = np.sqrt(np.maximum(powers - SLICE * np.square(means).sum(axis=1), 1e-4 * powers) + TINY)
    return [(_centred(signal) @ windows)[:, np.arange(SLICE), frames].sum(axis=2) / norms for signal in signals]
