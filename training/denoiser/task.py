"""Chunks of mixtures, the denoiser's loss on each, and the figures by which its models are chosen."""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from aec.core.postfilter.denoiser.features import FEATURE_VERSION, Features
from training.denoiser.examples import SOUNDS, sounds
from training.denoiser.loss import loss
from training.denoiser.mixtures import Mixture, mixture
from training.denoiser.model import Model, denoised
from training.lstm import LstmState, carried, chunk_positions
from training.recipe import Recipe, Stage
from training.spectra import overlap_add
from training.task import Workspace, mixed_precision

CALLS, CHUNKS = 16, 16  # a batch: so many calls side by side, and one of so many parts of each


class Task:
    feature_version = FEATURE_VERSION

    def __init__(self, recipe: Recipe, workspace: Workspace) -> None:
        self.training, self.held_out = (
            workspace.examples(sounds, SOUNDS, recipe.examples, recipe.seed, held_out) for held_out in (False, True)
        )
        self.model, self._compiled = Model(), workspace.compiled

    def _sounds(self, batch: Mixture, state: LstmState | None) -> tuple[Tensor, Tensor, LstmState]:
        """What comes out, and what is wanted."""
        with mixed_precision():
            outputs, after = self.model(batch.features.transpose(0, 1), state)
        out = denoised(outputs, batch.spectra, batch.earlier)
        return out, batch.wanted.flatten(1)[:, : out.shape[1]], after

    def losses(self, stage: Stage, rng: np.random.Generator) -> Iterator[Tensor]:
        """A call that keeps its state keeps its features too, and so meets a new room and level."""
        cost, state, features = self._compiled(loss), None, [Features() for _ in range(CALLS)]
        calls = [mixture(self.training, each, rng) for each in features]
        for at, keep in chunk_positions(rng, CALLS, CHUNKS):
            for n in np.flatnonzero(at == 0):
                features[n] = features[n] if keep[n] else Features()
                calls[n] = mixture(self.training, features[n], rng)
            chunks = [[part.chunk(CHUNKS)[n] for part in call] for call, n in zip(calls, at, strict=True)]
            out, wanted, state = self._sounds(
                Mixture(*map(torch.stack, zip(*chunks, strict=True))), carried(state, keep)
            )
            yield cost(out, wanted)

    @torch.no_grad()
    def validate(self, stage: Stage) -> dict[str, float]:
        """The loss, and by how much less than the microphone the output differs from the talker."""
        rng, rows = np.random.default_rng(0), []
        for _ in self.held_out:
            batch = Mixture(*(part[None] for part in mixture(self.held_out, Features(), rng)))
            out, wanted, _ = self._sounds(batch, None)
            before, after = ((each - wanted).square().mean() + 1e-4 for each in (overlap_add(batch.spectra), out))
            rows.append([loss(out, wanted), 10 * torch.log10(before / after)])
        return dict(zip(("loss", "cleaner_db"), np.mean(rows, axis=0), strict=True))
