"""Gradient descent, for either network."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor, nn

from training.recipe import Stage

WARM_UP_STEPS, COOLING_SHARE = 100, 0.6
ADAM_SHARE, WEIGHT_DECAY = 0.5, 0.03  # the first is of the stage's learning rate, which is Muon's
LARGE = 1000  # weights


class Trainer:
    """The large matrices follow Muon, the rest Adam. `state` is all that a later run needs to go on."""

    def __init__(self, model: nn.Module, stage: Stage) -> None:
        self.model, self.stage, self.step = model, stage, 0
        large = [each for each in model.parameters() if each.ndim == 2 and each.numel() >= LARGE]
        small = [each for each in model.parameters() if each.ndim != 2 or each.numel() < LARGE]
        muon = torch.optim.Muon(large, momentum=0.9, weight_decay=WEIGHT_DECAY)
        self.shares = {muon: 1.0, torch.optim.Adam(small, betas=(0.9, 0.98)): ADAM_SHARE}

    def state(self) -> list[Any]:
        return [self.step, self.model.state_dict(), *(optimiser.state_dict() for optimiser in self.shares)]

    def resume(self, state: list[Any]) -> None:
        self.step, model, *optimisers = state
        self.model.load_state_dict(model)
        for optimiser, saved in zip(self.shares, optimisers, strict=True):
            optimiser.load_state_dict(saved)

    def fit(self, losses: Iterator[Tensor]) -> Iterator[int]:
        """Go on to the stage's end, and yield the number of steps after each."""
        while self.step < self.stage.steps:
            self.model.zero_grad()
            next(losses).backward()
            nn.utils.clip_grad_norm_(self.model.parameters(), 10.0, error_if_nonfinite=True)
            schedule = min((self.step + 1) / WARM_UP_STEPS, 1, (1 - self.step / self.stage.steps) / COOLING_SHARE)
            for optimiser, share in self.shares.items():
                optimiser.param_groups[0]["lr"] = self.stage.learning_rate * share * schedule
                optimiser.step()
            self.step += 1
            yield self.step
