"""What can be heard in a call: speech, music, tones and noise, each at unit power."""

from pathlib import Path

import numpy as np
import soxr
from numpy.random import Generator

from aec.media.folders import read_sounds
from training.signals import (
    LENGTH,
    RATE,
    SECONDS,
    TIME,
    chance,
    colour,
    convolved,
    decibels,
    log_uniform,
    normalised,
    wander,
    white,
)

MAX_FILE_SECONDS, MAX_FILES = 120, 5000
FADE_SAMPLES = 160


def read_folder(folder: Path) -> list[np.ndarray]:
    """The sounds of a second or more in `folder` and below, at unit power."""
    return [normalised(sound) for sound in read_sounds(folder, RATE, MAX_FILES, MAX_FILE_SECONDS)]


def _excerpt(rng: Generator, sounds: list[np.ndarray], speed: float) -> np.ndarray:
    sound = sounds[rng.integers(len(sounds))]
    looped = np.resize(np.roll(sound, rng.integers(len(sound))), round(LENGTH * speed) + 16)
    return soxr.resample(looped, RATE * speed, RATE, "MQ")[:LENGTH]


def speech(rng: Generator, voices: list[np.ndarray], start: float, talk: float, pause: float) -> np.ndarray:
    """One voice from `start` on, in turns and pauses of about so many seconds."""
    source, result = _excerpt(rng, voices, log_uniform(rng, 0.85, 1.25)), np.zeros(LENGTH, np.float32)
    at = round(start * RATE)
    while at < LENGTH:
        turn = source[at : at + round(talk * rng.uniform(0.2, 1.8) * RATE)]
        fade = np.minimum(np.arange(len(turn)) / FADE_SAMPLES, 1)
        result[at : at + len(turn)] = turn * fade * fade[::-1] * decibels(rng, -3, 3)
        at += len(turn) + round(pause * rng.uniform(0.2, 1.8) * RATE)
    return result


def music(rng: Generator) -> np.ndarray:
    """A few instruments, struck or held, each with its own timbre and note length, and drums."""
    result, beat = np.zeros(LENGTH, np.float32), rng.uniform(0.12, 0.4)
    for _ in range(rng.integers(1, 6)):
        note, since = np.divmod(TIME, np.float32(beat * rng.choice([1, 1, 2, 4, 8])))
        pitches = log_uniform(rng, 50, 400) * 2 ** (rng.integers(0, 24, int(note[-1]) + 1) / 12)
        partials = np.arange(1, rng.integers(2, 16))
        strengths = rng.uniform(0.2, 1, len(partials)) / partials ** rng.uniform(0.5, 2)
        period = strengths @ np.sin(2 * np.pi * np.outer(partials, np.arange(4096)) / 4096)
        wave = period[(pitches[note.astype(int)] * since * 4096).astype(int) % 4096]
        result += wave * np.exp(-log_uniform(rng, 0.3, 12) * since) * decibels(rng, -10, 0)
    if chance(rng, 0.7):
        hits = white(rng) * np.exp(-log_uniform(rng, 15, 100) * (TIME % (beat * rng.choice([1, 2]))))
        result += convolved(hits, colour(rng, 4)) * decibels(rng, -15, 6)
    return normalised(result)


def tones(rng: Generator) -> np.ndarray:
    """Ringing or beeps."""
    chord = sum(np.sin(2 * np.pi * log_uniform(rng, 300, 2000) * TIME) for _ in range(rng.integers(1, 4)))
    period = rng.uniform(0.5, SECONDS)
    return normalised(chord * (TIME % period < period * rng.uniform(0.3, 1)))


def noise(rng: Generator, noises: list[np.ndarray]) -> np.ndarray:
    """Hiss of any colour, at times with a recorded noise, hum or rumble."""
    result = white(rng)
    if chance(rng, 0.85):
        result = normalised(convolved(result, colour(rng, 4, tilt_db=rng.uniform(-7, 1))))
    if chance(rng, 0.3):
        recorded = convolved(_excerpt(rng, noises, log_uniform(rng, 0.6, 1.5)), colour(rng, 5, tilt_db=-2))
        result += normalised(recorded) * decibels(rng, -10, 15)
    if chance(rng, 0.2):
        pitch = log_uniform(rng, 50, 1000)
        for partial in rng.integers(1, 8, 3):
            result += np.sin(2 * np.pi * pitch * int(partial) * TIME) * decibels(rng, -20, 3)
    if chance(rng, 0.2):
        result *= np.exp(rng.uniform(0, 0.4) * wander(rng, log_uniform(rng, 0.2, 4)))
    result = normalised(result)
    if chance(rng, 0.2):
        rumble = convolved(white(rng), colour(rng, 0, high_hz=log_uniform(rng, 30, 120)))
        result += normalised(rumble) * decibels(rng, 0, 20)
    return result
