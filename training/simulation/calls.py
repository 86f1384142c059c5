"""Who says what in a simulated call, how loudly, and through which loudspeakers."""

from dataclasses import dataclass

import numpy as np

from training.simulation import devices, rooms, sources, voices
from training.simulation.take import SECONDS, Take, normalised

INT16_STEP = 2.0**-15


@dataclass
class Call:
    rate: int
    far: np.ndarray  # (samples, channels)
    mic: np.ndarray
    talker: np.ndarray  # as in `mic`, before any clipping
    noise: np.ndarray
    level: float  # the talker's amplitude, had they talked

    def talker_powers(self, frame_samples: int) -> np.ndarray:
        """In each frame, where the talker's usual power is 1."""
        return np.mean(normalised(self.talker).reshape(-1, frame_samples) ** 2, axis=1)


def _far_end(take: Take) -> np.ndarray:
    start = take.uniform(0, take.rng.choice([0, 1.5, 5], p=[0.35, 0.5, 0.15]))
    if take.chance(0.16):
        far = sources.music(take) * (take.time > start)
        if take.chance(0.4):
            far += (voices.sung if take.chance(0.4) else voices.recorded)(take) * take.decibels(-5, 10)
    else:
        voice = voices.synthetic(take) if take.chance(0.08) else voices.recorded(take)
        far = voices.in_turns(take, voice, start, take.log_uniform(1.5, 30), take.log_uniform(0.2, 3))
    if take.chance(0.03):
        far = np.where(take.uniform(1, 7) > take.time, sources.tones(take), far)
    if take.chance(0.25):
        far = rooms.Room(take, 0).heard(far)
    if take.chance(0.25):
        far = devices.compressed(take, normalised(far))
    if take.chance(0.65):
        far = normalised(far) + (sources.bustle if take.chance(0.2) else sources.hiss)(take) * take.decibels(-65, -8)
    high_hz = take.rng.choice([3500, 7000, 1e5], p=[0.08, 0.12, 0.8])
    return normalised(take.coloured(far, 3, take.log_uniform(20, 200), high_hz, take.uniform(-1.5, 2)))


def utterances(take: Take, early: bool) -> np.ndarray:
    """What a talker says, as heard close by."""
    start = take.uniform(0, 2) if early else take.uniform(2, SECONDS - 3)
    if take.chance(0.1):  # commands
        voice = voices.recorded(take, "words" if take.chance(0.4) else "speech")
        return voices.in_turns(take, voice, start, take.uniform(0.25, 0.8), take.log_uniform(0.5, 3))
    kinds = voices.recorded, voices.whispered, voices.sung, voices.synthetic
    voice = kinds[take.rng.choice(4, p=[0.87, 0.03, 0.08, 0.02])](take)
    return voices.in_turns(take, voice, start, take.log_uniform(1.2, 25), take.log_uniform(0.4, 4))


def _talker(take: Take, early: bool) -> np.ndarray:
    talker = utterances(take, early)
    if take.chance(0.5):
        talker = rooms.Room(take, -2).heard(talker)
    if take.chance(0.65):
        talker = take.coloured(talker, 3, take.log_uniform(20, 300), tilt_db=take.uniform(-2, 2))
    return normalised(talker)


def _echo(take: Take, far: np.ndarray) -> np.ndarray:
    """From a loudspeaker for each channel, and at times from a second device with a delay of its own."""
    room = rooms.Room(take, -8)
    echo = sum(rooms.echo_in(take, room, devices.loudspeaker(take, channel)) for channel in far)
    echo = normalised(rooms.transported(take, np.asarray(echo)))
    if take.chance(0.08):
        second = normalised(rooms.transported(take, room.heard(devices.loudspeaker(take, far[0]))))
        echo = normalised(echo + second * take.decibels(-12, 12) * (take.later() | take.chance(0.7)))
    if take.chance(0.05):  # a headset is unplugged, or plugged in
        echo *= take.later() == take.chance(0.75)
    return echo


def _playback(take: Take, talker: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The far end as the canceller gets it, `(channels, samples)`, and its echo at unit power."""
    far = np.array([_far_end(take) for _ in range(1 + take.chance(0.07))])
    if take.chance(0.05):  # a headset, in which a program plays the user's own voice
        own = take.delayed(talker, take.log_uniform(0.003, 0.03 if take.chance(0.7) else 0.3))
        return far * take.decibels(-15, 5) * take.chance(0.5) + own, take.silence()
    echo = _echo(take, far) if take.chance(0.95) else take.silence()
    if len(far) > 1 and take.chance(0.5):  # stereo is played, and the canceller gets its mix
        far = far.mean(axis=0, keepdims=True)
    if take.chance(0.025):  # the far end comes a little after its own echo
        echo = normalised(rooms.echo_in(take, rooms.Room(take, -8), far[0]))
        far = np.array([take.delayed(far[0], take.uniform(0.001, 0.008))])
    return far, echo


def simulate(take: Take) -> Call:
    playing = take.chance(0.84)
    talker = _talker(take, take.chance(0.22 if playing else 0.7)) if take.chance(0.9) else take.silence()
    if playing:
        far, echo = _playback(take, talker)
        far, loudness = far * take.decibels(-40, -14), 10 ** (take.rng.triangular(-20, 3, 33) / 20)
        noise_level = min(max(loudness, 1) * take.decibels(-60, -12), 1) if take.chance(0.75) else take.decibels(-20, 3)
    else:  # nothing, or only faint noise
        far, echo = take.white()[None] * take.decibels(-100, -55) * take.chance(0.3), take.silence()
        loudness, noise_level = 0, take.decibels(-18, 5) if take.chance(0.85) else take.decibels(-55, -18)
    bustling = take.chance(0.7 if noise_level > 0.1 else 0.2)
    noise = (sources.bustle if bustling else sources.hiss)(take) * noise_level
    parts = devices.microphone(take, np.array([echo * float(loudness), talker, noise], np.float32))
    peak = float(np.abs(parts.sum(axis=0)).max())
    level = (take.decibels(0, 12) if take.chance(0.1) else take.decibels(-35, 0)) / max(peak, 1)
    echo, talker, noise = parts * level
    noise += take.white() * 0.3 * INT16_STEP * (noise != 0)
    mic = np.clip(echo + talker + noise, -1, 1)
    return Call(take.rate, np.ascontiguousarray(far.T, np.float32), mic, talker, noise, level)
