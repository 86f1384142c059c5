"""How far the suppressor's output is from the talker and the room's noise."""

import torch
from torch import Tensor

from aec.core.suppressor.bands import BANDS
from aec.core.suppressor.stage import MAX_COMFORT

LOUDNESS = 0.15  # the exponent from a band's power to how loud it seems
INAUDIBLE = 2e-8  # a band's power, where the talker's total is 1
LEAK_WEIGHT, TALKER_WEIGHT = 1.0, 0.5
ABSOLUTE_WEIGHT = 0.03  # keeps small errors from being free
SCALE = 1000


def _loudness(power: Tensor) -> Tensor:
    return torch.exp(LOUDNESS * torch.log(power + INAUDIBLE))


def losses(logits: Tensor, truths: Tensor) -> Tensor:
    """Three terms: the output's mismatch, the echo that stands out in it, and the talker's loss."""
    error, floor, talker, noise, leak = truths.unflatten(-1, (-1, BANDS)).movedim(-2, 0).contiguous().exp()
    gain, comfort = torch.sigmoid(logits)
    passed, wanted = gain * gain, talker + noise
    target = _loudness(wanted)
    mismatch = _loudness(torch.lerp(comfort * floor * MAX_COMFORT, error, passed)) - target
    echo = _loudness(wanted + passed * leak) - target
    lost = target - _loudness(noise + passed * talker)
    return SCALE * torch.stack(
        [
            (mismatch * mismatch).mean() + ABSOLUTE_WEIGHT * mismatch.abs().mean(),
            LEAK_WEIGHT * (echo * (echo + ABSOLUTE_WEIGHT)).mean(),
            TALKER_WEIGHT * (lost * (lost + ABSOLUTE_WEIGHT)).mean(),
        ]
    )
