"""Voices at unit power: as recorded, or remade by a vocoder into whispers, singing and synthetic speech."""

import numpy as np
from scipy import fft, signal

from training.simulation.scene import SECONDS, Scene, normalised
from training.simulation.sources import excerpt

FADE_SECONDS = 0.01
FORMANT_SECONDS = 0.0019  # the cepstrum below this holds a voice's formants, and not its pitch


def recorded(scene: Scene, kind: str = "speech") -> np.ndarray:
    return excerpt(scene, kind, scene.log_uniform(0.83, 1.22))


def _vocoded(scene: Scene, excitation: np.ndarray, slowness: float = 1) -> np.ndarray:
    """A recorded voice's formants on another `excitation`. Slowing it down holds only its vowels."""
    size = scene.rate * 32 // 1000
    powers = np.abs(signal.stft(recorded(scene), nperseg=size)[2]) ** 2
    powers += 1e-8 * powers.mean() + 1e-20
    vowels = powers[:64].sum(axis=0)
    holds = np.where(vowels > 0.3 * vowels.mean(), slowness, 1)
    powers = powers[:, np.searchsorted(np.cumsum(holds), np.arange(len(holds)))]
    cepstra = fft.irfft(np.log(powers), axis=0)
    cepstra[round(FORMANT_SECONDS * scene.rate) : -round(FORMANT_SECONDS * scene.rate) + 1] = 0
    formants = np.exp(fft.rfft(cepstra, axis=0).real)
    formants *= powers.sum(axis=0) / formants.sum(axis=0)
    spectra = signal.stft(excitation, nperseg=size)[2] * np.sqrt(formants)
    return normalised(signal.istft(spectra)[1][: scene.length])


def _buzz(scene: Scene, pitch: np.ndarray) -> np.ndarray:
    """All the harmonics of a changing pitch, and some breath."""
    half_phase = (np.pi * (np.cumsum(pitch / scene.rate, dtype=float) % 1)).astype(np.float32).clip(1e-4, 3.1415)
    harmonics = np.sin((2 * np.floor(0.5 * scene.rate / pitch) + 1) * half_phase) / np.sin(half_phase) - 1
    return normalised(harmonics.astype(np.float32)) + scene.white() * scene.decibels(-35, -12)


def whispered(scene: Scene) -> np.ndarray:
    return normalised(scene.coloured(_vocoded(scene, scene.white()), 2, scene.uniform(300, 800), tilt_db=2))


def sung(scene: Scene) -> np.ndarray:
    notes = (scene.time / scene.log_uniform(0.25, 6)).astype(int)
    semitones = scene.low_passed(scene.rng.integers(-5, 7, notes[-1] + 1)[notes], scene.uniform(3, 12))
    semitones += scene.uniform(0, 0.9) * np.sin(
        2 * np.pi * scene.uniform(4.5, 7) * scene.time
    ) + 0.15 * scene.random_curve(6)
    return _vocoded(scene, _buzz(scene, scene.log_uniform(120, 520) * 2 ** (semitones / 12)), scene.log_uniform(2, 50))


def synthetic(scene: Scene) -> np.ndarray:
    octaves = scene.uniform(0.02, 0.2) * scene.random_curve(3)
    return _vocoded(scene, _buzz(scene, scene.log_uniform(85, 240) * 2**octaves))


def in_turns(scene: Scene, voice: np.ndarray, start: float, talk: float, pause: float) -> np.ndarray:
    """From `start` on, in turns and pauses of about so many seconds."""
    result, at = scene.silence(), round(min(start, SECONDS) * scene.rate)
    while at < scene.length:
        turn = voice[at : at + round(talk * scene.uniform(0.3, 1.7) * scene.rate)]
        fade = np.minimum(scene.time[: len(turn)] / FADE_SECONDS, 1)
        result[at : at + len(turn)] = turn * fade * fade[::-1] * scene.decibels(-3, 3)
        at += len(turn) + round(pause * scene.uniform(0.2, 1.8) * scene.rate)
    return result
