"""From a loudspeaker or a talker to the microphone: rooms, movement, delay and clocks."""

import numpy as np
import soxr
from scipy import fft

from training.simulation.take import Take, convolved

CORNERS_HZ = 0, 1000, 4000, 12000  # between which the time that a room rings is interpolated
MAX_DELAY_S = 0.95


class Room:
    def __init__(self, take: Take, least_direct_db: float) -> None:
        self.take = take
        self.ring_seconds = take.log_uniform(0.1, 0.9) * np.cumprod([1, *take.rng.uniform(0.6, 1.1, 3)])
        self.reverberance = 1 / take.decibels(least_direct_db, 18)

    def reverberation(self) -> np.ndarray:
        """An impulse response without its direct sound, for a new position."""
        take = self.take
        size = fft.next_fast_len(round(0.9 * self.ring_seconds.max() * take.rate), True)
        time, hertz = take.time[:size], fft.rfftfreq(size, 1 / take.rate)
        density = np.clip((time / take.uniform(0.005, 0.05)) ** 2, 0.02, 1)  # early reflections are sparse
        reflections = take.white(size) * (take.rng.random(size) < density) / np.sqrt(density)
        spectrum = sum(
            fft.rfft(reflections * np.exp(time * float(-6.9 / ring))) * np.interp(hertz, CORNERS_HZ, corner)
            for ring, corner in zip(self.ring_seconds, np.eye(4), strict=True)
        )
        response = fft.irfft(spectrum, size) * (time > 0.0005) * (time < time[-1] - 0.005)
        return response * self.reverberance / np.linalg.norm(response)

    def heard(self, sound: np.ndarray) -> np.ndarray:
        return sound + convolved(sound, self.reverberation())


def echo_in(take: Take, room: Room, played: np.ndarray) -> np.ndarray:
    """Rooms are seldom still: people fidget, the device is moved, or the path changes at once."""
    echo = room.heard(played)
    if take.chance(0.5):
        depth = take.decibels(-35, 0) * take.wander(take.log_uniform(0.3, 4))
        echo += depth * convolved(played, room.reverberation())
    if take.chance(0.1):
        shift = take.uniform(0, 2e-4) * take.rate * take.wander(take.log_uniform(0.2, 1.5))
        echo = np.interp(np.arange(take.length) + shift, np.arange(take.length), echo).astype(np.float32)
        echo *= np.exp(take.uniform(0, 0.5) * take.wander(0.7))
    if take.chance(0.1):
        moved = take.delayed(Room(take, -8).heard(played), take.uniform(0, 0.003)) * take.decibels(-6, 6)
        echo = np.where(take.later(), moved, echo)
    if take.chance(0.08):
        echo = echo * np.where(take.later(), *take.rng.permutation([1, take.decibels(-15, -3)]))
    return echo.astype(np.float32)


def transported(take: Take, echo: np.ndarray) -> np.ndarray:
    """What buffers and two clocks do to the echo: a delay that may creep, jump, or grow as the player stalls."""
    rng, rate = take.rng, take.rate
    if take.chance(0.22):
        drift = rng.choice([-1, 1]) * take.log_uniform(10e-6, 600e-6)
        echo = soxr.resample(np.pad(echo, (rate // 100, rate // 40)), rate, rate * (1 + drift), "MQ")[: take.length]
    delay = take.uniform(0, rng.choice([0.005, 0.1, 0.3, MAX_DELAY_S], p=[0.1, 0.45, 0.35, 0.1]))
    result = take.delayed(echo, delay)
    if take.chance(0.17):
        stalls = take.chance(0.3)
        for at in np.sort(rng.integers(rate, take.length, rng.choice([1, 1, 2, 4, 6]))):
            jump = take.uniform(0.01, 0.08) if stalls else rng.choice([-1, 1]) * take.log_uniform(0.001, 0.2)
            delay = min(abs(delay + jump), MAX_DELAY_S)
            result[at:] = take.delayed(echo, delay)[at:]
            result[at : at + stalls * round(jump * rate)] = 0
    return result
