"""The track of a video that players play: the far end plus the new microphone. And which old tracks that replaces."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import soxr

from aec.media.encoding.coding import AMPLE_BIT_RATE, Coding, coding_of
from aec.media.encoding.limiter import Limiter
from aec.media.reader import ResamplingReader
from aec.media.recording import Recording, probe

CEILING = 0.84  # a lossy codec's peaks overshoot by up to this much
COMPARED_RATE = 4000  # codecs are most exact in the bass
UNEXPLAINED = 0.05  # the share of a second's power that may be a codec's noise
SILENT = 10 ** (-55 / 10)  # a power
OFTEN = 0.05  # of the seconds with sound


class Mixer:
    """At the higher of the two rates. Levels stay as they are, but for peaks that would clip."""

    def __init__(self, far: Recording, mic: Recording, mic_coding: Coding) -> None:
        playable = far.channels <= 2 or coding_of(far, far.channels).speakers  # other channels are added up
        channels = max(far.channels if playable else 1, 2 if mic_coding.channels == 2 else 1)
        rate, scale = max(far.rate, mic.rate), max(far.full_scale, mic.full_scale)
        self.coding = coding_of(far, channels)._replace(rate=rate)
        if bit_rate := self.coding.channel_bit_rate:  # a silent far end has next to no bits
            bit_rate = max(bit_rate, mic_coding.channel_bit_rate or AMPLE_BIT_RATE)
            self.coding = self.coding._replace(channel_bit_rate=bit_rate)
        spread = np.eye(channels) if far.channels == channels else far.mono_mix() * np.ones(channels)
        self._far = ResamplingReader(far, rate, spread * far.full_scale / scale)
        front = np.eye(2, channels)
        if mic_coding.channels != 2:
            mono = mic.mono_mix() if mic_coding.channels > 1 else np.ones((1, 1))
            front = mono * front.sum(axis=0)
        self._mic_mix = (front * mic.full_scale / scale).astype(np.float32)
        self._resampler = soxr.ResampleStream(mic.rate, rate, channels) if rate != mic.rate else None
        self._limiter, self._position = Limiter(rate, channels, CEILING), 0

    def mix(self, mic: np.ndarray) -> np.ndarray:
        """For the next block of the microphone."""
        spread = mic @ self._mic_mix
        return self._add_far(self._resampler.resample_chunk(spread) if self._resampler else spread)

    def rest(self) -> Iterator[np.ndarray]:
        """When the microphone has ended. The far end may go on."""
        silence = np.zeros((self.coding.rate, self.coding.channels), np.float32)
        if self._resampler:
            yield self._add_far(self._resampler.resample_chunk(silence[:0], last=True))
        while self._position < self._far.frames:
            yield self._add_far(silence[: self._far.frames - self._position])
        yield self._limiter(silence[:0], last=True)

    def _add_far(self, mic: np.ndarray) -> np.ndarray:
        self._position += len(mic)
        return self._limiter(mic + self._far.read(self._position - len(mic), len(mic)))


class Content(NamedTuple):
    """Of a track that holds the microphone."""

    far: bool
    more: bool  # than the two ends


def tracks_with(mic: Recording, far: Recording | None) -> dict[int, Content]:
    """The tracks of its file that hold `mic`, but for those that are just one of the ends."""
    ends, found = [end for end in (far, mic) if end], {}
    for track in set(range(mic.tracks)) - {end.source.track for end in ends if end.channels == end.form.channels}:
        with contextlib.suppress(ValueError):  # it cannot be decoded
            if content := _content(probe(replace(mic.source, track=track)), ends):
                found[track] = content
    return found


def _content(track: Recording, ends: list[Recording]) -> Content | None:
    """Each second is fitted by itself, by least squares, as a fader may move."""
    readers, powers = [ResamplingReader(each, COMPARED_RATE) for each in (track, *ends)], []
    for start in range(0, readers[0].frames, COMPARED_RATE):
        sound, *far, mic = (reader.read(start, COMPARED_RATE).astype(float) for reader in readers)
        powers.append([_unexplained(sound, terms) for terms in ([], far, [mic], [*far, mic])])
    whole, without_far, without_mic, without_both = np.reshape(powers, (-1, 4)).T
    noise = SILENT + UNEXPLAINED * whole

    def is_needed(unexplained: np.ndarray) -> bool:
        return bool(np.sum(unexplained > 2 * without_both + noise) > OFTEN * np.sum(whole > SILENT))

    return Content(is_needed(without_mic), bool((without_both > noise).any())) if is_needed(without_far) else None


def _unexplained(sound: np.ndarray, terms: list[np.ndarray]) -> float:
    if terms:
        sound = sound - (basis := np.hstack(terms)) @ np.linalg.lstsq(basis, sound, rcond=None)[0]
    return float(np.square(sound).mean(axis=0).max())
