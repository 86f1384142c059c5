"""The network of `aec/core/postfilter/suppressor/network.py` in PyTorch."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from aec.core.nn.bands import BANDS
from aec.core.postfilter.suppressor.features import BAND_FEATURES, FRAME_FEATURES
from aec.core.postfilter.suppressor.network import CONTEXTS, OUTPUTS
from training.recurrent import Memory, load, lstm

SIZES = {"standard": (128, 128, 24), "light": (64, 48, 8)}


class Model(nn.Module):
    def __init__(self, width: int, memories: int, units: int) -> None:
        super().__init__()
        self.entry = nn.Linear(FRAME_FEATURES, width)
        self.lstm = lstm(width, memories)
        self.talker = nn.Linear(memories, 1)
        self.context = nn.Linear(memories, CONTEXTS * BANDS)
        self.local = nn.Linear(BAND_FEATURES + CONTEXTS, units)
        self.exit = nn.Linear(units, OUTPUTS, bias=False)

    def remember(self, overview: Tensor, memory: Memory | None) -> tuple[Tensor, Memory]:
        """From `(frames, calls, FRAME_FEATURES)` to the LSTM's output."""
        return self.lstm(torch.tanh(self.entry(overview)), memory)

    def decide(self, remembered: Tensor, details: Tensor) -> Tensor:
        """With `(BAND_FEATURES, hops, calls, BANDS)`, to the outputs' logits, `(OUTPUTS, hops, calls, BANDS)`."""
        contexts = self.context(remembered).unflatten(2, (CONTEXTS, BANDS)).movedim(2, 0).reshape(CONTEXTS, -1)
        own, shared = self.local.weight.split([BAND_FEATURES, CONTEXTS], 1)
        hidden = torch.addmm(self.local.bias[:, None], own, details.flatten(1)).addmm_(shared, contexts).relu_()
        return torch.addmm(contexts[:OUTPUTS], self.exit.weight, hidden).view(OUTPUTS, *details.shape[1:])

    def forward(self, overview: Tensor, details: Tensor, memory: Memory | None) -> tuple[Tensor, Tensor, Memory]:
        """For one hop of each frame: the outputs' logits, and the talker's as `(frames, calls)`."""
        remembered, after = self.remember(overview, memory)
        return self.decide(remembered, details), self.talker(remembered)[..., 0], after

    @classmethod
    def restore(cls, exported: Mapping[str, np.ndarray]) -> "Model":
        """From a file of weights, whatever their sizes."""
        model = cls(len(exported["entry_bias"]), len(exported["gates_bias"]) // 4, len(exported["local_bias"]))
        load(model, exported)
        return model
