"""How far the suppressor's outputs are from the talker with the room's noise."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from aec.core.nn.bands import band_weights
from aec.core.postfilter.suppressor.network import GAIN
from aec.core.postfilter.suppressor.stage import MAX_COMFORT
from training.dataset import TRUTH_CENTRE, TRUTH_STEP

LOUDNESS = 0.15  # the exponent from a cell's power to how loud it seems
INAUDIBLE = 1e-8  # a cell's power, where the talker's total is 1
ABSOLUTE = 0.03  # keeps small errors from being free
# Loudness makes for bold gains. They suit echo alone and a talker who stands out from it, but leave holes in a faint
# one, and a recogniser prefers some echo to holes. There `distortion` rules, which hedges as a Wiener filter does.
ECHO_ALONE, ECHO_IN_TURN = 1600.0, 300.0
MISMATCH_ALONE, MISMATCH_IN_TURN = 700.0, 500.0
LOST, BLUR, DISTORTION = 700.0, 25.0, 15.0
STANDING_OUT = 10.0  # the talker's power over the leak's at which the bold terms count half
CAUTION = 3.0  # how much worse it is to lose the talker than to keep as much echo
DETECTION, MISS = 5.0, 1 / 3  # a missed frame costs less than a false alarm, which interrupts an agent
SEGMENT = 25  # frames, over which envelopes are compared

_HERTZ = (np.arange(len(band_weights())) + 0.5) * 62.5
_WIDTHS, _CENTRES = (band_weights() > 0).sum(axis=0), _HERTZ @ band_weights()
_IMPORTANCE = _WIDTHS / (_CENTRES + 900) / (1 + (_CENTRES / 9000) ** 2)  # about as on the mel scale
IMPORTANCE = torch.tensor(_IMPORTANCE / _IMPORTANCE.mean(), dtype=torch.float32)
EMPHASIS = torch.tensor(np.minimum(0.5 + _CENTRES / 1000, 6), dtype=torch.float32)
_THIRDS = np.digitize(_CENTRES, [120, *(250 * 2 ** (np.arange(15) / 3))])  # to 6.3 kHz
THIRD_OCTAVES = torch.tensor((_THIRDS[:, None] == np.arange(1, 16)) * _WIDTHS[:, None], dtype=torch.float32)


def powers(truths: Tensor) -> Tensor:
    return torch.exp(truths * TRUTH_STEP + TRUTH_CENTRE) * EMPHASIS


def _loudness(power: Tensor) -> Tensor:
    return torch.exp(LOUDNESS * torch.log(power + INAUDIBLE))


def _cost(difference: Tensor, weight: Tensor | float) -> Tensor:
    size = difference.abs()
    return ((size * (size + ABSOLUTE) * IMPORTANCE).mean(dim=-1) * weight).mean()


def _envelopes(power: Tensor) -> Tensor:
    """`(frames, calls, cells)` to `(segments, SEGMENT - 1, calls, bands)`."""
    bands = (power @ THIRD_OCTAVES).unflatten(0, (-1, SEGMENT))
    return torch.sqrt(bands[:, 1:] + bands[:, :-1] + 1e-8)


def blur(out: Tensor, talker: Tensor) -> Tensor:
    """For each segment and call, 1 less the correlation of the envelopes, as in STOI. The level does not matter."""
    x, y = (each - each.mean(dim=1, keepdim=True) for each in (_envelopes(talker), _envelopes(out)))
    heard, spoken = (y * y).sum(dim=1) + 1e-8, (x * x).sum(dim=1) + 1e-8
    return ((1 - (x * y).sum(dim=1) * torch.rsqrt(heard * spoken)) * (spoken > 1e-5)).mean(dim=-1)


def _by_segment(power: Tensor) -> Tensor:
    """`(frames, calls, cells)` to `(segments, calls, bands)`."""
    return power.unflatten(0, (-1, SEGMENT)).sum(dim=1) @ THIRD_OCTAVES


def distortion(gain: Tensor, talker: Tensor, noise: Tensor, leak: Tensor) -> Tensor:
    """For each segment and call, the logarithm of what is wrong in a band, over what cannot be helped."""
    wrong = _by_segment(CAUTION * (1 - gain) ** 2 * talker + gain * gain * leak)
    return torch.log1p(wrong / _by_segment(noise + 0.03 * talker + 0.02 * leak + 1e-7)).mean(dim=-1)


def outputs(logits: Tensor, error: Tensor, floor: Tensor) -> tuple[Tensor, Tensor]:
    """The share of power that passes, and the power that comes out."""
    gain, comfort = torch.sigmoid(logits)
    return gain * gain, torch.lerp(comfort * floor * MAX_COMFORT, error, gain * gain)


def spoken_share(talking: Tensor) -> Tensor:
    """For each segment and call."""
    return talking.unflatten(0, (-1, SEGMENT)).mean(dim=1)


def loss(logits: Tensor, detection: Tensor, truths: Tensor, talking: Tensor, in_turn: Tensor) -> Tensor:
    error, floor, wanted, talker, noise, leak = powers(truths)
    (passed, out), both, spoken = outputs(logits, error, floor), _loudness(talker + noise), spoken_share(talking)
    said, leaked = talker.sum(dim=(0, 2)), leak.sum(dim=(0, 2))
    alone, boldly = 1 - in_turn, in_turn * (0.1 + 0.9 * said / (said + STANDING_OUT * leaked))
    return (
        _cost(_loudness(out) - _loudness(wanted), MISMATCH_ALONE * alone + MISMATCH_IN_TURN * boldly)
        + _cost(_loudness(talker + noise + passed * leak) - both, ECHO_ALONE * alone + ECHO_IN_TURN * boldly)
        + _cost(both - _loudness(noise + passed * talker), LOST)
        + DISTORTION * (distortion(torch.sigmoid(logits[GAIN]), talker, noise, leak) * spoken).mean()
        + BLUR * (blur(out, talker) * spoken).mean()
        + DETECTION * functional.binary_cross_entropy_with_logits(detection, talking, pos_weight=torch.tensor(MISS))
    )
