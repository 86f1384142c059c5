"""What can be heard in a call beside voices: music, tones and noise, each at unit power."""

import numpy as np
import soxr

from training.simulation import library
from training.simulation.rooms import Room
from training.simulation.take import SECONDS, Take, convolved, normalised


def excerpt(take: Take, kind: str, speed: float) -> np.ndarray:
    """A recording, looped from anywhere in it."""
    sound = take.library.piece(take.rng, kind)
    looped = np.resize(np.roll(sound, take.rng.integers(len(sound))), round(SECONDS * library.RATE * speed) + 64)
    return normalised(soxr.resample(looped.astype(np.float32), library.RATE * speed, take.rate, "MQ")[: take.length])


def _band(take: Take) -> np.ndarray:
    """A few instruments, struck or held, each with its own timbre and note length, and drums."""
    rng, result, beat = take.rng, take.silence(), take.uniform(0.12, 0.4)
    for _ in range(rng.integers(1, 6)):
        note, since = np.divmod(take.time, np.float32(beat * rng.choice([1, 1, 2, 4, 8])))
        pitches = take.log_uniform(50, 400) * 2 ** (rng.integers(0, 24, int(note[-1]) + 1) / 12)
        partials = np.arange(1, rng.integers(2, 16))
        strengths = rng.uniform(0.2, 1, len(partials)) / partials ** rng.uniform(0.5, 2)
        period = strengths @ np.sin(2 * np.pi * np.outer(partials, np.arange(4096)) / 4096)
        wave = period[(pitches[note.astype(int)] * since * 4096).astype(int) % 4096]
        result += wave * np.exp(-take.log_uniform(0.3, 12) * since) * take.decibels(-10, 0)
    if take.chance(0.7):
        hits = take.white() * np.exp(-take.log_uniform(15, 100) * (take.time % (beat * int(rng.integers(1, 3)))))
        result += take.coloured(hits, 4) * take.decibels(-15, 6)
    return normalised(result)


def music(take: Take) -> np.ndarray:
    if not take.library.has("music") or take.chance(0.15):
        return _band(take)
    result = excerpt(take, "music", take.log_uniform(0.7, 1.4))
    if take.chance(0.3):
        result = normalised(result + excerpt(take, "music", take.log_uniform(0.7, 1.4)) * take.decibels(-10, 0))
    return result


def tones(take: Take) -> np.ndarray:
    """Ringing or beeps."""
    chord = sum(np.sin(2 * np.pi * take.log_uniform(300, 2000) * take.time) for _ in range(take.rng.integers(1, 4)))
    period = take.uniform(0.5, SECONDS)
    return normalised(chord * (take.time % period < period * take.uniform(0.3, 1)))


def hiss(take: Take) -> np.ndarray:
    """Steady noise of any colour, at times with hum or rumble."""
    result = take.white()
    if take.chance(0.85):
        result = normalised(take.coloured(result, 4, tilt_db=take.uniform(-7, 1)))
    if take.chance(0.2):
        pitch = take.log_uniform(50, 1000)
        for partial in take.rng.integers(1, 8, 3):
            result += np.sin(2 * np.pi * pitch * int(partial) * take.time) * take.decibels(-20, 3)
    if take.chance(0.2):
        result *= np.exp(take.uniform(0, 0.4) * take.wander(take.log_uniform(0.2, 4)))
    result = normalised(result)
    if take.chance(0.15):
        result += normalised(take.low_passed(take.white(), take.log_uniform(20, 100))) * take.decibels(0, 18)
    return result


def _repeated(take: Take, sound: np.ndarray, gap_s: float) -> np.ndarray:
    """Like clockwork or at random, and not always as loud."""
    hits = take.silence()
    moments = np.cumsum(gap_s * take.rng.gamma(shape := take.log_uniform(0.5, 1000), 1 / shape, 300)) - gap_s / 2
    starts = (moments[moments < SECONDS].clip(0) * take.rate).astype(int)
    hits[starts] = np.exp(take.uniform(0, 0.8) * take.white(300)[: len(starts)])
    return convolved(hits, sound)


