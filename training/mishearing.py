"""How differently a speech recogniser hears the suppressor's output and the talker.

Gains that look right, cell by cell, can still cost words. So this part of the loss is taken on the sound itself.
"""

import tempfile

import numpy as np
import torch
from torch import Tensor

from aec.core.nn.bands import band_weights
from aec.core.postfilter.suppressor.features import LSTM_HOPS
from aec.core.postfilter.suppressor.stage import MAX_COMFORT
from aec.core.stft.transform import OVERLAP
from training.model import Model
from training.passages import BINS, LEAD_IN, RATE
from training.recogniser import Recogniser
from training.watching import FEATURE_STEP, transform

PASSAGES, WEIGHT = 3, 30.0  # in each step
TO_BINS = torch.tensor(band_weights()[:BINS].T > 0).float().repeat_interleave(2, dim=1)


def field(passages: np.ndarray, name: str) -> Tensor:
    return torch.from_numpy(passages[name].copy()).float()


def sound(spectra: Tensor) -> Tensor:
    """`(passages, hops, 2 * BINS)` to samples, as the canceller's synthesis makes them."""
    matrix = torch.from_numpy(transform(RATE))
    parts = (spectra @ matrix.T * (4 * len(matrix) / OVERLAP)).unflatten(2, (OVERLAP, -1))
    overlapping = [parts[:, OVERLAP - 1 - n : parts.shape[1] - n, n] for n in range(OVERLAP)]
    return torch.stack(overlapping).sum(dim=0).flatten(1)


def suppressed(model: Model, passages: np.ndarray) -> Tensor:
    """The sound that the suppressor makes of each passage."""
    overview, details, floor, error = (field(passages, name) for name in ("overview", "details", "floor", "error"))
    overview = overview.transpose(0, 1) * FEATURE_STEP
    with torch.no_grad():
        memory = model.remember(overview[:LEAD_IN], None)[1]
    remembered = model.remember(overview[LEAD_IN:], memory)[0].repeat_interleave(LSTM_HOPS, dim=0)
    gain, comfort = torch.sigmoid(model.decide(remembered, details.movedim(0, 2) * FEATURE_STEP)).transpose(1, 2)
    share = (1 - gain * gain) * comfort * (MAX_COMFORT * OVERLAP / 2)
    return sound(error * (gain @ TO_BINS) + torch.randn_like(error) * ((torch.sqrt(share + 1e-6) * floor) @ TO_BINS))


class Mishearing:
    """What the recogniser hears in a talker is worked out once, and kept on disk."""

    def __init__(self, recogniser: Recogniser, passages: np.ndarray) -> None:
        if not len(passages):
            raise ValueError("No call has double talk for the recogniser to hear. Simulate more calls.")
        self._recogniser, self._passages = recogniser, passages
        shape = recogniser.hear(sound(field(passages[:1], "talker"))).shape[1:]
        with tempfile.TemporaryFile() as file:
            self._known = np.memmap(file, np.float16, "w+", shape=(len(passages), *shape))

    def _wanted(self, index: int) -> Tensor:
        known, passage = self._known[index], self._passages[index : index + 1]
        if not known.any():
            known[:] = self._recogniser.hear(sound(field(passage, "talker") + field(passage, "noise")))[0].numpy()
        return torch.from_numpy(known.astype(np.float32))

    def distances(self, model: Model, indices: np.ndarray) -> Tensor:
        """For each of those passages, between what is heard in the output and in the talker with the room's noise."""
        heard = self._recogniser.hear(suppressed(model, self._passages[indices]))
        wanted = torch.stack([self._wanted(index) for index in indices])
        return (heard - wanted).square().mean(dim=2).sqrt().mean(dim=1)

    def loss(self, model: Model, rng: np.random.Generator) -> Tensor:
        """On a few passages, picked by chance."""
        return WEIGHT * self.distances(model, rng.integers(len(self._passages), size=PASSAGES)).mean()
