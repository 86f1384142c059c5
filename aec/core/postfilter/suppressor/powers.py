"""The powers in each band that the features are made of, every other hop."""

from aec.core.constants import TINY
from aec.core.frame import Frame
from aec.core.nn.bands import BANDS, FINE_TILES, band_means, band_powers, smooth, summed
from aec.core.nn.noise_floor import NoiseFloor
from aec.core.postfilter.suppressor.distortion import Distortion, estimate_distortion
from aec.core.postfilter.suppressor.residual_echo import (
    DIRECT,
    EXPECTED,
    RINGING,
    SPREAD,
    ResidualEchoEstimator,
    predict,
)
from aec.core.stft.transform import Stft
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, REAL, WIDE, conj, load_wide, power, splat_wide, sqrt, store, zeros
from aec.kernels.state import State

# The rows. RESIDUAL is the echo that the filter expects to have missed, ALIGNED_FAR the far end as it now reaches
# the microphone, and FAR the same before any delay. Of the error, COHERENT follows the echo estimate and TONAL holds
# a steady pitch; both are measured in the fine bands only. DISTORTION is the loudspeaker's, and PREDICTED is the
# residual echo estimator's.
ERROR, MIC, ECHO, RESIDUAL, ALIGNED_FAR, FAR, COHERENT, TONAL, DISTORTION, PREDICTED = range(ROWS := 10)
RECENT_SMOOTHING, SLOW_SMOOTHING, CROSS_SMOOTHING, TONAL_SMOOTHING = 0.55, 0.08, 0.17, 0.3  # per update
FAR_HOLD = 0.93  # per update
PEAK_DECAY = 0.998  # per update: 1 dB a second
LEAST_FAR_PEAK = 1e-9


class Powers(State):
    def __init__(self, stft: Stft) -> None:
        self.now, self.recent = zeros((2, ROWS, BANDS))  # in this hop, and over the last four or so
        self.held_far = zeros(BANDS)  # its peaks, fading over 0.1 s
        self.slow_error = zeros(BANDS)  # over 0.1 s
        self.cross, self.rotation, self.last = zeros((3, FINE_TILES), COMPLEX)
        self.echo_power = zeros(FINE_TILES, REAL)
        self.noise_floor, self.distortion, self.residual_echo = NoiseFloor(), Distortion(stft), ResidualEchoEstimator()
        self.mic_peak, self.far_peak = TINY, LEAST_FAR_PEAK
        self.seal()


@inline
def _measure_phases(s: Powers, frame: Frame, tile: int) -> None:
    error, echo = frame.error[tile], frame.echo[tile]
    s.cross[tile] += CROSS_SMOOTHING * (error * conj(echo) - s.cross[tile])
    s.echo_power[tile] += CROSS_SMOOTHING * (power(echo) + TINY - s.echo_power[tile])
    store(s.now[COHERENT], tile * LANES, power(s.cross[tile] * (1 / s.echo_power[tile])) * power(echo))
    s.rotation[tile] += TONAL_SMOOTHING * (error * conj(s.last[tile]) - s.rotation[tile])
    s.last[tile] = error
    store(s.now[TONAL], tile * LANES, sqrt(power(s.rotation[tile])))


@routine
def update_powers(s: Powers, frame: Frame) -> None:
    now, recent, regressors = s.now, s.recent, s.residual_echo.regressors
    band_powers(frame.error, now[ERROR])
    band_powers(frame.mic, now[MIC])
    band_powers(frame.echo, now[ECHO])
    band_means(frame.residual_power, now[RESIDUAL])
    band_means(frame.aligned_far_power, now[ALIGNED_FAR])
    band_means(frame.far_power, now[FAR])
    estimate_distortion(s.distortion, frame, now[ERROR], now[DISTORTION])
    for tile in range(FINE_TILES):
        _measure_phases(s, frame, tile)
    s.mic_peak = max(s.mic_peak * PEAK_DECAY, summed(now[MIC]), TINY)
    s.far_peak = max(s.far_peak * PEAK_DECAY, summed(now[FAR]), LEAST_FAR_PEAK)
    spread = splat_wide(summed(now[ECHO]) / BANDS)
    for at in range(0, BANDS, WIDE):
        for row in range(PREDICTED):
            smooth(recent[row], at, load_wide(now[row], at), RECENT_SMOOTHING)
        store(s.held_far, at, max(load_wide(s.held_far, at) * FAR_HOLD, load_wide(now[FAR], at)))
        smooth(s.slow_error, at, load_wide(now[ERROR], at), SLOW_SMOOTHING)
        store(regressors[DIRECT], at, load_wide(recent[ECHO], at))
        store(regressors[EXPECTED], at, load_wide(recent[RESIDUAL], at))
        smooth(regressors[RINGING], at, load_wide(now[ECHO], at), SLOW_SMOOTHING)
        smooth(regressors[SPREAD], at, spread, RECENT_SMOOTHING)
        store(recent[PREDICTED], at, predict(s.residual_echo, s.noise_floor.floor, at))
