"""What an audio file holds, learned by reading it through: headers cannot be trusted even for the length."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from aec.media.decoder import Decoder
from aec.support.checks import check_range

MIN_RATE, MAX_RATE = 1000, 768000
MAX_CHANNELS = 64
ABSURD = 2.0**32  # some programs write floats on the scale of 32-bit integers; none goes beyond
GLITCH = 256  # times the loud passages' peak: a float sample beyond it is damage
REDUNDANT = 1e-5  # a mix of channels with less of the strongest mix's power holds nothing new
Progress = Callable[[float], None]  # takes the fraction that is done


@dataclass(frozen=True)
class Recording:
    path: Path
    rate: int
    channels: int
    frames: int
    subtype: str  # libsndfile's name for the sample format
    full_scale: float  # 1, unless a float file goes beyond it
    covariance: np.ndarray  # between the channels
    faults: tuple[str, ...]  # a sentence for each kind of damage

    @property
    def seconds(self) -> float:
        return self.frames / self.rate

    def blocks(self) -> Iterator[np.ndarray]:
        """The audio in `(n, channels)` blocks, with full scale at 1 and silence for what is not a sample."""
        with Decoder(self.path) as decoder:
            for block in decoder:
                _mend(block, min(ABSURD, GLITCH * self.full_scale))
                yield block / np.float32(self.full_scale)

    def mono_mix(self) -> np.ndarray:
        """A `(channels, 1)` matrix that adds the channels, so that opposite ones do not cancel."""
        with_loudest = self.covariance[self.covariance.diagonal().argmax()]
        return np.where(with_loudest < 0, -1, 1)[:, None] / self.channels

    def compact_mix(self, max_channels: int) -> np.ndarray:
        """A `(channels, n)` matrix that keeps what differs between the channels: no silence, no copies."""
        powers, mixes = np.linalg.eigh(self.covariance)
        count = int(np.clip(np.sum(powers > REDUNDANT * powers[-1]), 1, max_channels))
        sounding = self.covariance.diagonal() > REDUNDANT * powers[-1]
        if sounding.sum() == count:
            return np.eye(self.channels)[:, sounding]
        principal = mixes[:, ::-1][:, :count]
        return principal * np.where(principal.sum(axis=0) < 0, -1, 1) / np.abs(principal).sum(axis=0)


def examine(path: Path, progress: Progress = lambda _: None) -> Recording:
    """Read `path` through.

    Raises:
        OSError, ValueError: It is missing, empty, not audio or past a limit. The message names it.
    """
    with Decoder(path) as decoder:
        file = decoder.file
        rate, channels, subtype, claimed = file.samplerate, file.channels, file.subtype, file.frames
        check_range(f"The sample rate of {path}", rate, MIN_RATE, MAX_RATE)
        check_range(f"The number of channels in {path}", channels, 1, MAX_CHANNELS)
        frames, invalid, peaks, covariance = 0, 0, [], np.zeros((channels, channels))
        for block in decoder:
            frames += len(block)
            invalid += _mend(block, ABSURD)
            centred = np.array(block.T, np.float64, order="C")
            peaks.append(_sustained_peak(centred))
            np.clip(centred, -GLITCH * peaks[-1], GLITCH * peaks[-1], out=centred)
            centred -= centred.mean(axis=1, keepdims=True)
            covariance += centred @ centred.T
            progress(frames / max(frames, claimed))
    if not frames:
        raise ValueError(f"{path} holds no audio, only a header. Record or copy it again.")
    faults = []
    if decoder.damaged:
        faults.append(f"{path} is damaged or cut short. The {frames / rate:.1f} s that can be read were used.")
    if invalid:
        faults.append(f"{path} holds {invalid} samples that are NaN or out of range. They count as silence.")
    # A power of two, so that scaling loses nothing.
    full_scale = 2.0 ** np.ceil(np.log2(max(1, *peaks))) if is_float(subtype) else 1.0
    return Recording(path, rate, channels, frames, subtype, float(full_scale), covariance, tuple(faults))


def is_float(subtype: str) -> bool:
    return subtype in ("FLOAT", "DOUBLE")


def _sustained_peak(samples: np.ndarray) -> float:
    """The level that one sample in a hundred exceeds, so that lone glitches do not count."""
    some = np.abs(samples[:, ::7]).max(axis=0)
    rank = len(some) * 99 // 100
    return float(np.partition(some, rank)[rank])


def _mend(block: np.ndarray, limit: float) -> int:
    """Silence what is NaN or beyond `limit`, and count it."""
    invalid = ~(np.abs(block) <= limit)
    block[invalid] = 0
    return int(np.count_nonzero(invalid))
