"""The default linear stage: the delay estimator, the subband filter, and the control that keeps it on the echo."""

import numpy as np

from aec.core.delay.alignment import Alignment, align_far, may_echo, update_delay
from aec.core.linear.control import (
    CONVERGED,
    control_subband,
    delay_search_interval,
    initialise_covariance,
    search_interval,
)
from aec.core.linear.erle import near_usual
from aec.core.linear.filters.clipping import clip_estimate, may_be_clipped, update_ceiling
from aec.core.linear.filters.subband import LEAD_TAPS, NOISE_SMOOTHING, SubbandFilter, adapt, estimate_echo
from aec.core.linear.path_change import PathChangeDetector, score_error
from aec.core.linear.stage import LinearStage, complete_frame, measure_error
from aec.core.linear.tracking.drift import DriftEstimator, carry_delay, compensate_drift
from aec.core.linear.tracking.multipath import (
    MultipathManager,
    follow_delay,
    ignore_sidetone,
    search_error,
    update_strengths,
)
from aec.core.linear.tracking.reacquisition import Reacquisition, reacquire
from aec.core.stft.microphone import analyse_mic, at_mute_edge
from aec.core.stft.transform import OVERLAP
from aec.kernels.jit import inline, routine
from aec.kernels.simd import REAL, power

FAR_CORNER_HZ = 200  # bass that a small loudspeaker does not play would leak into the other bins
TRUSTED_ERLE = 3.0  # above which drift is learned
DIVERGENCE_RATIO = 2.0  # of the error's power to the microphone's, above which a bin is better left alone


class SubbandStage(LinearStage):
    def __init__(self, alignment: Alignment) -> None:
        far = alignment.far
        self.subband = SubbandFilter(far.stft, far, alignment.arrivals, far.span - 1)
        super().__init__(alignment, self.subband.residual, time_domain=False)
        self.detector = PathChangeDetector(self.subband, len(alignment.estimator.coherence.scores))
        initialise_covariance(self.detector)
        self.drift = DriftEstimator(far.stft, self.drift_rates)
        self.multipath = MultipathManager(alignment, self.control, self.detector, self.drift)
        self.reacquisition = Reacquisition(alignment, self.control, self.detector)
        self.mic_power = far.stft.spectra(dtype=REAL)
        self.seal()

    def echo_path(self) -> np.ndarray:
        subband, arrivals, stft = self.subband, self.subband.arrivals, self.mic.stft
        size, hop = stft.size, stft.hop
        slots, (_, channels, _, taps) = arrivals.slots[: arrivals.count], subband.w.shape
        # A tap's pulse spans two frames. The bins are the odd ones of a transform of that length.
        window = np.r_[0, np.convolve(stft.far_window, stft.synthesis_window)] * -2 * size / hop
        bins = np.zeros((taps, size + 1), np.complex64)
        path = np.zeros((channels, arrivals.lags[slots].max() + taps + 2 * OVERLAP, hop))  # from -LEAD_TAPS
        for slot in slots:
            for channel, weights in enumerate(subband.weights(slot).swapaxes(0, 1)):
                bins[:, 1::2] = weights
                pulses = (np.fft.irfft(bins) * window).reshape(taps, -1, hop)
                for part in range(2 * OVERLAP):
                    path[channel, arrivals.lags[slot] + part :][:taps] += pulses[:, part]
        path = path.reshape(channels, -1)
        path = np.fft.irfft(np.fft.rfft(path) * subband.far.high_pass.response(path.shape[1]), path.shape[1])
        path[:, : arrivals.lags[slots].min() * hop + 1] = 0
        return path[:, size + LEAD_TAPS * hop :].T.astype(np.float32)


@inline
def _protect_from_divergence(s: SubbandStage) -> None:
    """Give the frame the filter's error, but the microphone in bins where the filter makes it louder."""
    mic, subband, out = s.mic.spectrum, s.subband, s.frame.error
    if not s.mic.unmuted:
        kept = subband.error if at_mute_edge(s.mic) else mic
        for tile in range(len(mic)):
            out[tile], s.mic_power[tile] = kept[tile], subband.noise[tile]
        return
    for tile in range(len(mic)):
        s.mic_power[tile] += NOISE_SMOOTHING * (power(mic[tile]) - s.mic_power[tile])
        harmful = subband.noise[tile] > DIVERGENCE_RATIO * s.mic_power[tile]
        out[tile] = subband.error[tile] + subband.echo[tile] * harmful


@inline
def _track_path(s: SubbandStage) -> None:
    """After the filter's hop: keep it on the echo."""
    alignment, erle = s.alignment, s.erle
    if s.mic.unmuted:
        resting = (alignment.follower and near_usual(erle)) or not may_echo(alignment)
        all_lags = alignment.estimator.found and not resting and s.subband.hops % search_interval(s.control) == 0
        if score_error(s.detector, all_lags):
            control_subband(s.control, s.detector)
        if all_lags:
            search_error(s.multipath)
    if alignment.far_active:
        update_strengths(s.multipath)
    alignment.reacquired = reacquire(s.reacquisition)
    if alignment.reacquired or carry_delay(s.drift, alignment, s.control.state == CONVERGED):
        follow_delay(s.multipath)
    compensate_drift(s.drift, s.subband, alignment.far_active and erle.mic > TRUSTED_ERLE * erle.error)


@inline
def filter_samples(s: SubbandStage, filled: int, count: int) -> None:
    """This filter waits for the whole hop."""


@routine
def filter_hop(s: SubbandStage) -> None:
    analyse_mic(s.mic)
    if update_delay(s.alignment, delay_search_interval(s.control)):
        follow_delay(s.multipath)
    ignore_sidetone(s.multipath)
    align_far(s.alignment)
    estimate_echo(s.subband)
    update_ceiling(s.clipping)
    suspect = s.alignment.estimator.found and may_be_clipped(s.clipping)
    s.frame.clipped = suspect and clip_estimate(s.clipping, s.mic.spectrum, s.subband.echo)
    adapt(s.subband, s.mic.spectrum, s.mic.unmuted)
    measure_error(s, s.subband.error)
    _track_path(s)
    _protect_from_divergence(s)
    complete_frame(s, s.detector.score)
