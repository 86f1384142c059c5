"""The post-filters, in order.

Each reads the linear stage's `Frame`, and changes a spectrum in place. That starts as the frame's error, and holds what
the post-filters before it have left. Each channel of the result has a suppressor and a denoiser, and all share one
gain control. An array gives one channel, in which the beamformer follows the suppressor.
"""

from collections.abc import Sequence

import numpy as np

from aec.core.frame import Frame
from aec.core.postfilter.beamformer.reference import select_reference
from aec.core.postfilter.beamformer.stage import Beamformer, beamform
from aec.core.postfilter.denoiser.stage import Denoiser, denoise, is_denoising
from aec.core.postfilter.gain_control import GainControl, control_gain, is_controlling
from aec.core.postfilter.suppressor.stage import Suppressor, suppress
from aec.kernels.jit import inline
from aec.kernels.state import State, States


class PostFilters(State):
    """Unless they are `detecting` the talker, which takes the suppressor's features and its LSTM, they all rest."""

    def __init__(
        self, suppressors: Sequence[Suppressor], denoisers: Sequence[Denoiser], beamformer: Beamformer
    ) -> None:
        self.suppressors, self.denoisers = States(suppressors), States(denoisers)
        self.beamformer, self.gain_control, self.detecting = beamformer, GainControl(), False
        self.talking, self.talker_probability = False, 0.0  # in any channel, and the highest of all
        self.seal()


@inline
def apply_postfilters(s: PostFilters, frames: Sequence[Frame], sources: np.ndarray, out: np.ndarray) -> None:
    """Each spectrum in `out` comes from the frame that `sources` names. An array's is chosen here, for the next hop."""
    if not s.detecting:
        return
    talking, probability, unmuted = False, 0.0, False
    for index, source in enumerate(sources):
        frame, suppressor, denoiser = frames[source], s.suppressors[index], s.denoisers[index]
        suppress(suppressor, frame, out[index])
        if s.beamformer.active:
            beamform(s.beamformer, frames, source, suppressor, out[index])
            sources[index] = select_reference(s.beamformer.reference, frames, suppressor.talker.probability, source)
        if is_denoising(denoiser):
            denoise(denoiser, frame, out[index])
        talking, probability = talking or suppressor.talker.talking, max(probability, suppressor.talker.probability)
        unmuted = unmuted or frame.unmuted
    s.talking, s.talker_probability = talking, probability
    if is_controlling(s.gain_control):
        control_gain(s.gain_control, talking, probability * unmuted, out)
