"""The canceller's STFT and overlap-add as matrices, and the measure of intelligibility that both losses use."""

import functools

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from aec.core.nn.bands import band_weights
from aec.core.stft.transform import OVERLAP, Stft

RATE, BINS = 16000, 128  # of what is made into sound in training
TO_BINS = torch.tensor(band_weights()[:BINS].T > 0).float().repeat_interleave(2, dim=1)  # spreads each band's gain


@functools.cache
def transform(rate: int) -> np.ndarray:
    """The matrix from a frame of samples to its spectrum, with real and imaginary parts in turn."""
    stft = Stft(rate)
    turns = np.outer(np.arange(stft.size) + 0.5, np.arange(stft.size // 2) + 0.5) / stft.size
    return (stft.analysis_window[:, None] * np.exp(-2j * np.pi * turns)).astype(np.complex64).view(np.float32)


def overlap_add(spectra: Tensor) -> Tensor:
    """`(calls, hops, 2 * BINS)` to samples, as the canceller's synthesis makes them."""
    parts = torch.from_numpy(transform(RATE)).unflatten(0, (OVERLAP, -1))
    kernel = parts.flip(0).movedim(0, 2)[:, :, None] * (4 * parts.shape[1])
    return functional.conv2d(spectra[:, None].movedim(3, 1), kernel).movedim(1, 3).flatten(1)


def envelope_correlation(x: Tensor, y: Tensor, dim: int, least: float) -> Tensor:
    """Along `dim`, as in STOI. The level does not matter, but an envelope whose energy is below `least` gives 0."""
    x, y = (each - each.mean(dim=dim, keepdim=True) for each in (x, y))
    return (x * y).sum(dim=dim) * torch.rsqrt(((x * x).sum(dim=dim) + least) * ((y * y).sum(dim=dim) + least))
