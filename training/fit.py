"""Back-propagation through stretches of time, with the LSTM's memory carried from each to the next."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from aec.core.suppressor.features import FEATURES
from training.loss import losses
from training.model import Memory, Model

CALLS, STRETCH = 48, 50  # a batch: so many calls side by side, and so many frames of each
RATE, MATRIX_RATE, DECAY = 5e-3, 1.2e-2, 0.02
WARM_UP_STEPS, COOLING_SHARE = 100, 0.6
MOMENTUM = 0.9
FORGETTING = 0.7  # the chance that a call starts with an empty memory; the rest teach it to run for long


def _orthogonal(matrix: Tensor) -> Tensor:
    """`matrix` with all its singular values near 1, by Newton-Schulz steps as in the Muon optimiser."""
    wide = matrix.T if len(matrix) > len(matrix.T) else matrix
    wide = wide / (wide.norm() + 1e-12)
    for _ in range(5):
        square = wide @ wide.T
        wide = torch.addmm(wide, torch.addmm(square, square, square, beta=-4.775, alpha=2.0315), wide, beta=3.4445)
    return wide.T * (len(matrix) / len(wide)) ** 0.5 if len(matrix) > len(wide) else wide


def _batches(data: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[Tensor, Tensor]]:
    """Stretches, `(STRETCH, CALLS, COLUMNS)`, each with a flag per call that says to keep its memory."""
    stretches = torch.from_numpy(data).unflatten(1, (-1, STRETCH))
    call, at = rng.integers(len(data), size=CALLS), rng.integers(stretches.shape[1], size=CALLS)
    while True:
        at = (at + 1) % stretches.shape[1]
        call = np.where(at == 0, rng.integers(len(data), size=CALLS), call)
        keep = (at > 0) | (rng.random(CALLS) > FORGETTING)
        yield (torch.stack([stretches[c, a] for c, a in zip(call, at, strict=True)], 1), torch.tensor(keep)[:, None])


def _losses(model: Model, batch: Tensor, memory: Memory | None) -> tuple[Tensor, Memory]:
    logits, memory = model(batch[..., :FEATURES].float(), memory)
    return losses(logits, batch[..., FEATURES:].float()), memory


def validate(model: Model, data: np.ndarray) -> np.ndarray:
    with torch.no_grad():
        batches = torch.from_numpy(data).split(4)
        return np.mean([_losses(model, batch.transpose(0, 1), None)[0].numpy() for batch in batches], axis=0)


def fit(model: Model, data: np.ndarray, steps: int, seed: int) -> Iterator[float]:
    """Train in place, and yield each step's loss. The large matrices follow Muon, the rest Adam."""
    velocities = {weight: torch.zeros_like(weight) for weight in model.parameters() if weight.numel() > 4096}
    adam = torch.optim.Adam([p for p in model.parameters() if p not in velocities], betas=(0.9, 0.98))
    memory = None
    for step, (batch, keep) in zip(range(steps), _batches(data, np.random.default_rng(seed)), strict=False):
        terms, after = _losses(model, batch, memory and (memory[0] * keep, memory[1] * keep))
        memory = after[0].detach(), after[1].detach()
        model.zero_grad()
        terms.sum().backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 5.0)
        pace = min((step + 1) / WARM_UP_STEPS, 1, (1 - step / steps) / COOLING_SHARE)
        adam.param_groups[0]["lr"] = RATE * pace
        adam.step()
        with torch.no_grad():
            for weight, velocity in velocities.items():
                assert weight.grad is not None
                velocity.lerp_(weight.grad, 1 - MOMENTUM)
                direction = _orthogonal(weight.grad.lerp(velocity, MOMENTUM))
                weight.mul_(1 - DECAY * MATRIX_RATE * pace).sub_(direction, alpha=MATRIX_RATE * pace)
        yield terms.sum().item()
