"""Stretches of the simulated calls, as the suppressor's network takes them, and its loss on each."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from training.dataset import FRAMES
from training.mishearing import Mishearing
from training.model import Model
from training.recurrent import carried, places
from training.watching import FEATURE_STEP

CALLS, STRETCH = 48, 50  # a batch: so many calls side by side, and so many frames of each


class Batch(NamedTuple):
    """Frames, with the axes as the model and the loss take them."""

    overview: Tensor
    details: Tensor
    truths: Tensor
    talking: Tensor
    in_turn: Tensor

    @classmethod
    def of(cls, frames: np.ndarray) -> "Batch":
        """From `(calls, frames)`."""

        def field(name: str) -> Tensor:
            values = frames[name].swapaxes(0, 1)
            return torch.from_numpy(np.ascontiguousarray(np.moveaxis(values, 2, 0) if values.ndim == 4 else values))

        overview, details, *rest = (field(name).float() for name in cls._fields)
        return cls(overview.mul_(FEATURE_STEP), details.mul_(FEATURE_STEP), *rest)


def losses(
    model: Model, loss: Callable[..., Tensor], data: np.ndarray, mishearing: Mishearing | None, rng: np.random.Generator
) -> Iterator[Tensor]:
    """One for each step."""
    stretches = data.view((np.void, STRETCH * data.itemsize))  # as plain bytes, which are copied faster
    memory, call = None, rng.integers(len(data), size=CALLS)
    for at, keep in places(rng, CALLS, FRAMES // STRETCH):
        call = np.where(at == 0, rng.integers(len(data), size=CALLS), call)
        batch = Batch.of(stretches[call, at][:, None].view(data.dtype))
        logits, detection, memory = model(*batch[:2], carried(memory, keep))
        yield loss(logits, detection, *batch[2:]) + (mishearing.loss(model, rng) if mishearing else 0)
