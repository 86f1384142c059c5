"""How far the denoiser's sound is from the talker's, in frames twice as long as its own, which show the harmonics."""

import numpy as np
import torch
from torch import Tensor

from training.spectra import RATE, envelope_correlation

SIZE = 512
LOUDNESS, INAUDIBLE = 0.125, 1e-7  # the exponent from a bin's power to how loud it seems, and a power added first
PHASE, LOST, ENVELOPE = 0.6, 1.0, 0.3  # beside the mismatch in loudness
SEGMENT = 23  # frames, over which envelopes are compared

_WINDOW = torch.hann_window(SIZE) / 14  # about unit gain
_HERTZ = np.fft.rfftfreq(SIZE, 1 / RATE)
_IMPORTANCE = (_HERTZ > 50) / (1 + _HERTZ / 4000)
IMPORTANCE = torch.tensor(_IMPORTANCE / _IMPORTANCE.sum(), dtype=torch.float32)
_THIRDS = np.digitize(_HERTZ, 150 * 2 ** ((np.arange(17) - 0.5) / 3))
THIRD_OCTAVES = torch.tensor(_THIRDS[:, None] == np.arange(1, 17), dtype=torch.float32)


def _spectra(sounds: Tensor) -> tuple[Tensor, ...]:
    return torch.view_as_real(torch.fft.rfft(sounds.unfold(1, SIZE, SIZE // 2) * _WINDOW)).unbind(3)


def _envelope_error(out: Tensor, wanted: Tensor) -> Tensor:
    """From powers: 1 less the correlation of the envelopes while someone talks, as in STOI."""
    x, y = ((each @ THIRD_OCTAVES).sqrt().unfold(1, SEGMENT, SEGMENT // 2 + 1) for each in (wanted, out))
    spoken = ((x * x).sum(dim=2) > 1).float().mean(dim=2)
    return ((1 - envelope_correlation(x, y, 3, 1e-5)).mean(dim=2) * spoken).mean()


def loss(out: Tensor, wanted: Tensor) -> Tensor:
    """Of `(calls, samples)`, where the talker has unit power."""
    (a, b), (c, d) = _spectra(out), _spectra(wanted)
    got, said = a * a + b * b + INAUDIBLE, c * c + d * d + INAUDIBLE
    heard, due = torch.exp(LOUDNESS * torch.log(got)), torch.exp(LOUDNESS * torch.log(said))
    cosine = (a * c + b * d + INAUDIBLE) * torch.rsqrt(got * said)
    costs = (heard - due) ** 2 + LOST * (due - heard).relu() ** 2 + PHASE * heard * due * (1 - cosine)
    return 100 * ((costs @ IMPORTANCE).mean() + ENVELOPE * _envelope_error(got, said))
