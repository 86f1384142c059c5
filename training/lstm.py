"""What the two networks share: an LSTM trained by truncated backpropagation, and the arrays that the product takes."""

from collections.abc import Iterator, Mapping

import numpy as np
import torch
from torch import Tensor, nn

LstmState = tuple[Tensor, Tensor]
RESET_CHANCE = 0.7  # that a call starts with an empty state; the rest teach the network to run for long


def lstm(inputs: int, units: int) -> nn.LSTM:
    """Its forget gates start with short and long time constants."""
    layer = nn.LSTM(inputs, units)
    with torch.no_grad():
        layer.get_parameter("bias_ih_l0")[units : 2 * units] = torch.linspace(-2, 4, units)
    return layer


def chunk_positions(rng: np.random.Generator, calls: int, chunks: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For calls side by side: each one's chunk, where 0 starts a new call, and whether it keeps its state."""
    at = rng.integers(chunks, size=calls)
    while True:
        at = (at + 1) % chunks
        yield at, (at > 0) | (rng.random(calls) > RESET_CHANCE)


def carried(state: LstmState | None, keep: np.ndarray) -> LstmState | None:
    """Into the next chunk, without its gradients."""
    kept = torch.tensor(keep)[:, None]
    return state and (state[0].detach() * kept, state[1].detach() * kept)


def export(model: nn.Module) -> dict[str, np.ndarray]:
    """The arrays that the product's `Weights` take."""
    arrays = {name.replace(".", "_"): value.numpy().copy() for name, value in model.state_dict().items()}
    arrays["gates_weight"] = np.hstack([arrays.pop("lstm_weight_ih_l0"), arrays.pop("lstm_weight_hh_l0")])
    arrays["gates_bias"] = arrays.pop("lstm_bias_ih_l0") + arrays.pop("lstm_bias_hh_l0")
    return {name: values.astype(np.float16) for name, values in arrays.items()}


def load(model: nn.Module, exported: Mapping[str, np.ndarray]) -> None:
    """The inverse of `export`."""
    arrays = dict(exported)
    inputs = len(arrays["entry_bias"])
    arrays["lstm_weight_ih_l0"], arrays["lstm_weight_hh_l0"] = np.split(arrays["gates_weight"], [inputs], axis=1)
    arrays["lstm_bias_ih_l0"] = arrays["lstm_bias_hh_l0"] = arrays["gates_bias"] / 2
    model.load_state_dict({name: torch.tensor(arrays[name.replace(".", "_")]) for name in model.state_dict()})
