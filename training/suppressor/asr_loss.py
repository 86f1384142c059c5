"""The ASR feature loss: how differently a speech recogniser encodes the suppressor's output and the talker.

Gains that look right, band by band, can still cost words. So this part of the loss is taken on the sound itself.
"""

import functools

import numpy as np
import torch
from torch import Tensor

from aec.core.postfilter.suppressor.features import BAND_HOPS, LSTM_HOPS
from aec.core.postfilter.suppressor.stage import MAX_COMFORT
from aec.core.stft.transform import OVERLAP
from training.spectra import TO_BINS, overlap_add
from training.suppressor.examples import LEAD_IN
from training.suppressor.model import Model
from training.suppressor.recogniser import Recogniser


def _field(passages: np.ndarray, name: str) -> Tensor:
    return torch.from_numpy(passages[name].copy()).float()


def suppressed(model: Model, passages: np.ndarray) -> Tensor:
    """The sound that the suppressor makes of each passage."""
    names = "frame_features", "band_features", "floor", "error"
    by_frame, by_band, floor, error = (_field(passages, name) for name in names)
    with torch.no_grad():
        state = model.run_lstm(by_frame[:, :LEAD_IN], None)[1]
    hidden = model.run_lstm(by_frame[:, LEAD_IN:], state)[0].repeat_interleave(LSTM_HOPS // BAND_HOPS, dim=1)
    gain, comfort = torch.sigmoid(model.logits(hidden, by_band))
    noise = torch.sqrt((1 - gain * gain) * comfort * (MAX_COMFORT * OVERLAP / 2) + 1e-6) * floor
    gain, noise = ((each @ TO_BINS).repeat_interleave(BAND_HOPS, dim=1) for each in (gain, noise))
    return overlap_add(error * gain + torch.randn_like(error) * noise)


class AsrLoss:
    def __init__(self, recogniser: Recogniser, passages: np.ndarray) -> None:
        self._recogniser, self.passages = recogniser, passages
        self._wanted = functools.cache(self._encode_wanted)

    def _encode_wanted(self, index: int) -> Tensor:
        return self._recogniser.encode(_field(self.passages[index : index + 1], "wanted"))[0].half()

    def __call__(self, model: Model, indices: np.ndarray) -> Tensor:
        """The mean over those passages."""
        encoded = self._recogniser.encode(suppressed(model, self.passages[indices]))
        wanted = torch.stack([self._wanted(int(index)) for index in indices])
        return (encoded - wanted).square().mean(dim=2).sqrt().mean()
