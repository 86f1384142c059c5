"""What can be heard in a call beside voices: music, tones and noise, each at unit power."""

import numpy as np
import soxr

from training.simulation import corpus
from training.simulation.rooms import Room
from training.simulation.scene import SECONDS, Scene, convolved, normalised

KEYPAD_HZ = (697, 770, 852, 941), (1209, 1336, 1477)


def excerpt(scene: Scene, kind: str, speed: float) -> np.ndarray:
    """A recording, looped from anywhere in it."""
    sound = scene.corpus.piece(scene.rng, kind)
    start, length = scene.rng.integers(len(sound)), round(SECONDS * corpus.RATE * speed) + 64
    looped = np.concatenate([sound[start:], *[sound] * ((start + length) // len(sound))])[:length]
    return normalised(soxr.resample(looped.astype(np.float32), corpus.RATE * speed, scene.rate, "MQ")[: scene.length])


def _band(scene: Scene) -> np.ndarray:
    """A few instruments, struck or held, each with its own timbre and note length, and drums."""
    rng, result, beat = scene.rng, scene.silence(), scene.uniform(0.12, 0.4)
    for _ in range(rng.integers(1, 6)):
        note, since = np.divmod(scene.time, np.float32(beat * rng.choice([1, 1, 2, 4, 8])))
        pitches = scene.log_uniform(50, 400) * 2 ** (rng.integers(0, 24, int(note[-1]) + 1) / 12)
        partials = np.arange(1, rng.integers(2, 16))
        strengths = rng.uniform(0.2, 1, len(partials)) / partials ** rng.uniform(0.5, 2)
        period = strengths @ np.sin(2 * np.pi * np.outer(partials, np.arange(4096)) / 4096)
        wave = period[(pitches[note.astype(int)] * since * 4096).astype(int) % 4096]
        result += wave * np.exp(-scene.log_uniform(0.3, 12) * since) * scene.decibels(-10, 0)
    if scene.chance(0.7):
        hits = scene.white() * np.exp(-scene.log_uniform(15, 100) * (scene.time % (beat * int(rng.integers(1, 3)))))
        result += scene.coloured(hits, 4) * scene.decibels(-15, 6)
    return normalised(result)


def music(scene: Scene) -> np.ndarray:
    if scene.chance(0.06):
        return _band(scene)
    result = excerpt(scene, "music", scene.log_uniform(0.8, 1.25))
    if scene.chance(0.15):
        result = normalised(result + excerpt(scene, "music", scene.log_uniform(0.7, 1.4)) * scene.decibels(-10, 0))
    return result


def tones(scene: Scene) -> np.ndarray:
    """Ringing or beeps."""
    chord = sum(np.sin(2 * np.pi * scene.log_uniform(300, 2000) * scene.time) for _ in range(scene.rng.integers(1, 4)))
    period = scene.uniform(0.5, SECONDS)
    return normalised(chord * (scene.time % period < period * scene.uniform(0.3, 1)))


def beeps(scene: Scene, keypad: bool) -> np.ndarray:
    """Short tones: a keypad's pairs, or single ones."""
    result, at = scene.silence(), scene.uniform(0, 1)
    seconds = scene.log_uniform(0.04, 0.2 if keypad else 1)
    while at < SECONDS - seconds:
        time = scene.time[: round(seconds * scene.rate)]
        hertz = [scene.rng.choice(row) for row in KEYPAD_HZ] if keypad else [scene.log_uniform(250, 3500)]
        result[int(at * scene.rate) :][: len(time)] = np.sin(2 * np.pi * np.outer(hertz, time)).sum(axis=0)
        at += seconds + scene.log_uniform(0.05, 0.6)
    return normalised(result)


def keys(scene: Scene) -> np.ndarray:
    """A keypad's tones, in runs or one by one."""
    return beeps(scene, keypad=True) * (scene.random_curve(1) > scene.uniform(-1.5, 1))


def instrument(scene: Scene) -> np.ndarray:
    return excerpt(scene, "instruments", scene.log_uniform(0.5, 1.6)) if scene.chance(0.7) else music(scene)


def with_treble(scene: Scene, sound: np.ndarray) -> np.ndarray:
    """Few of the recordings reach above 8 kHz, so there noise is added that follows the octave below."""
    if scene.rate <= 16000 or scene.chance(0.15):
        return sound
    below = sound
    for _ in range(scene.rng.integers(1, 4)):
        below = np.diff(below, prepend=np.float32(0)) * (scene.rate / 35000)
    treble = scene.coloured(scene.white(), 4, 7000, scene.uniform(15000, 30000), scene.uniform(-14, 0))
    return sound + normalised(treble) * scene.envelope(below, 0.004) * scene.decibels(-22, -2)


def stationary_noise(scene: Scene) -> np.ndarray:
    """Steady noise of any colour, at times with hum or rumble."""
    result = scene.white()
    if scene.chance(0.85):
        result = normalised(scene.coloured(result, 4, tilt_db=scene.uniform(-7, 1)))
    if scene.chance(0.2):
        pitch = scene.log_uniform(50, 1000)
        for partial in scene.rng.integers(1, 8, 3):
            result += np.sin(2 * np.pi * pitch * int(partial) * scene.time) * scene.decibels(-20, 3)
    if scene.chance(0.2):
        result *= np.exp(scene.uniform(0, 0.4) * scene.random_curve(scene.log_uniform(0.2, 4)))
    result = normalised(result)
    if scene.chance(0.15):
        result += normalised(scene.low_passed(scene.white(), scene.log_uniform(20, 100))) * scene.decibels(0, 18)
    return result


def _repeated(scene: Scene, sound: np.ndarray, gap_s: float) -> np.ndarray:
    """Like clockwork or at random, and not always as loud."""
    hits = scene.silence()
    moments = np.cumsum(gap_s * scene.rng.gamma(shape := scene.log_uniform(0.5, 1000), 1 / shape, 300)) - gap_s / 2
    starts = (moments[moments < SECONDS].clip(0) * scene.rate).astype(int)
    hits[starts] = np.exp(scene.uniform(0, 0.8) * scene.white(300)[: len(starts)])
    return convolved(hits, sound)


def _knock(scene: Scene) -> np.ndarray:
    time = scene.time[: scene.rate // 2]
    ring = scene.white(len(time)) * np.exp(-time / scene.log_uniform(0.001, 0.04))
    for _ in range(scene.rng.integers(0, 6)):
        mode = np.sin(2 * np.pi * scene.log_uniform(80, 7000) * time) * np.exp(-time / scene.log_uniform(0.003, 0.1))
        ring += mode * scene.decibels(-20, 0)
    for _ in range(scene.rng.integers(0, 3)):  # it bounces
        ring += np.pad(ring, (round(scene.log_uniform(0.005, 0.12) * scene.rate), 0))[: len(time)] * scene.decibels(
            -15, 3
        )
    return ring + scene.white(len(time)) * np.exp(-time / scene.uniform(0.03, 0.12)) * scene.decibels(-45, -12)


def _snatch(scene: Scene) -> np.ndarray:
    """A moment of a noise or an instrument, which swells and dies away."""
    kind = str(scene.rng.choice(["music", "instruments", "noise"], p=[0.1, 0.15, 0.75]))
    sound, length = excerpt(scene, kind, scene.log_uniform(0.4, 2)), round(scene.log_uniform(0.08, 0.8) * scene.rate)
    start = int(np.abs(sound[:-length]).argmax() - length // 3)
    shape = np.sin(np.pi * np.linspace(0, 1, length) ** scene.uniform(0.2, 0.8))
    snatch = sound[max(start, 0) :][:length]
    return snatch * shape / (snatch.std() + 1e-9)


def _effect(scene: Scene) -> np.ndarray:
    sound = scene.corpus.piece(scene.rng, "effects").astype(np.float32)
    sound = soxr.resample(sound, corpus.RATE * scene.log_uniform(0.55, 1.8), scene.rate, "MQ")
    return sound / (np.linalg.norm(sound) + 1e-9) * 20


def _cry(scene: Scene) -> np.ndarray:
    """An animal's, or a hinge's: a rough tone whose pitch arches, under a few resonances."""
    length = round(scene.log_uniform(0.09, 0.6) * scene.rate)
    arch = np.sin(np.pi * np.linspace(0, 0.999, length) ** scene.uniform(0.25, 0.9))
    pitch = scene.log_uniform(220, 1500) * 2 ** (scene.uniform(0.1, 0.9) * (arch - 1))
    pitch *= 1 + scene.low_passed(scene.white(length), 300) * scene.log_uniform(0.02, 0.8)
    phase = 2 * np.pi * np.cumsum(pitch) / scene.rate
    tone = sum(np.sin(n * phase) for n in range(1, min(16, int(0.5 * scene.rate / pitch.max())) + 1))
    rough = (tone + scene.white(length) * scene.decibels(-20, 8)) * arch ** scene.uniform(0.7, 2.5)
    cry = scene.coloured(rough, 9, scene.log_uniform(250, 900), tilt_db=scene.uniform(-9, -2))
    return cry / np.linalg.norm(cry) * 20


def _yelp(scene: Scene) -> np.ndarray:
    """A loud moment of a voice, sped up until it is a small animal's."""
    length = round(scene.uniform(0.12, 0.4) * scene.rate)
    voice = excerpt(scene, "speech", scene.log_uniform(1.9, 3.2))
    moments = voice[: len(voice) // length * length].reshape(-1, length)
    yelp = moments[moments.std(axis=1).argmax()] * np.sin(np.pi * np.linspace(0, 0.999, length) ** 0.5)
    return yelp / np.linalg.norm(yelp) * 20


def events(scene: Scene) -> np.ndarray:
    """Keys, clocks, cups, steps, doors and animals."""
    kinds = (_knock, 0.1), (_snatch, 0.7), (_cry, 0.35), (_yelp, 0.4), (_effect, 0.3)
    make, least_gap_s = kinds[scene.rng.choice(5, p=[0.18, 0.25, 0.25, 0.14, 0.18])]
    gap_s = scene.log_uniform(least_gap_s, 3)
    count = scene.rng.integers(1, 5)
    sound = np.sum([_repeated(scene, make(scene), gap_s * count**0.5) for _ in range(count)], axis=0)
    return normalised(Room(scene, -6).heard(sound) if scene.chance(0.5) else sound)


def _crowd(scene: Scene) -> np.ndarray:
    """Too many voices, and too far away, to follow any."""
    voices = [excerpt(scene, "speech", scene.log_uniform(0.85, 1.2)) for _ in range(3)]
    shifts = scene.rng.integers(scene.length, size=round(scene.log_uniform(4, 24)))
    crowd = sum(np.roll(voices[n % 3], shift) * scene.decibels(-8, 0) for n, shift in enumerate(shifts))
    time = scene.time[: scene.rate // 2]
    return normalised(convolved(np.asarray(crowd), scene.white(len(time)) * np.exp(-time / scene.uniform(0.02, 0.15))))


def nonstationary_noise(scene: Scene) -> np.ndarray:
    """Noise that changes, over some that does not."""
    result = stationary_noise(scene) * scene.decibels(-40, 0)
    for _ in range(1 + scene.chance(0.45)):
        if scene.chance(0.4):
            sound = events(scene)
        elif scene.chance(0.3):
            sound = _crowd(scene)
        else:
            sound = excerpt(scene, "noise", scene.log_uniform(0.4, 2))[:: -1 if scene.chance(0.2) else 1]
        if scene.chance(0.2):
            sound = sound * np.exp(scene.uniform(0, 0.7) * scene.random_curve(scene.log_uniform(0.3, 15)))
        result += normalised(scene.coloured(sound, 4, tilt_db=scene.uniform(-4, 2))) * scene.decibels(-10, 0)
    return normalised(result)
