"""The network of `aec/core/postfilter/denoiser/network.py` in PyTorch, and the sound that its outputs make."""

import itertools
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from aec.core.nn.layers import MAX_INPUT
from aec.core.postfilter.denoiser.features import CHANNELS, INPUT_BANDS, NETWORK_HOPS
from aec.core.postfilter.denoiser.network import LEVELS, OUTPUTS
from training.mishearing import TO_BINS, sound
from training.recurrent import Memory, lstm

WIDTH, MEMORIES = 32, 128


def _convolve(layer: Any, cells: Tensor, stride: int) -> Tensor:
    """A linear `layer` on each window of cells in `(frames, cells, channels)`."""
    kernel = layer.weight.view(layer.out_features, 1, -1, cells.shape[2]).movedim(3, 1)
    return functional.conv2d(cells[None].movedim(3, 1), kernel, layer.bias, (1, stride), (0, 1)).movedim(1, 3)[0]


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
        self.entry, self.back = nn.Linear(bottom, MEMORIES), nn.Linear(MEMORIES, bottom)
        self.lstm = lstm(MEMORIES, MEMORIES)

    def forward(self, seen: Tensor, memory: Memory | None) -> tuple[Tensor, Memory]:
        """From `(frames, calls, INPUT_BANDS, CHANNELS)` to the outputs, `(frames, calls, INPUT_BANDS, OUTPUTS)`."""
        cells, falling = seen.flatten(0, 1), []
        for layer in self.down:
            falling.append(cells := _convolve(layer, cells, 2).clamp(0, MAX_INPUT))
        remembered, after = self.lstm(torch.tanh(self.entry(cells.reshape(*seen.shape[:2], -1))), memory)
        cells = self.back(remembered).view(cells.shape)
        for layer in reversed(self.up):
            pairs = _convolve(layer, (cells + falling.pop()).clamp(0, MAX_INPUT), 1)
            cells = pairs.reshape(len(pairs), 2 * pairs.shape[1], -1)[:, 1:-1]
        return torch.sigmoid(cells).unflatten(0, seen.shape[:2]), after


def denoised(outputs: Tensor, spectra: Tensor, earlier: Tensor) -> Tensor:
    """The sound, from `(calls, hops, 2 * BINS)` of the spectra and of those one period earlier."""
    gain, comb = (outputs.permute(3, 1, 0, 2) @ TO_BINS[:INPUT_BANDS])[:, :, :, None]
    spectra, earlier = (each.unflatten(1, (-1, NETWORK_HOPS)) for each in (spectra, earlier))
    return sound((gain * torch.lerp(spectra, earlier, comb)).flatten(1, 2))
