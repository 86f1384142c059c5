"""Aligning and cancelling arrays, as `aec process` does files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from aec.config import Config
from aec.media.decoding.events import BLOCK_SAMPLES, AudioFormat
from aec.media.recording import Recording
from aec.media.source import Source
from aec.offline.cascade import Cascade
from aec.offline.derived import derive
from aec.offline.planning import planned


def cancel_aligned(far: np.ndarray, mic: np.ndarray, sample_rate: int, config: Config) -> np.ndarray:
    """`mic` without the echo of `far`. Both are float32 `(n, channels)`, of any two lengths."""
    out, done = np.empty(mic.shape, np.float32), 0
    if not len(mic):
        return out
    played = _recording("far", far if len(far) else np.zeros((1, far.shape[1]), np.float32), sample_rate)
    heard = _recording("mic", mic, sample_rate)
    with planned(played, heard, config) as plan:
        for chunk in Cascade(plan.passes, heard, config).chunks():
            out[done : done + len(chunk.out)] = chunk.out
            done += len(chunk.out)
    return out


def _recording(name: str, samples: np.ndarray, rate: int) -> Recording:
    frames, channels = samples.shape
    parts = np.array_split(samples, -(-samples.size // BLOCK_SAMPLES))

    def blocks() -> Iterator[np.ndarray]:
        return (np.nan_to_num(part, posinf=0, neginf=0) for part in parts)

    centred = (block - block.mean(axis=0, dtype=float) for block in blocks())
    described = Recording(
        source=Source(Path(name)),
        parts=[],
        tracks=1,
        form=AudioFormat(rate, channels, "FLOAT"),
        picked=tuple(range(channels)),
        frames=frames,
        full_scale=1,
        covariance=np.sum([block.T @ block for block in centred], axis=0),
        timestamp_offsets=[],
        warnings=(),
    )
    return derive(described, blocks)
