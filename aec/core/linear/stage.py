"""What the two linear stages share.

Each is a module with a `LinearStage` and two routines: `filter_samples(s, filled, count)` takes the samples that
have just joined a hop, and `filter_hop(s)` takes the complete hop and writes the `Frame`.
"""

import numpy as np

from aec.core.constants import MAX_ARRIVALS
from aec.core.delay.alignment import Alignment
from aec.core.frame import Frame
from aec.core.linear.control import CONVERGED, Control, update_convergence
from aec.core.linear.erle import ErleEstimator, update_erle
from aec.core.linear.filters.clipping import Clipping
from aec.core.stft.reference import frame_start
from aec.kernels.jit import inline
from aec.kernels.state import State


class LinearStage(State):
    """A subclass adds its filter, and seals it."""

    output: np.ndarray | None = None  # the present hop's samples, of a filter that needs no synthesis

    def __init__(self, alignment: Alignment, residual_power: np.ndarray, *, time_domain: bool) -> None:
        self.alignment, self.mic = alignment, alignment.mic
        self.clipping, self.erle = Clipping(self.mic.stft, self.mic.framer), ErleEstimator()
        self.control = Control(self.erle)
        self.drift_rates = np.zeros(MAX_ARRIVALS)  # of each arrival; positive when the delay grows
        self.agreeing_hops = 0  # with the primary microphone
        self.frame = Frame(
            mic=alignment.mic.spectrum,
            residual_power=residual_power,
            far_power=alignment.far.power,
            aligned_far_power=alignment.far_power,
            far_samples=alignment.far.samples,
            time_domain=time_domain,
        )

    def echo_path(self) -> np.ndarray:
        """The impulse response that the weights stand for, `(samples, far channels)` from a delay of 0."""
        raise NotImplementedError


@inline
def measure_error(s: LinearStage, error: np.ndarray) -> None:
    if s.mic.unmuted:
        update_erle(s.erle, s.mic, error, s.alignment.far_active)
    if s.alignment.far_active:
        update_convergence(s.control)


@inline
def complete_frame(s: LinearStage, path_change: float) -> None:
    """Once its `error` is written."""
    frame, alignment, erle = s.frame, s.alignment, s.erle
    far, estimator = alignment.far, alignment.estimator
    for tile in range(len(frame.echo)):
        frame.echo[tile] = frame.mic[tile] - frame.error[tile]
    frame.unmuted, frame.far_active = s.mic.unmuted, alignment.far_active
    frame.sounded, frame.mic_level, frame.mic_floor = s.mic.sounded, s.mic.level, s.mic.floor
    frame.far_silent, frame.far_peak = far.silent_hops >= far.depth, far.peak
    frame.far_hops, frame.settled_hops = alignment.far_hops, alignment.settled_hops
    frame.echo_found, frame.lag, frame.delay_contrast = estimator.found, estimator.lag, estimator.contrast
    frame.sidetone, frame.far_is_late = alignment.sidetone.score, alignment.sidetone.detected
    frame.far_start, frame.path_change = frame_start(far, max(estimator.delay - far.stft.hop // 2, 0)), path_change
    frame.converged = s.control.state == CONVERGED
    frame.erle, frame.slow_erle = erle.mic / erle.error, erle.slow_mic / erle.slow_error
