"""What an audio file holds, learned by reading it through: headers cannot be trusted even for the length."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from aec.media.atomic import same_file
from aec.media.decoding.decoder import Decoder, FormatChangeError, open_first, parts_of
from aec.media.decoding.events import AudioFormat
from aec.media.source import Source, as_source
from aec.media.structure.parts import Part
from aec.support.checks import check_range
from aec.support.notice import Notice

MIN_RATE, MAX_RATE = 1000, 768000
MAX_CHANNELS = 64
MAX_FLOAT = 2.0**32  # some programs write floats on the scale of 32-bit integers; none goes beyond
GLITCH = 256  # times the loud passages' peak: a float sample beyond it is damage
Progress = Callable[[float], None]  # takes the fraction that is done


@dataclass(frozen=True)
class Recording:
    """Some or all channels of one audio track."""

    source: Source
    parts: list[Part]
    tracks: int  # in the file
    form: AudioFormat  # of the whole track
    picked: tuple[int, ...]  # of its channels
    frames: int
    full_scale: float  # 1, unless a float file goes beyond it
    covariance: np.ndarray  # between the picked channels
    timestamp_offsets: list[tuple[float, float]]  # as in `Decoder`
    notices: tuple[Notice, ...]  # one for each kind of damage

    def __str__(self) -> str:
        """The file, after the track and the channels if it has others."""
        return " of ".join(filter(None, [self.place, str(self.source)]))

    @property
    def place(self) -> str:
        """Where in its file it is, counted from 1. Empty if it is all there is."""
        numbers = ", ".join(str(channel + 1) for channel in self.picked)
        channels = f"channel{'s' * (self.channels > 1)} {numbers}" * (self.channels < self.form.channels)
        return " of ".join(filter(None, [channels, f"track {self.source.track + 1}" * (self.tracks > 1)]))

    @property
    def rate(self) -> int:
        return self.form.rate

    @property
    def channels(self) -> int:
        return len(self.picked)

    @property
    def seconds(self) -> float:
        return self.frames / self.rate

    def pick(self, channels: Sequence[int]) -> "Recording":
        """Only these of its channels."""
        picked = tuple(self.picked[channel] for channel in channels)
        return replace(self, picked=picked, covariance=self.covariance[np.ix_(channels, channels)])

    def blocks(self) -> Iterator[np.ndarray]:
        """The audio in `(n, channels)` blocks, with full scale at 1 and silence for what is not a sample."""
        whole, frames = self.picked == tuple(range(self.form.channels)), 0
        for block in Decoder(self.source, self.parts, self.form):
            _zero_invalid(block, min(MAX_FLOAT, GLITCH * self.full_scale))
            picked = block if whole else block[:, self.picked]
            frames += len(block)
            yield picked if self.full_scale == 1 else picked / np.float32(self.full_scale)
        if frames < self.frames:
            raise ValueError(f"{self.source} no longer holds all that it did. Check it and its disk, and run again.")

    def mono_mix(self) -> np.ndarray:
        return mono_mix(self.covariance)

    def is_beside(self, other: "Recording") -> bool:
        """Whether it is another part of the same file."""
        overlaps = self.source.track == other.source.track and set(self.picked) & set(other.picked)
        return same_file(self.source.path, other.source.path) and not overlaps


def mono_mix(covariance: np.ndarray) -> np.ndarray:
    """A `(channels, 1)` matrix that adds the channels, so that opposite ones do not cancel."""
    return np.where(covariance[covariance.diagonal().argmax()] < 0, -1, 1)[:, None] / len(covariance)


def probe(file: Path | Source, progress: Progress = lambda _: None) -> Recording:
    """Read one track through: unless `file` says otherwise, the first.

    Raises:
        OSError, ValueError: It is missing, empty, not audio or past a limit. The message names it.
    """
    source = as_source(file)
    parts = parts_of(source)
    with open_first(source, parts) as reader:
        form, tracks, claimed_s = reader.form, reader.tracks, reader.seconds
    if source.track >= tracks:
        raise ValueError(f"{source} has only one audio track, so there is no track {source.track + 1}.")
    while True:
        try:
            return _read_through(source, parts, tracks, form, lambda done_s: progress(done_s / max(done_s, claimed_s)))
        except FormatChangeError as change:
            form = change.form


def _read_through(
    source: Source, parts: list[Part], tracks: int, form: AudioFormat, done_s: Callable[[float], None]
) -> Recording:
    check_range(f"The sample rate of {source}", form.rate, MIN_RATE, MAX_RATE)
    check_range(f"The number of channels in {source}", form.channels, 1, MAX_CHANNELS)
    decoder = Decoder(source, parts, form)
    frames, invalid, peaks, covariance = 0, 0, [], np.zeros((form.channels, form.channels))
    for block in filter(len, decoder):
        frames += len(block)
        invalid += _zero_invalid(block, MAX_FLOAT)
        centred = np.ascontiguousarray(block.T)
        peaks.append(_sustained_peak(centred))
        centred.clip(-GLITCH * peaks[-1], GLITCH * peaks[-1], out=centred)
        centred -= centred.mean(axis=1, keepdims=True)
        covariance += centred @ centred.T
        done_s(frames / form.rate)
    if not frames:
        raise ValueError(f"{source} holds no audio, only a header. Record or copy it again.")
    notices = decoder.notices()
    if invalid:
        text = f"{source} holds {invalid} samples that are NaN or out of range. They count as silence."
        notices.append(Notice("invalid_samples", text))
    # A power of two, so that scaling loses nothing.
    full_scale = float(2.0 ** np.ceil(np.log2(max(1, *peaks)))) if is_float(form.subtype) else 1.0
    picked = tuple(range(form.channels))
    return Recording(
        source, parts, tracks, form, picked, frames, full_scale, covariance, decoder.timestamp_offsets, tuple(notices)
    )


def is_float(subtype: str) -> bool:
    return subtype in ("FLOAT", "DOUBLE")


def _sustained_peak(samples: np.ndarray) -> float:
    """The level that one sample in a hundred exceeds, so that lone glitches do not count."""
    some = np.abs(samples[:, ::7]).max(axis=0)
    rank = len(some) * 99 // 100
    return float(np.partition(some, rank)[rank])


def _zero_invalid(block: np.ndarray, limit: float) -> int:
    """Silence what is NaN or beyond `limit`, and count it."""
    if not block.size or (block.max() <= limit and block.min() >= -limit):
        return 0
    invalid = ~(np.abs(block) <= limit)
    block[invalid] = 0
    return int(np.count_nonzero(invalid))
