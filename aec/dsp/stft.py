"""The short-time Fourier transform, for all code outside the kernels."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from aec.dsp.fft import rfft


def sine_window(size: int) -> np.ndarray:
    """Applied twice, it adds up to 1 at half overlap. Its square is the Hann window."""
    return np.sin(np.pi * (np.arange(size, dtype=np.float32) + 0.5) / size)


def stft(samples: np.ndarray, window: np.ndarray, hop: int) -> np.ndarray:
    """`(n, [channels])` samples become `(frames, [channels], bins)`. The first frame starts at the first sample."""
    return rfft(sliding_window_view(samples, len(window), axis=0)[::hop] * window)


def istft(spectra: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The samples from the centre of the first frame to that of the last, for a hop of half the `sine_window`."""
    frames, hop = np.fft.irfft(spectra) * window, len(window) // 2
    hops = frames[:-1, ..., hop:] + frames[1:, ..., :hop]
    return np.moveaxis(hops, -1, 1).reshape(-1, *spectra.shape[1:-1])


def power(spectra: np.ndarray) -> np.ndarray:
    return spectra.real**2 + spectra.imag**2
