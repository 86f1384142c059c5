"""The network of `aec/core/postfilter/denoiser/network.py` in PyTorch, and the sound that its outputs make."""

import itertools
import math
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from aec.core.nn.layers import MAX_INPUT
from aec.core.postfilter.denoiser.features import CHANNELS, INPUT_BANDS, NETWORK_HOPS
from aec.core.postfilter.denoiser.network import LEVELS, OUTPUTS
from aec.core.postfilter.denoiser.stage import RELEASE
from training.lstm import LstmState, lstm
from training.spectra import TO_BINS, overlap_add

WIDTH, UNITS = 32, 128


def _rectified(bands: Tensor) -> Tensor:
    return functional.hardtanh(bands, 0, MAX_INPUT)


def _convolve(layer: Any, bands: Tensor, stride: int) -> Tensor:
    """A linear `layer` on each window of bands in `(frames, bands, channels)`."""
    kernel = layer.weight.view(layer.out_features, 1, -1, bands.shape[2]).movedim(3, 1)
    return functional.conv2d(bands[None].movedim(3, 1), kernel, layer.bias, (1, stride), (0, 1)).movedim(1, 3)[0]


class Model(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        widths, bottom = [WIDTH] * LEVELS, (INPUT_BANDS >> LEVELS) * WIDTH
        self.down = nn.ModuleList(
            nn.Linear(4 * wide, narrow) for wide, narrow in itertools.pairwise([CHANNELS, *widths])
        )
        self.up = nn.ModuleList(
            nn.Linear(2 * narrow, 2 * wide) for wide, narrow in itertools.pairwise([OUTPUTS, *widths])
        )
        self.entry, self.back = nn.Linear(bottom, UNITS), nn.Linear(UNITS, bottom)
        self.lstm = lstm(UNITS, UNITS)

    def forward(self, inputs: Tensor, state: LstmState | None) -> tuple[Tensor, LstmState]:
        """From `(frames, calls, INPUT_BANDS, CHANNELS)` to the outputs, `(frames, calls, INPUT_BANDS, OUTPUTS)`."""
        bands, falling = inputs.flatten(0, 1), []
        for layer in self.down:
            falling.append(bands := _rectified(_convolve(layer, bands, 2)))
        hidden, after = self.lstm(torch.tanh(self.entry(bands.reshape(*inputs.shape[:2], -1))), state)
        bands = self.back(hidden).view(bands.shape)
        for layer in reversed(self.up):
            pairs = _convolve(layer, _rectified(bands + falling.pop()), 1)
            bands = pairs.reshape(len(pairs), 2 * pairs.shape[1], -1)[:, 1:-1]
        return torch.sigmoid(bands.float()).unflatten(0, inputs.shape[:2]), after


def _released(gain: Tensor) -> Tensor:
    """As the product lets a gain fall: no faster than by `RELEASE` in each of `(frames, calls, INPUT_BANDS)`."""
    ramp = math.log(RELEASE) * torch.arange(len(gain))[:, None, None]
    return torch.exp(torch.cummax(torch.log(gain + 1e-6) - ramp, 0).values + ramp)


def denoised(outputs: Tensor, spectra: Tensor, earlier: Tensor) -> Tensor:
    """The sound, from `(calls, hops, 2 * BINS)` of the spectra and of those one period earlier."""
    gain, comb = outputs.unbind(3)
    gain, comb = ((each.transpose(0, 1) @ TO_BINS[:INPUT_BANDS])[:, :, None] for each in (_released(gain), comb))
    spectra, earlier = (each.unflatten(1, (-1, NETWORK_HOPS)) for each in (spectra, earlier))
    return overlap_add((gain * torch.lerp(spectra, earlier, comb)).flatten(1, 2))
