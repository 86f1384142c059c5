"""From a loudspeaker or a talker to the microphone: rooms, movement, delay and clocks."""

import numpy as np
import soxr
from scipy import fft

from training.simulation.scene import Scene, convolved

CORNERS_HZ = 0, 1000, 4000, 12000  # between which the time that a room rings is interpolated
MAX_DELAY_S = 0.95


class Room:
    def __init__(self, scene: Scene, least_direct_db: float, most_direct_db: float = 18) -> None:
        self.scene = scene
        self.ring_seconds = scene.log_uniform(0.1, 0.9) * np.cumprod([1, *scene.rng.uniform(0.6, 1.1, 3)])
        self.reverberance = 1 / scene.decibels(least_direct_db, most_direct_db)

    def reverberation(self) -> np.ndarray:
        """An impulse response without its direct sound, for a new position."""
        scene = self.scene
        size = fft.next_fast_len(round(0.9 * self.ring_seconds.max() * scene.rate), True)
        time, hertz = scene.time[:size], fft.rfftfreq(size, 1 / scene.rate)
        density = np.clip((time / scene.uniform(0.005, 0.05)) ** 2, 0.02, 1)  # early reflections are sparse
        reflections = scene.white(size) * (scene.rng.random(size) < density) / np.sqrt(density)
        spectrum = sum(
            fft.rfft(reflections * np.exp(time * float(-6.9 / ring))) * np.interp(hertz, CORNERS_HZ, corner)
            for ring, corner in zip(self.ring_seconds, np.eye(4), strict=True)
        )
        response = fft.irfft(spectrum, size) * (time > 0.0005) * (time < time[-1] - 0.005)
        return response * self.reverberance / np.linalg.norm(response)

    def heard(self, sound: np.ndarray) -> np.ndarray:
        return sound + convolved(sound, self.reverberation())


def echo_in(scene: Scene, room: Room, played: np.ndarray) -> np.ndarray:
    """Rooms are seldom still: people fidget, the device is moved, or the path changes at once."""
    echo = room.heard(played)
    if scene.chance(0.5):
        depth = scene.decibels(-35, 0) * scene.random_curve(scene.log_uniform(0.3, 4))
        echo += depth * convolved(played, room.reverberation())
    if scene.chance(0.1):
        shift = scene.uniform(0, 2e-4) * scene.rate * scene.random_curve(scene.log_uniform(0.2, 1.5))
        echo = np.interp(np.arange(scene.length) + shift, np.arange(scene.length), echo).astype(np.float32)
        echo *= np.exp(scene.uniform(0, 0.5) * scene.random_curve(0.7))
    if scene.chance(0.1):
        moved = scene.delayed(Room(scene, -8).heard(played), scene.uniform(0, 0.003)) * scene.decibels(-6, 6)
        echo = np.where(scene.later(), moved, echo)
    if scene.chance(0.08):
        echo = echo * np.where(scene.later(), *scene.rng.permutation([1, scene.decibels(-15, -3)]))
    return echo.astype(np.float32)


def transported(scene: Scene, echo: np.ndarray) -> np.ndarray:
    """What buffers and two clocks do to the echo: a delay that may creep, jump, or grow as the player stalls."""
    rng, rate = scene.rng, scene.rate
    if scene.chance(0.22):
        drift = rng.choice([-1, 1]) * scene.log_uniform(10e-6, 600e-6)
        echo = soxr.resample(np.pad(echo, (rate // 100, rate // 40)), rate, rate * (1 + drift), "MQ")[: scene.length]
    delay = scene.uniform(0, rng.choice([0.005, 0.1, 0.3, MAX_DELAY_S], p=[0.08, 0.36, 0.34, 0.22]))
    result = scene.delayed(echo, delay)
    if scene.chance(0.17):
        stalls = scene.chance(0.3)
        for at in np.sort(rng.integers(rate, scene.length, rng.choice([1, 1, 2, 4, 6]))):
            jump = scene.uniform(0.01, 0.08) if stalls else rng.choice([-1, 1]) * scene.log_uniform(0.001, 0.2)
            delay = min(abs(delay + jump), MAX_DELAY_S)
            result[at:] = scene.delayed(echo, delay)[at:]
            result[at : at + stalls * round(jump * rate)] = 0
    return result
