"""The network of `aec/core/suppressor/network.py` in PyTorch."""

from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor, nn

from aec.core.suppressor.cells import CELLS
from aec.core.suppressor.features import DETAILS, OVERVIEW
from aec.core.suppressor.network import CONTEXTS, OUTPUTS

Memory = tuple[Tensor, Tensor]
SIZES = {"standard": (128, 128, 24), "light": (64, 48, 8)}


class Model(nn.Module):
    def __init__(self, width: int, memories: int, units: int) -> None:
        super().__init__()
        self.entry = nn.Linear(OVERVIEW, width)
        self.lstm = nn.LSTM(width, memories)
        self.talker = nn.Linear(memories, 1)
        self.context = nn.Linear(memories, CONTEXTS * CELLS)
        self.local = nn.Linear(DETAILS + CONTEXTS, units)
        self.exit = nn.Linear(units, OUTPUTS, bias=False)
        with torch.no_grad():  # the forget gates
            self.lstm.get_parameter("bias_ih_l0")[memories : 2 * memories] = torch.linspace(-2, 4, memories)

    def remember(self, overview: Tensor, memory: Memory | None) -> tuple[Tensor, Memory]:
        """From `(frames, calls, OVERVIEW)` to the LSTM's output."""
        return self.lstm(torch.tanh(self.entry(overview)), memory)

    def decide(self, remembered: Tensor, details: Tensor) -> Tensor:
        """With `(DETAILS, hops, calls, CELLS)`, to the outputs' logits, `(OUTPUTS, hops, calls, CELLS)`."""
        contexts = self.context(remembered).unflatten(2, (CONTEXTS, CELLS)).movedim(2, 0).reshape(CONTEXTS, -1)
        own, shared = self.local.weight.split([DETAILS, CONTEXTS], 1)
        hidden = torch.addmm(self.local.bias[:, None], own, details.flatten(1)).addmm_(shared, contexts).relu_()
        return torch.addmm(contexts[:OUTPUTS], self.exit.weight, hidden).view(OUTPUTS, *details.shape[1:])

    def forward(self, overview: Tensor, details: Tensor, memory: Memory | None) -> tuple[Tensor, Tensor, Memory]:
        """For one hop of each frame: the outputs' logits, and the talker's as `(frames, calls)`."""
        remembered, after = self.remember(overview, memory)
        return self.decide(remembered, details), self.talker(remembered)[..., 0], after

    def export(self) -> dict[str, np.ndarray]:
        """The arrays that the product's `Weights` takes."""
        arrays = {name.replace(".", "_"): value.numpy().copy() for name, value in self.state_dict().items()}
        arrays["gates_weight"] = np.hstack([arrays.pop("lstm_weight_ih_l0"), arrays.pop("lstm_weight_hh_l0")])
        arrays["gates_bias"] = arrays.pop("lstm_bias_ih_l0") + arrays.pop("lstm_bias_hh_l0")
        return {name: values.astype(np.float16) for name, values in arrays.items()}

    @classmethod
    def restore(cls, exported: Mapping[str, np.ndarray]) -> "Model":
        """The inverse of `export`."""
        arrays: dict[str, np.ndarray] = {name: np.array(values, np.float32) for name, values in exported.items()}
        width = len(arrays["entry_bias"])
        model = cls(width, len(arrays["gates_bias"]) // 4, len(arrays["local_bias"]))
        arrays["lstm_weight_ih_l0"], arrays["lstm_weight_hh_l0"] = np.split(arrays["gates_weight"], [width], axis=1)
        arrays["lstm_bias_ih_l0"] = arrays["lstm_bias_hh_l0"] = arrays["gates_bias"] / 2
        model.load_state_dict({name: torch.tensor(arrays[name.replace(".", "_")]) for name in model.state_dict()})
        return model
