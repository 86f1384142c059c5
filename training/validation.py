"""The figures by which models are chosen, on simulated calls with voices, music and noise that they have not heard."""

from collections import defaultdict

import numpy as np
import torch
from torch import Tensor

from training.batches import Batch
from training.loss import SEGMENT, blur, loss, outputs, powers, spoken_share
from training.model import Model

FIGURES = {
    "loss": "the training loss",
    "echo_db": "how much more echo goes than by the filter alone, while nobody is in their turn",
    "lost_db": "how much of the talker goes",
    "clearer": "by how many points the envelopes follow the talker's better than behind the filter alone",
    "quiet_clearer": "the same for a talker who is weaker than what the filter leaves",
    "found_%": "of the frames in which someone talks",
    "false_%": "of those in which nobody is in their turn",
}


def _decibels(before: Tensor, after: Tensor) -> Tensor:
    """For each call that has anything to lose, up to 40."""
    before, after = before.sum(dim=(0, 2)), after.sum(dim=(0, 2))
    return (10 * torch.log10(before / after)).clamp(max=40)[before > 0.1]


@torch.no_grad()
def validate(model: Model, data: np.ndarray) -> dict[str, float]:
    """The `FIGURES`."""
    found = defaultdict(list)
    for start in range(0, len(data), 4):
        batch = Batch.of(data[start : start + 4])
        logits, detection, _ = model(batch.overview, batch.details, None)
        error, floor, _, talker, noise, leak = powers(batch.truths)
        passed, out = outputs(logits, error, floor)
        alone, spoken = 1 - batch.in_turn[..., None], spoken_share(batch.talking) > 0.5
        voice, echo, room = (each.unflatten(0, (-1, SEGMENT)).sum(dim=(1, 3)) for each in (talker, leak, noise))
        unclear = blur(error, talker)
        clearer = 100 * (unclear - blur(out, talker))
        values = (
            loss(logits, detection, *batch[2:])[None],
            _decibels(leak * alone, passed * leak * alone),
            _decibels(talker, passed * talker),
            clearer[spoken & (echo > room)],
            clearer[spoken & (echo > room) & (echo > voice)],
            100.0 * (detection[batch.talking > 0] > 0),
            100.0 * (detection[batch.in_turn == 0] > 0),
        )
        for name, value in zip(FIGURES, values, strict=True):
            found[name].append(value)
    return {name: torch.cat(parts).mean().item() for name, parts in found.items()}
