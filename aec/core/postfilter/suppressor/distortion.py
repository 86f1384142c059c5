"""The loudspeaker's distortion in each band, estimated from the spectrum of the far end's cube.

Its phases do not match a real device's, so it cannot be subtracted. But its size shows which bands the overtones and
combination tones fill at each moment, and under music those are most of what the filter leaves. It is scaled by the
regression of the error's envelope on its own, to which a talker adds nothing.
"""

import math

import numpy as np

from aec.core.constants import TINY
from aec.core.frame import Frame
from aec.core.nn.bands import BANDS, band_powers, smooth
from aec.core.stft import fft
from aec.core.stft.transform import Stft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import WIDE, load_wide, splat_wide, sqrt, store, total, zeros
from aec.kernels.state import State

# Per update with far-end sound: over 0.2 s, 0.5 s and 4 s.
MEAN_SMOOTHING, LEVEL_SMOOTHING, REGRESSION_SMOOTHING = 0.04, 0.016, 0.002
USUAL_UPDATES = 2500  # the far end counts against its level over these 20 s, which keeps its cube within a float32


class Distortion(State):
    def __init__(self, stft: Stft) -> None:
        self.stft, self.cube, self.spectrum = stft, zeros(stft.size), stft.spectra()
        self.mean, self.error_mean, self.variance, self.covariance = zeros((4, BANDS))
        self.updates, self.recent_level, self.usual_level = 0, 0.0, 0.0
        self.seal()


@inline
def _transform_cube(s: Distortion, played: np.ndarray) -> None:
    """As Hermite's polynomial, which lacks the part that the filter takes."""
    stft, squares = s.stft, splat_wide(0)
    for at in range(0, stft.size, WIDE):
        squares += load_wide(played, at) * load_wide(played, at)
    level, s.updates = total(squares) / stft.size + TINY, min(s.updates + 1, USUAL_UPDATES)
    s.recent_level += max(LEVEL_SMOOTHING, 1 / s.updates) * (level - s.recent_level)
    s.usual_level += (level - s.usual_level) / s.updates
    unit, linear = 1 / math.sqrt(s.usual_level), 3 * s.recent_level / s.usual_level
    for at in range(0, stft.size, WIDE):
        x = load_wide(played, at) * unit
        store(s.cube, at, (x * x - linear) * x)
    fft.forward(stft.fft, s.cube, stft.analysis_window, s.spectrum)


@routine
def estimate_distortion(s: Distortion, frame: Frame, error: np.ndarray, out: np.ndarray) -> None:
    """From the powers of the `error` in each band, to those of its distortion."""
    if not (frame.echo_found and frame.far_active):
        for at in range(0, BANDS, WIDE):
            store(out, at, splat_wide(0))
        return
    _transform_cube(s, frame.far_samples[frame.far_start :])
    band_powers(s.spectrum, out)
    for at in range(0, BANDS, WIDE):
        x, y = sqrt(load_wide(out, at)), sqrt(load_wide(error, at))
        smooth(s.mean, at, x, MEAN_SMOOTHING)
        smooth(s.error_mean, at, y, MEAN_SMOOTHING)
        change = x - load_wide(s.mean, at)
        smooth(s.variance, at, change * change, REGRESSION_SMOOTHING)
        smooth(s.covariance, at, change * (y - load_wide(s.error_mean, at)), REGRESSION_SMOOTHING)
        size = x * max(load_wide(s.covariance, at), 0) / (load_wide(s.variance, at) + TINY)
        store(out, at, size * size)
