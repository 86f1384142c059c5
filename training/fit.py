"""Gradient descent, for either network."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

RATE, MATRIX_RATE, DECAY = 5e-3, 1e-2, 0.03
WARM_UP_STEPS, COOLING_SHARE = 100, 0.6
MOMENTUM = 0.9
LARGE = 1000  # weights


def _orthogonal(matrix: Tensor) -> Tensor:
    """`matrix` with all its singular values near 1, by Newton-Schulz steps as in the Muon optimiser."""
    wide = matrix.T if len(matrix) > len(matrix.T) else matrix
    wide = wide / (wide.norm() + 1e-12)
    for _ in range(5):
        square = wide @ wide.T
        wide = torch.addmm(wide, torch.addmm(square, square, square, beta=-4.775, alpha=2.0315), wide, beta=3.4445)
    return wide.T * (len(matrix) / len(wide)) ** 0.5 if len(matrix) > len(wide) else wide


class Trainer:
    """The large matrices follow Muon, the rest Adam. `state` is all that a later run needs to go on."""

    def __init__(self, model: nn.Module, haste: float) -> None:
        self.model, self.haste, self.step = model, haste, 0
        self.matrices = [weight for weight in model.parameters() if weight.numel() >= LARGE]
        self.velocities = [torch.zeros_like(weight) for weight in self.matrices]
        self.adam = torch.optim.Adam([each for each in model.parameters() if each.numel() < LARGE], betas=(0.9, 0.98))

    def state(self) -> list[Any]:
        return [self.step, self.velocities, self.model.state_dict(), self.adam.state_dict()]

    def resume(self, state: list[Any]) -> None:
        self.step, self.velocities, model, adam = state
        self.model.load_state_dict(model)
        self.adam.load_state_dict(adam)

    def fit(self, losses: Iterator[Tensor], steps: int) -> Iterator[int]:
        """Go on until `steps` in all, and yield their number after each."""
        while self.step < steps:
            self.model.zero_grad()
            next(losses).backward()
            self._descend(self.haste * min((self.step + 1) / WARM_UP_STEPS, 1, (1 - self.step / steps) / COOLING_SHARE))
            self.step += 1
            yield self.step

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
