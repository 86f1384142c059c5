"""Chunks of the simulated calls, as the suppressor's network takes them, and its loss on each."""

from collections.abc import Iterator

import numpy as np
from torch import Tensor

from aec.core.postfilter.suppressor.features import FEATURE_VERSION
from training.lstm import carried, chunk_positions
from training.recipe import Recipe, Stage
from training.suppressor import examples
from training.suppressor.asr_loss import AsrLoss
from training.suppressor.loss import Batch, loss
from training.suppressor.model import Model
from training.suppressor.recogniser import Recogniser
from training.suppressor.validation import validate
from training.task import Workspace

CALLS, CHUNK = 48, 50  # a batch: so many calls side by side, and so many steps of each
PASSAGES = 3  # and for a recogniser


class Task:
    feature_version = FEATURE_VERSION

    def __init__(self, recipe: Recipe, workspace: Workspace) -> None:
        self.training, self.held_out = (
            workspace.examples(examples.calls, examples.CALL, recipe.examples, recipe.seed, held_out)
            for held_out in (False, True)
        )
        self.model, self._workspace, self._seed = Model(*recipe.sizes), workspace, recipe.seed

    def _asr_loss(self, stage: Stage) -> AsrLoss | None:
        if stage.recogniser is None:
            return None
        passages = self._workspace.examples(examples.passages, examples.PASSAGE, stage.passages, self._seed)
        return AsrLoss(Recogniser(stage.recogniser), passages)

    def _calls(self, stage: Stage) -> list[np.ndarray]:
        """Each one's chunks as plain bytes, which are copied faster."""
        sets = [self.training]
        if count := stage.misleading_calls:
            sets.append(self._workspace.examples(examples.misleading_calls, examples.CALL, count, self._seed))
        return [call for each in sets for call in each.view((np.void, CHUNK * each.itemsize))]

    def losses(self, stage: Stage, rng: np.random.Generator) -> Iterator[Tensor]:
        cost, asr_loss, calls = self._workspace.compiled(loss), self._asr_loss(stage), self._calls(stage)
        state, call = None, rng.integers(len(calls), size=CALLS)
        for at, keep in chunk_positions(rng, CALLS, examples.STEPS // CHUNK):
            call = np.where(at == 0, rng.integers(len(calls), size=CALLS), call)
            batch = Batch.of(
                np.array([calls[n][k] for n, k in zip(call, at, strict=True)])[:, None].view(examples.STEP)
            )
            logits, log_odds, state = self.model(batch.frame_features, batch.band_features, carried(state, keep))
            total = cost(logits, log_odds, batch, stage.weights)
            if asr_loss:
                total = total + stage.weights["asr"] * asr_loss(self.model, rng.integers(stage.passages, size=PASSAGES))
            yield total

    def validate(self, stage: Stage) -> dict[str, float]:
        return validate(self.model, self.held_out, stage.weights)
