"""The powers in each band that the features are made of, hop by hop."""

import numpy as np

from aec.core.constants import TINY
from aec.core.frame import Frame
from aec.core.nn.bands import BANDED_TILES, BANDS, FINE_TILES, put, summed
from aec.core.nn.noise_floor import NoiseFloor
from aec.core.postfilter.suppressor.residual_echo import (
    DIRECT,
    EXPECTED,
    RINGING,
    SPREAD,
    ResidualEchoEstimator,
    predict,
)
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, REAL, conj, load, power, splat, sqrt, store, zeros
from aec.kernels.state import State

# The rows. RESIDUAL is the echo that the filter expects to have missed, ALIGNED_FAR the far end as it now reaches
# the microphone, and FAR the same before any delay. Of the error, COHERENT follows the echo estimate and TONAL holds
# a steady pitch; both are measured in the fine bands only. PREDICTED is the residual echo estimator's.
ERROR, MIC, ECHO, RESIDUAL, ALIGNED_FAR, FAR, COHERENT, TONAL, PREDICTED = range(ROWS := 9)
RECENT_SMOOTHING, SLOW_SMOOTHING, CROSS_SMOOTHING, TONAL_SMOOTHING = 0.35, 0.04, 0.1, 0.2  # per hop
FAR_HOLD = 0.965  # per hop
PEAK_DECAY = 0.999  # per hop: 1 dB a second
LEAST_FAR_PEAK = 1e-9


class Powers(State):
    def __init__(self) -> None:
        self.now, self.recent = zeros((2, ROWS, BANDS))  # in this hop, and over the last three or so
        self.slow_error = zeros(BANDS)  # over 0.1 s
        self.cross, self.rotation, self.last, self.before_last = zeros((4, FINE_TILES), COMPLEX)
        self.echo_power = zeros(FINE_TILES, REAL)
        self.noise_floor, self.residual_echo = NoiseFloor(), ResidualEchoEstimator()
        self.mic_peak, self.far_peak = TINY, LEAST_FAR_PEAK
        self.seal()


@inline
def _smooth(averages: np.ndarray, at: int, value: float, smoothing: float) -> None:
    average = load(averages, at)
    store(averages, at, average + smoothing * (value - average))


@inline
def _measure_phases(s: Powers, frame: Frame, tile: int) -> None:
    error, echo = frame.error[tile], frame.echo[tile]
    s.cross[tile] += CROSS_SMOOTHING * (error * conj(echo) - s.cross[tile])
    s.echo_power[tile] += CROSS_SMOOTHING * (power(echo) + TINY - s.echo_power[tile])
    put(s.now[COHERENT], tile, power(s.cross[tile] * (1 / s.echo_power[tile])) * power(echo))
    s.rotation[tile] += TONAL_SMOOTHING * (error * conj(s.before_last[tile]) - s.rotation[tile])
    s.before_last[tile], s.last[tile] = s.last[tile], error
    put(s.now[TONAL], tile, sqrt(power(s.rotation[tile])))


@routine
def update_powers(s: Powers, frame: Frame) -> None:
    now, recent, regressors = s.now, s.recent, s.residual_echo.regressors
    for tile in range(min(len(frame.mic), BANDED_TILES)):
        put(now[ERROR], tile, power(frame.error[tile]))
        put(now[MIC], tile, power(frame.mic[tile]))
        put(now[ECHO], tile, power(frame.echo[tile]))
        put(now[RESIDUAL], tile, frame.residual_power[tile])
        put(now[ALIGNED_FAR], tile, frame.aligned_far_power[tile])
        put(now[FAR], tile, frame.far_power[tile])
    for tile in range(FINE_TILES):
        _measure_phases(s, frame, tile)
    s.mic_peak = max(s.mic_peak * PEAK_DECAY, summed(now[MIC]), TINY)
    s.far_peak = max(s.far_peak * PEAK_DECAY, summed(now[FAR]), LEAST_FAR_PEAK)
    spread = splat(summed(now[ECHO]) / BANDS)
    for at in range(0, BANDS, LANES):
        held = max(load(recent[FAR], at) * FAR_HOLD, load(now[FAR], at))
        for row in range(PREDICTED):
            _smooth(recent[row], at, load(now[row], at), RECENT_SMOOTHING)
        store(recent[FAR], at, held)
        _smooth(s.slow_error, at, load(now[ERROR], at), SLOW_SMOOTHING)
        store(regressors[DIRECT], at, load(recent[ECHO], at))
        store(regressors[EXPECTED], at, load(recent[RESIDUAL], at))
        _smooth(regressors[RINGING], at, load(now[ECHO], at), SLOW_SMOOTHING)
        _smooth(regressors[SPREAD], at, spread, RECENT_SMOOTHING)
        store(recent[PREDICTED], at, predict(s.residual_echo, s.noise_floor.floor, at))
