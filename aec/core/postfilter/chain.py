"""The post-filters, in order.

Each reads the linear stage's `Frame`, and changes a spectrum in place. That starts as the frame's error, and holds what
the post-filters before it have left. Each channel has a suppressor and a denoiser, and all share one gain control.
"""

from collections.abc import Sequence

import numpy as np

from aec.core.frame import Frame
from aec.core.postfilter.denoiser.stage import Denoiser, denoise, is_denoising
from aec.core.postfilter.gain_control import GainControl, control_gain, is_controlling
from aec.core.postfilter.suppressor.stage import Suppressor, suppress
from aec.kernels.jit import inline
from aec.kernels.state import State, States


class PostFilters(State):
    """Unless they are `detecting` the talker, which takes the suppressor's features and its LSTM, they all rest."""

    def __init__(self, suppressors: Sequence[Suppressor], denoisers: Sequence[Denoiser]) -> None:
        self.suppressors, self.denoisers = States(suppressors), States(denoisers)
        self.gain_control, self.detecting = GainControl(), False
        self.talking, self.talker_probability = False, 0.0  # in any channel, and the highest of all
        self.seal()


@inline
def apply_postfilters(s: PostFilters, frames: Sequence[Frame], out: np.ndarray) -> None:
    """`out` has a spectrum for each of the `frames`."""
    if not s.detecting:
        return
    talking, probability, unmuted = False, 0.0, False
    for index, frame in enumerate(frames):
        suppressor, denoiser = s.suppressors[index], s.denoisers[index]
        suppress(suppressor, frame, out[index])
        if is_denoising(denoiser):
            denoise(denoiser, frame, out[index])
        talking, probability = talking or suppressor.talker.talking, max(probability, suppressor.talker.probability)
        unmuted = unmuted or frame.unmuted
    s.talking, s.talker_probability = talking, probability
    if is_controlling(s.gain_control):
        control_gain(s.gain_control, talking, probability * unmuted, out)
