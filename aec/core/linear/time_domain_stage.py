"""The linear stage around a time-domain filter. The delay estimator runs beside it, and adds no latency."""

import numpy as np

from aec.core.delay.alignment import Alignment, align_far, update_delay
from aec.core.delay.coherence import Coherence, correlate, max_score, reset_coherence, set_frame
from aec.core.linear.control import control_time_domain, search_interval
from aec.core.linear.filters.clipping import update_ceiling
from aec.core.linear.filters.time_domain import TimeDomainFilter, cancel, move, push_far, strongest_delay
from aec.core.linear.stage import LinearStage, complete_frame, measure_error
from aec.core.stft.microphone import analyse_mic
from aec.core.stft.transform import analyse
from aec.kernels.jit import inline, routine
from aec.kernels.simd import REAL

CENTRING_HOPS = 64  # between searches for the strongest tap
SCORED_LAGS = 4  # at which the error's coherence with the reference is kept
COHERENCE_SMOOTHING = 0.04  # every other hop
RESIDUAL_SMOOTHING = 0.2  # per hop


class TimeDomainStage(LinearStage):
    """It measures no drift: a short filter keeps up by adapting."""

    output: np.ndarray

    def __init__(
        self,
        alignment: Alignment,
        *,
        delay_ms: float | None,
        taps: int,
        order: int,
        incremental: bool,
        noise_variance: float,
    ) -> None:
        stft, max_lag = alignment.far.stft, alignment.estimator.high
        super().__init__(alignment, stft.spectra(dtype=REAL), time_domain=True)
        max_delay, period = (max_lag + 1) * stft.hop, 1 if incremental else order
        self.adaptive = TimeDomainFilter(stft.sample_rate, stft.hop, max_delay, taps, order, period, noise_variance)
        self.margin = self.adaptive.lead * 3 // 2  # from the newest tap to the strongest
        self.delay_known = delay_ms is not None
        self.adaptive.first_delay = max(0, round((delay_ms or 0) * stft.sample_rate / 1000) - self.margin)
        self.coherence, self.path_change = Coherence(alignment.far, max_lag + SCORED_LAGS), 0.0
        self.error_samples = stft.frame_buffer()
        self.output = self.error_samples[stft.size - stft.hop :]
        self.hops = 0
        self.seal()

    def echo_path(self) -> np.ndarray:
        path = np.pad(self.adaptive.projection.response(), (self.adaptive.first_delay, 0))
        return np.tile(path[:, None], len(self.alignment.far.channels))


@inline
def _centre_taps(s: TimeDomainStage, moved: bool) -> None:
    adaptive, delay, working = s.adaptive, s.alignment.estimator.delay, s.erle.mic > 2 * s.erle.error
    if moved or (working and s.hops % CENTRING_HOPS == 0):
        first_delay = max(0, (delay if moved else strongest_delay(adaptive, delay)) - s.margin)
        if moved or abs(first_delay - adaptive.first_delay) > adaptive.lead // 4:
            move(adaptive, first_delay, working or not s.alignment.jumped)


@inline
def _score_error(s: TimeDomainStage) -> None:
    first = max(0, s.alignment.estimator.lag - 1)
    set_frame(s.coherence, s.frame.error, COHERENCE_SMOOTHING)
    correlate(s.coherence, first, first + SCORED_LAGS)
    s.path_change = max_score(s.coherence, first, first + SCORED_LAGS)


@inline
def _predict_residual(s: TimeDomainStage) -> None:
    residual, misalignment = s.frame.residual_power, s.adaptive.m * s.adaptive.projection.taps
    for tile in range(len(residual)):
        residual[tile] += RESIDUAL_SMOOTHING * (s.alignment.far_power[tile] * misalignment - residual[tile])


@inline
def filter_samples(s: TimeDomainStage, filled: int, count: int) -> None:
    at, adapting = s.mic.framer.first + filled, s.mic.unmuted and (s.alignment.estimator.found or s.delay_known)
    push_far(s.adaptive, s.alignment.far.channels, at, count)
    mic, raw = s.mic.framer.frame[at : at + count], s.mic.framer.x[1 + filled :]
    cancel(s.adaptive, mic, raw, s.clipping, s.output[filled:], adapting)


@routine
def filter_hop(s: TimeDomainStage) -> None:
    alignment, stft = s.alignment, s.mic.stft
    s.hops += 1
    analyse_mic(s.mic)
    update_ceiling(s.clipping)
    moved = update_delay(alignment, search_interval(s.control))
    alignment.arrivals.lags[0] = alignment.estimator.lag
    align_far(alignment)
    analyse(stft, s.error_samples, stft.analysis_window, s.frame.error)
    measure_error(s, s.frame.error)
    if not s.delay_known:
        _centre_taps(s, moved)
    if moved:
        reset_coherence(s.coherence)
    if s.mic.unmuted and s.hops % 2 == 0:
        _score_error(s)
    control_time_domain(s.control, s.adaptive, alignment, s.path_change)
    _predict_residual(s)
    complete_frame(s, s.path_change)