def _knock(take: Take) -> np.ndarray:
    time = take.time[: take.rate // 2]
    ring = take.white(len(time)) * np.exp(-time / take.log_uniform(0.001, 0.04))
    for _ in range(take.rng.integers(0, 6)):
        mode = np.sin(2 * np.pi * take.log_uniform(80, 7000) * time) * np.exp(-time / take.log_uniform(0.003, 0.1))
        ring += mode * take.decibels(-20, 0)
    for _ in range(take.rng.integers(0, 3)):  # it bounces
        ring += np.pad(ring, (round(take.log_uniform(0.005, 0.12) * take.rate), 0))[: len(time)] * take.decibels(-15, 3)
    return ring + take.white(len(time)) * np.exp(-time / take.uniform(0.03, 0.12)) * take.decibels(-45, -12)


def _snatch(take: Take) -> np.ndarray:
    """A moment of a noise or an instrument, which swells and dies away."""
    kind = "music" if take.library.has("music") and take.chance(0.3) else "noise"
    sound, length = excerpt(take, kind, take.log_uniform(0.4, 2)), round(take.log_uniform(0.08, 0.8) * take.rate)
    start = int(np.abs(sound[:-length]).argmax() - length // 3)
    shape = np.sin(np.pi * np.linspace(0, 1, length) ** take.uniform(0.2, 0.8))
    snatch = sound[max(start, 0) :][:length]
    return snatch * shape / (snatch.std() + 1e-9)


def _effect(take: Take) -> np.ndarray:
    sound = take.library.piece(take.rng, "effects").astype(np.float32)
    sound = soxr.resample(sound, library.RATE * take.log_uniform(0.55, 1.8), take.rate, "MQ")
    return sound / (np.linalg.norm(sound) + 1e-9) * 20


def _cry(take: Take) -> np.ndarray:
    """An animal's, or a hinge's: a rough tone whose pitch arches, under a few resonances."""
    length = round(take.log_uniform(0.09, 0.6) * take.rate)
    arch = np.sin(np.pi * np.linspace(0, 0.999, length) ** take.uniform(0.25, 0.9))
    pitch = take.log_uniform(280, 1500) * 2 ** (take.uniform(0.1, 0.9) * (arch - 1))
    pitch *= 1 + take.low_passed(take.white(length), 300) * take.log_uniform(0.02, 0.8)
    phase = 2 * np.pi * np.cumsum(pitch) / take.rate
    tone = sum(np.sin(n * phase) for n in range(1, min(16, int(0.5 * take.rate / pitch.max())) + 1))
    rough = (tone + take.white(length) * take.decibels(-20, 8)) * arch ** take.uniform(0.7, 2.5)
    cry = take.coloured(rough, 9, take.log_uniform(250, 900), tilt_db=take.uniform(-9, -2))
    return cry / np.linalg.norm(cry) * 20


def _yelp(take: Take) -> np.ndarray:
    """A loud moment of a voice, sped up until it is a small animal's."""
    length = round(take.uniform(0.12, 0.4) * take.rate)
    voice = excerpt(take, "speech", take.log_uniform(1.9, 3.2))
    moments = voice[: len(voice) // length * length].reshape(-1, length)
    yelp = moments[moments.std(axis=1).argmax()] * np.sin(np.pi * np.linspace(0, 0.999, length) ** 0.5)
    return yelp / np.linalg.norm(yelp) * 20


def _events(take: Take) -> np.ndarray:
    """Keys, clocks, cups, steps, doors and animals."""
    effect = _effect if take.library.has("effects") else _knock
    kinds = (_knock, 0.1), (_snatch, 0.7), (_cry, 0.5), (_yelp, 0.5), (effect, 0.3)
    make, least_gap_s = kinds[take.rng.choice(5, p=[0.2, 0.15, 0.2, 0.15, 0.3])]
    gap_s = take.log_uniform(least_gap_s, 3)
    events = np.sum([_repeated(take, make(take), gap_s) for _ in range(take.rng.integers(1, 5))], axis=0)
    return normalised(Room(take, -6).heard(events) if take.chance(0.5) else events)


def _crowd(take: Take) -> np.ndarray:
    """Too many voices, and too far away, to follow any."""
    voices = [excerpt(take, "speech", take.log_uniform(0.85, 1.2)) for _ in range(3)]
    shifts = take.rng.integers(take.length, size=round(take.log_uniform(4, 24)))
    crowd = sum(np.roll(voices[n % 3], shift) * take.decibels(-8, 0) for n, shift in enumerate(shifts))
    time = take.time[: take.rate // 2]
    return normalised(convolved(np.asarray(crowd), take.white(len(time)) * np.exp(-time / take.uniform(0.02, 0.15))))


def bustle(take: Take) -> np.ndarray:
    """Noise that changes, over some that does not."""
    result = hiss(take) * take.decibels(-40, 0)
    for _ in range(1 + take.chance(0.45)):
        if take.chance(0.4):
            sound = _events(take)
        elif take.chance(0.3):
            sound = _crowd(take)
        else:
            sound = excerpt(take, "noise", take.log_uniform(0.4, 2))[:: -1 if take.chance(0.2) else 1]
        if take.chance(0.2):
            sound = sound * np.exp(take.uniform(0, 0.7) * take.wander(take.log_uniform(0.3, 15)))
        result += normalised(take.coloured(sound, 4, tilt_db=take.uniform(-4, 2))) * take.decibels(-10, 0)
    return normalised(result)
