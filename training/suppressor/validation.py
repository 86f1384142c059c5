"""The figures by which models are chosen, on simulated calls with voices, music and noise that they have not heard."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import torch
from torch import Tensor

from training.suppressor.loss import Batch, envelope_error, loss, outputs, segments
from training.suppressor.model import Model

FIGURES = {
    "loss": "the training loss",
    "echo_db": "how much more echo goes than by the filter alone, while nobody is in their turn",
    "lost_db": "how much of the near end goes",
    "clearer": "by how many points the envelopes follow the talker's better than behind the filter alone",
    "quiet_clearer": "the same for a talker who is weaker than what the filter leaves",
    "found_%": "of the steps in which someone talks",
    "false_%": "of those in which nobody is in their turn",
}
CALLS = 4  # at a time


def _decibels(before: Tensor, after: Tensor) -> Tensor:
    """For each call that has anything to lose, up to 40."""
    before, after = before.sum(dim=(1, 2)), after.sum(dim=(1, 2))
    return (10 * torch.log10(before / after)).clamp(max=40)[before > 0.1]


@torch.no_grad()
def validate(model: Model, calls: np.ndarray, weights: Mapping[str, float]) -> dict[str, float]:
    """The `FIGURES`."""
    found = defaultdict(list)
    for start in range(0, len(calls), CALLS):
        batch = Batch.of(calls[start : start + CALLS])
        logits, log_odds, _ = model(batch.frame_features, batch.band_features, None)
        error, floor, _, near, noise, residual = batch.powers()
        passed, out = outputs(logits, error, floor)
        alone, spoken = 1 - batch.in_turn[..., None], segments(batch.talking.float()).mean(dim=2) > 0.5
        voice, echo, room = (segments(each).sum(dim=(2, 3)) for each in (near, residual, noise))
        clearer = 100 * (envelope_error(error, near) - envelope_error(out, near))
        values = (
            loss(logits, log_odds, batch, weights)[None],
            _decibels(residual * alone, passed * residual * alone),
            _decibels(near, passed * near),
            clearer[spoken & (echo > room)],
            clearer[spoken & (echo > room) & (echo > voice)],
            100.0 * (log_odds[batch.talking > 0] > 0),
            100.0 * (log_odds[batch.in_turn == 0] > 0),
        )
        for name, value in zip(FIGURES, values, strict=True):
            found[name].append(value)
    return {name: torch.cat(parts).mean().item() for name, parts in found.items()}
