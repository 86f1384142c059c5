"""A small microphone array beside a distorting loudspeaker, in a simulated room."""

import numpy as np
from helpers import RATE

from aec import example

SPEED_OF_SOUND, RING_S = 343, 0.25
MICROPHONES = 0.035 * np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
LOUDSPEAKER, SEATS = (0.03, 0.02, -0.1), [(1.2, 0.9, 0.5), (-0.4, -1.4, 0.5)]


def heard(sound, place, seed):
    """At each microphone, with reflections that come from all around."""
    rng, hertz = np.random.default_rng(seed), np.fft.rfftfreq(RATE // 2, 1 / RATE)
    directions, late_s = rng.standard_normal((300, 3)), rng.uniform(0.005, RING_S, 300)
    sources = np.vstack([place, directions * (SPEED_OF_SOUND * late_s / np.linalg.norm(directions, axis=1))[:, None]])
    distances = np.linalg.norm(sources - MICROPHONES[:, None], axis=2)
    strengths = np.c_[1 / distances[:, 0], np.tile(0.3 * rng.choice([-1, 1], 300) * 1e-3 ** (late_s / RING_S), (4, 1))]
    paths = (strengths[..., None] * np.exp(-2j * np.pi * hertz * (distances[..., None] / SPEED_OF_SOUND + 0.002))).sum(
        1
    )
    sounds = np.column_stack([example.echo_of(sound, path, RATE // 50) for path in np.fft.irfft(paths)])
    return sounds * (sound.std() / (sounds[:, 0].std() + 1e-12))
