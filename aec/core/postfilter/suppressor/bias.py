"""A bias that lowers the gains' logits. So it leaves the gains that the network is sure of near 1.

The network's loss makes it a little too cautious under a talker. It also passes two kinds of echo in case they are a
talker: one that the filter hardly explains, as behind a device's own canceller; and hiss on a telephone line, which a
player folds down from sibilants that the reference lacks.
"""

import numpy as np

from aec.core.nn.bands import FINE_BANDS, summed_between
from aec.core.postfilter.suppressor.powers import ERROR, Powers
from aec.core.postfilter.suppressor.talker import TalkerDetector
from aec.kernels.jit import inline
from aec.kernels.state import State

POOR_ERLE, ERLE_DECAY = 4.0, 0.999  # 6 dB, and per step of the LSTM: 0.3 dB a second
LOW_BAND, MID_BAND, TREBLE_BAND = 2, 16, FINE_BANDS + 1  # 125 Hz, 1 kHz and 4.5 kHz
MAX_LOW, MAX_TREBLE = 0.5, 1e-3  # in such hiss, over the power between them
TALKER_WEIGHT = 1.0  # of the talker's probability
UNEXPLAINED_WEIGHT, HISS_WEIGHT = 4.0, 8.0  # of its uncertainty


class Bias(State):
    def __init__(self) -> None:
        self.best_erle, self.value = 1.0, 0.0  # the first outlasts double talk, which lowers the ERLE too
        self.seal()


@inline
def _is_narrowband_hiss(error: np.ndarray) -> bool:
    """A voice has more below 1 kHz, and its own hiss more above 4 kHz."""
    low, mid = summed_between(error, LOW_BAND, MID_BAND), summed_between(error, MID_BAND, FINE_BANDS)
    return low < MAX_LOW * mid and summed_between(error, TREBLE_BAND, len(error)) < MAX_TREBLE * mid


@inline
def update_bias(s: Bias, powers: Powers, talker: TalkerDetector, erle: float, follows_far: bool) -> None:
    s.best_erle = max(s.best_erle * ERLE_DECAY, erle)
    unexplained = s.best_erle < POOR_ERLE  # then a talker's gains are low already, and less would only weaken the voice
    s.value = 0.0 if unexplained else -TALKER_WEIGHT * talker.probability
    if follows_far and talker.uncertainty > 0:
        if _is_narrowband_hiss(powers.recent[ERROR]):
            s.value -= HISS_WEIGHT * talker.uncertainty
        elif unexplained:
            s.value -= UNEXPLAINED_WEIGHT * talker.uncertainty
