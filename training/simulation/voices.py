"""Voices at unit power: as recorded, or remade by a vocoder into whispers, singing and synthetic speech."""

import numpy as np
from scipy import fft, signal

from training.simulation.sources import excerpt
from training.simulation.take import SECONDS, Take, normalised

FADE_SECONDS = 0.01
FORMANT_SECONDS = 0.0019  # the cepstrum below this holds a voice's formants, and not its pitch


def recorded(take: Take, kind: str = "speech") -> np.ndarray:
    return excerpt(take, kind if take.library.has(kind) else "speech", take.log_uniform(0.85, 1.2))


def _vocoded(take: Take, excitation: np.ndarray, slowness: float = 1) -> np.ndarray:
    """A recorded voice's formants on another `excitation`. Slowing it down holds only its vowels."""
    size = take.rate * 32 // 1000
    powers = np.abs(signal.stft(recorded(take), nperseg=size)[2]) ** 2
    powers += 1e-8 * powers.mean() + 1e-20
    vowels = powers[:64].sum(axis=0)
    holds = np.where(vowels > 0.3 * vowels.mean(), slowness, 1)
    powers = powers[:, np.searchsorted(np.cumsum(holds), np.arange(len(holds)))]
    cepstra = fft.irfft(np.log(powers), axis=0)
    cepstra[round(FORMANT_SECONDS * take.rate) : -round(FORMANT_SECONDS * take.rate) + 1] = 0
    formants = np.exp(fft.rfft(cepstra, axis=0).real)
    formants *= powers.sum(axis=0) / formants.sum(axis=0)
    spectra = signal.stft(excitation, nperseg=size)[2] * np.sqrt(formants)
    return normalised(signal.istft(spectra)[1][: take.length])


def _buzz(take: Take, pitch: np.ndarray) -> np.ndarray:
    """All the harmonics of a changing pitch, and some breath."""
    half_phase = (np.pi * (np.cumsum(pitch / take.rate, dtype=float) % 1)).astype(np.float32).clip(1e-4, 3.1415)
    harmonics = np.sin((2 * np.floor(0.5 * take.rate / pitch) + 1) * half_phase) / np.sin(half_phase) - 1
    return normalised(harmonics.astype(np.float32)) + take.white() * take.decibels(-35, -12)


def whispered(take: Take) -> np.ndarray:
    return normalised(take.coloured(_vocoded(take, take.white()), 2, take.uniform(300, 800), tilt_db=2))


def sung(take: Take) -> np.ndarray:
    notes = (take.time / take.log_uniform(0.25, 2.5)).astype(int)
    semitones = take.low_passed(take.rng.integers(-5, 7, notes[-1] + 1)[notes], take.uniform(3, 12))
    semitones += take.uniform(0, 0.9) * np.sin(2 * np.pi * take.uniform(4.5, 7) * take.time) + 0.15 * take.wander(6)
    return _vocoded(take, _buzz(take, take.log_uniform(120, 520) * 2 ** (semitones / 12)), take.log_uniform(2, 25))


def synthetic(take: Take) -> np.ndarray:
    octaves = take.uniform(0.02, 0.2) * take.wander(3)
    return _vocoded(take, _buzz(take, take.log_uniform(85, 240) * 2**octaves))


def in_turns(take: Take, voice: np.ndarray, start: float, talk: float, pause: float) -> np.ndarray:
    """From `start` on, in turns and pauses of about so many seconds."""
    result, at = take.silence(), round(min(start, SECONDS) * take.rate)
    while at < take.length:
        turn = voice[at : at + round(talk * take.uniform(0.3, 1.7) * take.rate)]
        fade = np.minimum(take.time[: len(turn)] / FADE_SECONDS, 1)
        result[at : at + len(turn)] = turn * fade * fade[::-1] * take.decibels(-3, 3)
        at += len(turn) + round(pause * take.uniform(0.2, 1.8) * take.rate)
    return result
