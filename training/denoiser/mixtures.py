"""A talker in noise, and what the product's own code sees in it."""

from typing import NamedTuple

import numpy as np
import torch
from scipy import signal
from torch import Tensor

from aec.core.nn.bands import FINE_BANDS, FINE_TILES
from aec.core.postfilter.denoiser.features import CHANNELS, INPUT_BANDS, NETWORK_HOPS, Features, update_features
from aec.core.postfilter.denoiser.pitch import earlier
from aec.core.stft.transform import OVERLAP
from aec.kernels.jit import kernel
from aec.kernels.simd import COMPLEX, LANES, load, pack, store, unpack, zeros
from training.spectra import RATE, transform

HOP = len(transform(RATE)) // OVERLAP
_TELEPHONE = signal.butter(12, 3700, fs=RATE, output="sos").astype(np.float32)


class Mixture(NamedTuple):
    """`features` has a row for each frame, and the others for each hop."""

    features: Tensor
    spectra: Tensor
    earlier: Tensor
    wanted: Tensor


@kernel
def _extract(s: Features, spectra: np.ndarray, inputs: np.ndarray, past: np.ndarray) -> None:
    for hop in range(len(spectra)):
        if update_features(s, spectra[hop], True):
            for at in range(0, s.inputs.size, LANES):
                store(inputs[hop // NETWORK_HOPS], at, load(s.inputs, at))
        for tile in range(FINE_TILES):
            past[hop][tile] = earlier(s.pitch, tile)


def extract(mic: np.ndarray, wanted: np.ndarray, features: Features, level: float = 1, narrow: bool = False) -> Mixture:
    """The `features` hear it at that `level`, and if it is `narrow`, as at a rate of 8 kHz."""
    frames = torch.from_numpy(np.pad(mic, ((OVERLAP - 1) * HOP, 0))).unfold(0, OVERLAP * HOP, HOP)
    spectra = frames @ torch.from_numpy(transform(RATE))
    spectra[:, 2 * FINE_BANDS :] *= not narrow
    heard = pack(spectra.numpy().view(np.complex64) * level)
    inputs, past = (
        np.empty((len(heard) // NETWORK_HOPS, CHANNELS, INPUT_BANDS), np.float32),
        zeros(heard.shape, COMPLEX),
    )
    _extract(features, heard, inputs, past)
    before = torch.from_numpy((unpack(past) / level).view(np.float32))
    return Mixture(torch.from_numpy(inputs).mT, spectra, before, torch.from_numpy(wanted).view(-1, HOP))


def _noise(examples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Those of two examples, shifted and coloured, so that no noise is heard twice."""
    first, second = (
        np.roll(each, rng.integers(len(each))) for each in examples["noise"][rng.integers(len(examples), size=2)]
    )
    noise = first.astype(np.float32) + second * np.float32(10 ** rng.uniform(-0.75, 0) * (rng.random() < 0.25))
    zeros, poles = np.c_[[1, 1], rng.uniform(-0.45, 0.45, (2, 2))].astype(np.float32)
    noise = signal.lfilter(zeros, poles, noise + 1e-9)
    return noise / (noise.std() + 1e-6)


def mixture(examples: np.ndarray, features: Features, rng: np.random.Generator) -> Mixture:
    """Mostly from 5 dB below the noise to 18 dB above it."""
    example, snr_db = examples[rng.integers(len(examples))], rng.uniform(*(-5, 18) if rng.random() < 0.85 else (18, 70))
    sounds = np.array([example["talker"], example["wanted"]], np.float32) * (rng.random() < 0.97)
    sounds = np.roll(sounds, rng.integers(sounds.shape[1]) * (rng.random() < 0.3), axis=1)  # to start in mid-speech
    sounds[0] += _noise(examples, rng) * 10 ** (-snr_db / 20)
    if telephone := rng.random() < 0.06:
        sounds = signal.sosfilt(_TELEPHONE, sounds + 1e-9)
    return extract(sounds[0], sounds[1], features, 10 ** rng.uniform(-0.6, 0.6), telephone and rng.random() < 0.6)
