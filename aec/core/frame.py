"""What the linear stage gives for one hop of one microphone. It is all that the post-filters know of that stage."""

import numpy as np

from aec.kernels.simd import COMPLEX, zeros
from aec.kernels.state import State


class Frame(State):
    """Only the linear stage writes it. Arrays have a vector for each tile, and most are that stage's own."""

    def __init__(
        self,
        *,
        mic: np.ndarray,
        residual_power: np.ndarray,
        far_power: np.ndarray,
        aligned_far_power: np.ndarray,
        far_samples: np.ndarray,
        time_domain: bool,
    ) -> None:
        self.mic = mic  # after the high-pass filter
        self.error, self.echo = zeros((2, len(mic)), COMPLEX)  # the filter's output, and what it subtracted
        self.residual_power = residual_power  # of the echo that the filter expects to have missed
        self.far_power = far_power  # as it is played now
        self.aligned_far_power = aligned_far_power  # as it reaches the microphone now
        self.far_samples, self.far_start = far_samples, 0  # a ring, and where the frame of one delay ago begins in it

        self.time_domain = time_domain  # which filter it is
        self.mic_level = self.mic_floor = 0.0  # its power up to 8 kHz, and the least that this has lately been
        self.clipped = False  # the subband filter has found a sample of the frame to be
        self.unmuted = False  # no hop of the frame is digital silence
        self.sounded = 0  # a bit for each that is not, the newest lowest
        self.far_active = False  # one delay ago, and `unmuted`
        self.far_silent = True  # for longer than any echo can lag
        self.far_peak = 0.0  # of its power, slowly decaying
        self.far_hops = self.settled_hops = 0  # of `far_active`: in all, and since the delay jumped
        self.echo_found = False
        self.lag = 0  # the delay, in hops
        self.delay_contrast = 0.0  # the best lag's coherence over the mean of all
        self.sidetone = 0.0  # from 0 to 1: how closely the far end follows the microphone
        self.far_is_late = False  # so closely, and so long after it, that it is no echo's cause
        self.converged = False
        self.erle = self.slow_erle = 1.0  # as ratios of power, over 0.2 s and 1.3 s of `far_active`
        self.path_change = 0.0  # from 0 to 1: the error's coherence with the far end
        self.seal()
