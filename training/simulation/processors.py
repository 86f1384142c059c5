"""Real echo cancellers and a real noise suppressor, such as a laptop's driver runs before any program hears it."""

import numpy as np
import pywebrtc_audio
from scipy import signal

from benchmarks.peers import speex
from training.simulation.scene import Scene

RATE, BLOCK = 16000, 160
LEVEL = 0.05  # at which they get a sound of unit power
NOISE_SUPPRESSOR_LATENCY = 96  # samples


def _blocks(samples: np.ndarray) -> np.ndarray:
    return np.clip(LEVEL * samples, -1, 1).astype(np.float32).reshape(-1, BLOCK)


def residual_echo(scene: Scene, far: np.ndarray, echo: np.ndarray) -> np.ndarray:
    """What SpeexDSP or WebRTC's AEC3 leaves. Both sounds have unit power."""
    if scene.chance(0.75):
        tail_ms = int(scene.rng.choice([64, 128, 256]))
        out = speex(LEVEL * far, LEVEL * echo, RATE, scene.chance(0.8), tail_ms)
    else:
        canceller = pywebrtc_audio.EchoCanceller(RATE)
        out = np.ravel([canceller.process(*blocks) for blocks in zip(_blocks(echo), _blocks(far), strict=True)])
    return (out / LEVEL).astype(np.float32)


def noise_suppressed(scene: Scene, parts: np.ndarray) -> np.ndarray:
    """Each of the `parts` gets the gains that WebRTC's noise suppressor gives their sum."""
    suppressor = pywebrtc_audio.NoiseSuppressor(RATE, level=int(scene.rng.integers(4)))
    blocks = _blocks(parts.sum(axis=0) / (parts.sum(axis=0).std() + 1e-9))
    out = np.roll(np.ravel([suppressor.process(block) for block in blocks]), -NOISE_SUPPRESSOR_LATENCY)
    before, after = np.abs(signal.stft([blocks.ravel(), out], nperseg=256)[2])
    gains = np.minimum(after / (before + 1e-12), 1)
    return signal.istft(signal.stft(parts, nperseg=256)[2] * gains)[1][:, : scene.length].astype(np.float32)
