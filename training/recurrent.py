"""What the two networks share: an LSTM that learns from stretches of calls, and the arrays that the product takes."""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from torch import Tensor, nn

Memory = tuple[Tensor, Tensor]
FORGETTING = 0.7  # the chance that a call starts with an empty memory; the rest teach it to run for long


def lstm(width: int, memories: int) -> nn.LSTM:
    """Its memories start with short and long lives."""
    layer = nn.LSTM(width, memories)
    with torch.no_grad():
        layer.get_parameter("bias_ih_l0")[memories : 2 * memories] = torch.linspace(-2, 4, memories)
    return layer


def places(rng: np.random.Generator, calls: int, stretches: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For calls side by side: each one's stretch, where 0 starts a new call, and whether it keeps its memory."""
    at = rng.integers(stretches, size=calls)
    while True:
        at = (at + 1) % stretches
        yield at, (at > 0) | (rng.random(calls) > FORGETTING)


def carried(memory: Memory | None, keep: np.ndarray) -> Memory | None:
    """Into the next stretch, without its gradients."""
    kept = torch.tensor(keep)[:, None]
    return memory and (memory[0].detach() * kept, memory[1].detach() * kept)


def export(model: nn.Module) -> dict[str, np.ndarray]:
    """The arrays that the product's `Weights` take."""
    arrays = {name.replace(".", "_"): value.numpy().copy() for name, value in model.state_dict().items()}
    arrays["gates_weight"] = np.hstack([arrays.pop("lstm_weight_ih_l0"), arrays.pop("lstm_weight_hh_l0")])
    arrays["gates_bias"] = arrays.pop("lstm_bias_ih_l0") + arrays.pop("lstm_bias_hh_l0")
    return {name: values.astype(np.float16) for name, values in arrays.items()}


def load(model: nn.Module, exported: Mapping[str, np.ndarray]) -> None:
    """The inverse of `export`."""
    arrays: dict[str, np.ndarray] = {name: np.array(values, np.float32) for name, values in exported.items()}
    width = len(arrays["entry_bias"])
    arrays["lstm_weight_ih_l0"], arrays["lstm_weight_hh_l0"] = np.split(arrays["gates_weight"], [width], axis=1)
    arrays["lstm_bias_ih_l0"] = arrays["lstm_bias_hh_l0"] = arrays["gates_bias"] / 2
    model.load_state_dict({name: torch.tensor(arrays[name.replace(".", "_")]) for name in model.state_dict()})
