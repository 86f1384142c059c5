"""The post-filters, in order.

Each has one contract, `routine(state, frame, out)`: it reads the linear stage's `Frame`, and changes the spectrum
`out` in place. That starts as the frame's error, and holds what the post-filters before it have left.
"""

import numpy as np

from aec.core.frame import Frame
from aec.core.postfilter.denoiser.stage import Denoiser, denoise
from aec.core.postfilter.gain_control import GainControl, control_gain
from aec.core.postfilter.suppressor.stage import Suppressor, suppress
from aec.kernels.jit import inline
from aec.kernels.state import State


class PostFilters(State):
    def __init__(self, suppressor: Suppressor, denoiser: Denoiser, gain_control: GainControl) -> None:
        self.suppressor, self.denoiser, self.gain_control = suppressor, denoiser, gain_control
        self.active = suppressor.active or denoiser.active or gain_control.active  # any of them changes the sound
        self.detecting = self.active  # the talker, which takes the suppressor's features and its LSTM
        self.seal()


@inline
def apply_postfilters(s: PostFilters, frame: Frame, out: np.ndarray) -> None:
    if s.detecting:
        suppress(s.suppressor, frame, out)
    if s.denoiser.active:
        denoise(s.denoiser, frame, out)
    if s.gain_control.active:
        control_gain(s.gain_control, frame, out)


@inline
def talker_probability(s: PostFilters) -> float:
    return s.suppressor.talker.probability


@inline
def is_talking(s: PostFilters) -> bool:
    return s.suppressor.talker.talking


@inline
def output_gain(s: PostFilters) -> float:
    """What the talker's amplitude is multiplied by. Figures of echo removed leave it out."""
    return s.gain_control.applied
