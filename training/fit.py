"""Back-propagation through stretches of time, with the LSTM's memory carried from each to the next."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from training.dataset import FRAMES
from training.mishearing import Mishearing
from training.model import Model
from training.watching import FEATURE_STEP

CALLS, STRETCH = 48, 50  # a batch: so many calls side by side, and so many frames of each
RATE, MATRIX_RATE, DECAY = 5e-3, 1e-2, 0.03
WARM_UP_STEPS, COOLING_SHARE = 100, 0.6
MOMENTUM = 0.9
FORGETTING = 0.7  # the chance that a call starts with an empty memory; the rest teach it to run for long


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


def _orthogonal(matrix: Tensor) -> Tensor:
    """`matrix` with all its singular values near 1, by Newton-Schulz steps as in the Muon optimiser."""
    wide = matrix.T if len(matrix) > len(matrix.T) else matrix
    wide = wide / (wide.norm() + 1e-12)
    for _ in range(5):
        square = wide @ wide.T
        wide = torch.addmm(wide, torch.addmm(square, square, square, beta=-4.775, alpha=2.0315), wide, beta=3.4445)
    return wide.T * (len(matrix) / len(wide)) ** 0.5 if len(matrix) > len(wide) else wide


def _batches(data: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[Batch, Tensor]]:
    """Each with a flag per call that says to keep its memory."""
    stretches = data.view((np.void, STRETCH * data.itemsize))  # as plain bytes, which are copied faster
    call, at = rng.integers(len(data), size=CALLS), rng.integers(FRAMES // STRETCH, size=CALLS)
    while True:
        at = (at + 1) % (FRAMES // STRETCH)
        call = np.where(at == 0, rng.integers(len(data), size=CALLS), call)
        keep = (at > 0) | (rng.random(CALLS) > FORGETTING)
        yield Batch.of(stretches[call, at][:, None].view(data.dtype)), torch.tensor(keep)[:, None]


class Trainer:
    """The large matrices follow Muon, the rest Adam. `state` is all that a later run needs to go on."""

    def __init__(self, model: Model, loss: Callable[..., Tensor]) -> None:
        self.model, self.loss, self.step = model, loss, 0
        self.matrices = [weight for weight in model.parameters() if weight.numel() > 4096]
        self.velocities = [torch.zeros_like(weight) for weight in self.matrices]
        self.adam = torch.optim.Adam([each for each in model.parameters() if each.numel() <= 4096], betas=(0.9, 0.98))

    def state(self) -> list[Any]:
        return [self.step, self.velocities, self.model.state_dict(), self.adam.state_dict()]

    def resume(self, state: list[Any]) -> None:
        self.step, self.velocities, model, adam = state
        self.model.load_state_dict(model)
        self.adam.load_state_dict(adam)

    def fit(self, data: np.ndarray, steps: int, seed: int, mishearing: Mishearing | None) -> Iterator[float]:
        """Go on until `steps` in all, and yield each one's loss."""
        rng = np.random.default_rng([seed, self.step])
        memory, batches = None, _batches(data, rng)
        while self.step < steps:
            batch, keep = next(batches)
            logits, detection, after = self.model(*batch[:2], memory and (memory[0] * keep, memory[1] * keep))
            memory, loss = (after[0].detach(), after[1].detach()), self.loss(logits, detection, *batch[2:])
            if mishearing:
                loss += mishearing.loss(self.model, rng)
            self.model.zero_grad()
            loss.backward()
            self._descend(min((self.step + 1) / WARM_UP_STEPS, 1, (1 - self.step / steps) / COOLING_SHARE))
            self.step += 1
            yield loss.item()

    @torch.no_grad()
    def _descend(self, pace: float) -> None:
        torch.nn.utils.clip_grad_norm_(self.model.parameters(), 10.0)
        self.adam.param_groups[0]["lr"] = RATE * pace
        self.adam.step()
        for weight, velocity in zip(self.matrices, self.velocities, strict=True):
            assert weight.grad is not None
            velocity.lerp_(weight.grad, 1 - MOMENTUM)
            direction = _orthogonal(weight.grad.lerp(velocity, MOMENTUM))
            weight.mul_(1 - DECAY * MATRIX_RATE * pace).sub_(direction, alpha=MATRIX_RATE * pace)
