"""The real FFT for code outside the kernels."""

import numpy as np


def rfft(samples: np.ndarray, size: int | None = None, axis: int = -1) -> np.ndarray:
    """`np.fft.rfft`. Unless it is to scale the result, that works on float32 in float64, and up to ten times slower."""
    spectra = np.fft.rfft(samples, size, axis, norm="forward")
    spectra *= size or samples.shape[axis]
    return spectra
