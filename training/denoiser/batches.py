"""Stretches of mixtures, the denoiser's loss on each, and the figures by which its models are chosen."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from aec.core.postfilter.denoiser.features import Features
from training.denoiser.loss import loss
from training.denoiser.mixtures import Mixture, mixture
from training.denoiser.model import Model, denoised
from training.mishearing import sound
from training.recurrent import Memory, carried, places

CALLS, STRETCHES = 16, 16  # a batch: so many calls side by side, and one of so many parts of each


def _sounds(model: Model, batch: Mixture, memory: Memory | None) -> tuple[Tensor, Tensor, Memory]:
    """What comes out, and what is wanted."""
    outputs, after = model(batch.seen.transpose(0, 1), memory)
    out = denoised(outputs, batch.spectra, batch.earlier)
    return out, batch.wanted.flatten(1)[:, : out.shape[1]], after


def losses(model: Model, loss: Callable[..., Tensor], takes: np.ndarray, rng: np.random.Generator) -> Iterator[Tensor]:
    """One for each step. A call that keeps its memory keeps its features too, and so meets a new room and level."""
    memory, features = None, [Features() for _ in range(CALLS)]
    calls = [mixture(takes, each, rng) for each in features]
    for at, keep in places(rng, CALLS, STRETCHES):
        for n in np.flatnonzero(at == 0):
            features[n] = features[n] if keep[n] else Features()
            calls[n] = mixture(takes, features[n], rng)
        stretches = [[part.chunk(STRETCHES)[n] for part in call] for call, n in zip(calls, at, strict=True)]
        batch = Mixture(*map(torch.stack, zip(*stretches, strict=True)))
        out, wanted, memory = _sounds(model, batch, carried(memory, keep))
        yield loss(out, wanted)


@torch.no_grad()
def validate(model: Model, takes: np.ndarray) -> dict[str, float]:
    """The loss, and by how much less than the microphone the output differs from the talker."""
    rng, rows = np.random.default_rng(0), []
    for _ in takes:
        batch = Mixture(*(part[None] for part in mixture(takes, Features(), rng)))
        out, wanted, _ = _sounds(model, batch, None)
        before, after = ((each - wanted).square().mean() + 1e-4 for each in (sound(batch.spectra), out))
        rows.append([loss(out, wanted), 10 * torch.log10(before / after)])
    return dict(zip(("loss", "cleaner_db"), np.mean(rows, axis=0), strict=True))
