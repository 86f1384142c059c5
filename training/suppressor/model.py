"""The network of `aec/core/postfilter/suppressor/network.py` in PyTorch. It takes its features in bytes."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from aec.core.nn.bands import BANDS
from aec.core.postfilter.suppressor.features import BAND_FEATURES, FRAME_FEATURES
from aec.core.postfilter.suppressor.network import CONTEXTS, OUTPUTS
from training.lstm import LstmState, lstm
from training.suppressor.extraction import FEATURE_STEP
from training.task import mixed_precision


class Model(nn.Module):
    def __init__(self, inputs: int, units: int, band_units: int) -> None:
        """The first two sizes are the LSTM's."""
        super().__init__()
        self.entry = nn.Linear(FRAME_FEATURES, inputs)
        self.lstm = lstm(inputs, units)
        self.talker = nn.Linear(units, 1)
        self.context = nn.Linear(units, CONTEXTS * BANDS)
        self.local = nn.Linear(BAND_FEATURES + CONTEXTS, band_units)
        self.exit = nn.Linear(band_units, OUTPUTS, bias=False)

    def run_lstm(self, features: Tensor, state: LstmState | None) -> tuple[Tensor, LstmState]:
        """From `(calls, steps, FRAME_FEATURES)` to the LSTM's output."""
        with mixed_precision():
            inputs = functional.linear(features.float(), self.entry.weight * FEATURE_STEP, self.entry.bias)
            hidden, after = self.lstm(torch.tanh(inputs).transpose(0, 1), state)
        return hidden.transpose(0, 1).float(), after

    def logits(self, hidden: Tensor, features: Tensor) -> Tensor:
        """With `(calls, hops, BAND_FEATURES, BANDS)`, to those of the outputs, `(OUTPUTS, calls, hops, BANDS)`."""
        own, shared = self.local.weight.split([BAND_FEATURES, CONTEXTS], 1)
        with mixed_precision():
            contexts = self.context(hidden).unflatten(2, (CONTEXTS, BANDS)).movedim(2, 0).flatten(1)
            inputs = torch.cat([features.movedim(2, 0).flatten(1).to(contexts.dtype), contexts])
            units = torch.addmm(self.local.bias[:, None], torch.cat([own * FEATURE_STEP, shared], 1), inputs).relu_()
            return torch.addmm(contexts[:OUTPUTS], self.exit.weight, units).view(OUTPUTS, *hidden.shape[:2], -1).float()

    def forward(self, by_frame: Tensor, by_band: Tensor, state: LstmState | None) -> tuple[Tensor, Tensor, LstmState]:
        """For one hop of each step: the outputs' logits, and the talker's as `(calls, steps)`."""
        hidden, after = self.run_lstm(by_frame, state)
        return self.logits(hidden, by_band), self.talker(hidden)[..., 0], after
