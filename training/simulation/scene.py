"""One simulated call's random numbers and time axis, with small tools. Signals are float32, and `length` long."""

import functools

import numpy as np
from numpy.random import Generator
from scipy import fft, signal

from training.simulation.corpus import Corpus

SECONDS = 12.8


@functools.cache
def _white_noise() -> np.ndarray:
    """Excerpts are far quicker than new noise."""
    return np.random.default_rng(0).standard_normal(1 << 24, np.float32)


class Scene:
    def __init__(self, rng: Generator, rate: int, corpus: Corpus) -> None:
        self.rng, self.rate, self.corpus = rng, rate, corpus
        self.length = round(SECONDS * rate)
        self.time = np.arange(self.length, dtype=np.float32) / np.float32(rate)

    def chance(self, probability: float) -> bool:
        return self.rng.random() < probability

    def uniform(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def decibels(self, low: float, high: float) -> float:
        """An amplitude ratio."""
        return 10 ** (self.uniform(low, high) / 20)

    def log_uniform(self, low: float, high: float) -> float:
        return low * (high / low) ** self.uniform(0, 1)

    def later(self) -> np.ndarray:
        """True from some moment in mid-call on."""
        return self.time > self.uniform(2, SECONDS - 2)

    def silence(self) -> np.ndarray:
        return np.zeros(self.length, np.float32)

    def white(self, length: int | None = None) -> np.ndarray:
        start = self.rng.integers(len(_white_noise()) - (length := length or self.length))
        return _white_noise()[start : start + length].copy()

    def random_curve(self, hertz: float) -> np.ndarray:
        """A slow random curve of about unit variance."""
        knots = self.white(round(SECONDS * hertz) + 2)
        ramp = np.linspace(0, 1, -(-self.length // (len(knots) - 1)), endpoint=False, dtype=np.float32)
        return (knots[:-1, None] + np.diff(knots)[:, None] * ramp).ravel()[: self.length]

    def envelope(self, samples: np.ndarray, seconds: float) -> np.ndarray:
        step = 1 / (seconds * self.rate)
        return np.sqrt(signal.lfilter([step], [1, step - 1], samples**2 + 1e-20)).astype(np.float32)

    def low_passed(self, samples: np.ndarray, hertz: float) -> np.ndarray:
        return signal.lfilter(*signal.butter(2, hertz, fs=self.rate), samples + 1e-15).astype(np.float32)

    def delayed(self, samples: np.ndarray, seconds: float) -> np.ndarray:
        return np.pad(samples, (round(seconds * self.rate), 0))[: self.length]

    def coloured(
        self, samples: np.ndarray, ripple_db: float, low_hz: float = 20, high_hz: float = 1e5, tilt_db: float = 0
    ) -> np.ndarray:
        """Through a random band-pass filter of minimum phase. `tilt_db` is per octave."""
        half = self.rate * 32 // 1000
        hertz = fft.rfftfreq(2 * half, 1 / self.rate) + 4
        octaves = np.log2(hertz / 1000)
        gain_db = np.interp(octaves, np.sort(self.rng.uniform(-4, 4, 13)), self.rng.normal(0, ripple_db, 13))
        gain_db += tilt_db * octaves - 10 * np.log10(1 + (low_hz / hertz) ** self.rng.choice([4, 8]))
        gain_db -= 10 * np.log10(1 + np.minimum(hertz / high_hz, 1.5) ** 48)
        cepstrum = fft.irfft(gain_db * np.log(10) / 20)
        cepstrum[1:half] *= 2
        cepstrum[half + 1 :] = 0
        return convolved(samples, fft.irfft(np.exp(fft.rfft(cepstrum)))[:half])


def normalised(samples: np.ndarray) -> np.ndarray:
    """At unit power while it sounds, however long its pauses are."""
    powers = np.mean(samples[: len(samples) // 1600 * 1600].reshape(-1, 1600) ** 2, axis=1)
    return samples / float(np.sqrt(powers[powers >= 0.003 * powers.max()].mean()) + 1e-12)


def convolved(samples: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Along the last axis, and as long as `samples`."""
    response = response.astype(np.float32).reshape(*[1] * (samples.ndim - 1), -1)
    return signal.oaconvolve(samples, response, axes=-1)[..., : samples.shape[-1]]
