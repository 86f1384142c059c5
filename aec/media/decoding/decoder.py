"""Decoding all parts of a file from its start to its end, a block at a time, at one rate and channel count."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from aec.media.decoding.events import (
    BLOCK_SAMPLES,
    AudioFormat,
    DecodeWarning,
    Events,
    Frame,
    Silence,
    TimestampOffset,
    UnreadableError,
)
from aec.media.decoding.sndfile import RAW, SndfileReader
from aec.media.source import RAW_SUFFIXES, Source
from aec.media.structure.parts import Part, find_parts, has_signature
from aec.support.notice import Notice

if TYPE_CHECKING:
    from aec.media.decoding.ffmpeg import FfmpegReader

SAME_PLACE_S = 1  # warnings this close together count as one
MAX_NAMED_PLACES = 3


class FormatChangeError(Exception):
    """A later stretch has a higher rate or more channels. Decode again, in `form`."""

    def __init__(self, form: AudioFormat) -> None:
        self.form = form


def parts_of(source: Source) -> list[Part]:
    source.require_content()
    named_raw = source.path.suffix.lower() in RAW_SUFFIXES
    with source.path.open("rb") as file:
        if not (named_raw or (source.alias and source.raw and not source.path.suffix)) or has_signature(file):
            return find_parts(file)
    if not source.raw:
        raise ValueError(f"{source} is raw PCM, which does not state its sample rate. Give it with --rate.")
    return [Part(RAW, 0, source.path.stat().st_size)]


def open_first(source: Source, parts: list[Part]) -> "SndfileReader | FfmpegReader":
    """A reader for the first part that has one, to learn what the file holds."""
    reasons = []
    for part in parts:
        try:
            return _open(source, part)
        except UnreadableError as error:
            reasons.append(error)
    remedy = "If it is raw PCM, give --rate." if source.alias else "Check that it plays, and that it is no playlist."
    raise ValueError(f"{source} cannot be read as audio: {reasons[0]}. {remedy}")


class Decoder:
    """Iterating gives `(n, channels)` blocks of float32 in `form`.

    Attributes:
        timestamp_offsets: Pairs of a time in the sound and how far the file's clock is then ahead, in seconds.
    """

    def __init__(self, source: Source, parts: list[Part], form: AudioFormat) -> None:
        self._source, self._parts, self._form = source, parts, form
        self._elapsed_s = 0.0
        self._warnings: dict[DecodeWarning, list[float]] = defaultdict(list)
        self.timestamp_offsets = [(0.0, 0.0)]

    def __iter__(self) -> Iterator[np.ndarray]:
        form = self._form
        for (rate, channels), sounds in itertools.groupby(self._sounds(), lambda s: (s.rate, s.samples.shape[1])):
            # Opus is always decoded at 48 kHz, whatever it holds.
            if channels > form.channels or (rate > form.rate and not (form.subtype == "OPUS" and rate == 48000)):
                raise FormatChangeError(AudioFormat(max(rate, form.rate), max(channels, form.channels), form.subtype))
            for block in resampled(_gathered(sounds), rate, form.rate, channels):
                if channels < form.channels:  # mono is in every channel
                    block = np.pad(
                        block, ((0, 0), (0, form.channels - channels)), "edge" if channels == 1 else "constant"
                    )
                yield block

    def notices(self) -> list[Notice]:
        """One for each kind of damage that has been met."""
        # What goes wrong in the last moments is a cut, and a cut before them is damage.
        broken = self._warnings[DecodeWarning.DAMAGED]
        early = [time for time in broken if time < self._elapsed_s - SAME_PLACE_S]
        places = self._warnings | {
            DecodeWarning.DAMAGED: early,
            DecodeWarning.CUT_SHORT: [self._elapsed_s] * (len(early) < len(broken)),
        }
        return [
            Notice(warning.name.lower(), warning.value.format(name=self._source, times=_listed(times)))
            for warning, times in places.items()
            if times
        ]

    def _sounds(self) -> Iterator[Frame]:
        rate, channels, _ = self._form
        for event in itertools.chain.from_iterable(_events(self._source, part) for part in self._parts):
            if isinstance(event, Frame):
                rate, channels = event.rate, event.samples.shape[1]
                self._elapsed_s += len(event.samples) / rate
                yield event
            elif isinstance(event, Silence):
                frames, step = round(event.seconds * rate), BLOCK_SAMPLES // channels
                self._elapsed_s += frames / rate
                for done in range(0, frames, step):
                    yield Frame(np.zeros((min(step, frames - done), channels), np.float32), rate)
            elif isinstance(event, TimestampOffset):
                self.timestamp_offsets.append((self._elapsed_s, event.seconds))
            else:
                times = self._warnings[DecodeWarning.DAMAGED if event is DecodeWarning.CUT_SHORT else event]
                if not times or self._elapsed_s - times[-1] > SAME_PLACE_S:
                    times.append(self._elapsed_s)


def resampled(blocks: Iterator[np.ndarray], rate: float, new_rate: int, channels: int) -> Iterator[np.ndarray]:
    if rate == new_rate:
        yield from blocks
        return
    import soxr

    resampler = soxr.ResampleStream(rate, new_rate, channels)
    step = int(2 * BLOCK_SAMPLES * rate / new_rate)  # bounds what is made at a time
    for block in blocks:
        for start in range(0, len(block), step):
            yield resampler.resample_chunk(block[start : start + step])
    yield resampler.resample_chunk(np.zeros((0, channels), np.float32), last=True)


def _open(source: Source, part: Part) -> "SndfileReader | FfmpegReader":
    if part.format in ("chunks", "flac", RAW, ""):
        with contextlib.suppress(UnreadableError):
            return SndfileReader(source, part)
    return _open_with_ffmpeg(source, part)


def _open_with_ffmpeg(source: Source, part: Part) -> "FfmpegReader":
    from aec.media.decoding.ffmpeg import FfmpegReader

    return FfmpegReader(source, part)


def _events(source: Source, part: Part) -> Events:
    frames = 0
    try:
        with _open(source, part) as reader:
            for event in reader.events():
                frames += len(event.samples) if isinstance(event, Frame) else 0
                yield event
                if event is DecodeWarning.CUT_SHORT and part.format == "flac" and isinstance(reader, SndfileReader):
                    yield from _rest_of_flac(source, part, frames)
    except UnreadableError:
        yield DecodeWarning.CUT_SHORT


def _rest_of_flac(source: Source, part: Part, skipped: int) -> Events:
    """libsndfile gives up at the first damaged frame, and FFmpeg goes on."""
    with _open_with_ffmpeg(source, part) as reader:
        for event in reader.events():
            if isinstance(event, Frame):
                yield event._replace(samples=event.samples[skipped:])
                skipped = max(0, skipped - len(event.samples))
            elif isinstance(event, Silence):
                frames = round(event.seconds * reader.form.rate)
                yield Silence(max(0, frames - skipped) / reader.form.rate)
                skipped = max(0, skipped - frames)
            elif not skipped:
                yield event


def _gathered(sounds: Iterator[Frame]) -> Iterator[np.ndarray]:
    """A codec's frames are too short to work on one by one."""
    held, count = [], 0
    for samples, _ in sounds:
        held.append(samples)
        count += samples.size
        if 2 * count >= BLOCK_SAMPLES:
            yield samples if len(held) == 1 else np.concatenate(held)
            held, count = [], 0
    if count:
        yield np.concatenate(held)


def _listed(times: list[float]) -> str:
    named = ", ".join(f"{time:.1f} s" for time in times[:MAX_NAMED_PLACES])
    return named + (f" and {len(times) - MAX_NAMED_PLACES} more places" if len(times) > MAX_NAMED_PLACES else "")
