"""The network of `aec/core/suppressor/network.py` in PyTorch."""

import numpy as np
import torch
from torch import Tensor, nn

from aec.core.suppressor.bands import BANDS
from aec.core.suppressor.features import BAND_FEATURES, FEATURES
from aec.core.suppressor.network import CONTEXTS

WIDTH, CELLS, LOCAL_UNITS = 96, 96, 24
Memory = tuple[Tensor, Tensor]


class Model(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.entry = nn.Linear(FEATURES, WIDTH)
        self.lstm = nn.LSTM(WIDTH, CELLS)
        self.context = nn.Linear(CELLS, CONTEXTS * BANDS)
        self.local = nn.Linear(BAND_FEATURES + CONTEXTS, LOCAL_UNITS)
        self.exit = nn.Linear(LOCAL_UNITS, 2, bias=False)
        with torch.no_grad():
            self.lstm.get_parameter("bias_ih_l0")[CELLS : 2 * CELLS] = torch.linspace(-1, 4, CELLS)  # forget gates

    def forward(self, features: Tensor, memory: Memory | None = None) -> tuple[Tensor, Memory]:
        """`(frames, calls, FEATURES)` to the logits of gain and comfort, `(2, frames, calls, BANDS)`."""
        output, after = self.lstm(torch.tanh(self.entry(features)), memory)
        contexts = _by_row(self.context(output), CONTEXTS)
        own, shared = self.local.weight.split([BAND_FEATURES, CONTEXTS], 1)
        hidden = torch.addmm(self.local.bias[:, None], own, _by_row(features, BAND_FEATURES))
        hidden = hidden.addmm_(shared, contexts).relu_()
        logits = torch.addmm(contexts[:2], self.exit.weight, hidden)
        return logits.view(2, *features.shape[:2], BANDS), after

    def export(self) -> dict[str, np.ndarray]:
        """The arrays that `aec.core.suppressor.network.Weights` takes."""
        arrays = {name.replace(".", "_"): value.numpy().copy() for name, value in self.state_dict().items()}
        arrays["gates_weight"] = np.hstack([arrays.pop("lstm_weight_ih_l0"), arrays.pop("lstm_weight_hh_l0")])
        arrays["gates_bias"] = arrays.pop("lstm_bias_ih_l0") + arrays.pop("lstm_bias_hh_l0")
        return arrays | {name: _rounded(arrays[name]) for name in ("entry_weight", "gates_weight", "context_weight")}


def _by_row(values: Tensor, rows: int) -> Tensor:
    """The first `rows` of per-band values, each with all its frames, calls and bands in a line."""
    return values.flatten(0, 1)[:, : rows * BANDS].unflatten(1, (rows, BANDS)).transpose(0, 1).reshape(rows, -1)


def _rounded(values: np.ndarray) -> np.ndarray:
    """To the upper 16 bits of a float32, which halves the compressed file."""
    return ((values.view(np.uint32) + 0x8000) & 0xFFFF0000).view(np.float32)
