"""Streaming one track through a linear canceller for each speaker who is heard in it, and then the post-filter."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aec.canceller.api import AlignedCanceller
from aec.config import Config
from aec.media.reader import ResamplingReader
from aec.offline.tracks.bands import FRAME_RATE, Stft
from aec.offline.tracks.links import Link, crosses_a_room
from aec.offline.tracks.ownership import Ownership
from aec.offline.tracks.postfilter import Gains, Postfilter
from aec.offline.tracks.reference import MaskedReader
from aec.offline.verdict.judge import Judge

BLOCK = 4 * FRAME_RATE  # hops
PAST_BLOCKS = 3  # that the post-filter sees, beside the present one and the next
MAX_CANCELLERS = 5  # for the loudest links. The post-filter alone takes the rest
DELAY_S = 0.15  # by which a reference is put before its bleed
MAX_DELAY_MS = 375  # that the canceller searches
WARM_UP_S, WARM_UP_CHOICES = 5, 20  # its length, and how many of a link's first segments it may start at
SLACK_S = 0.1  # by which the lag may move before the reference follows; the canceller follows by itself until then


class Block(NamedTuple):
    """`BLOCK` hops of each signal, and one more hop on each side."""

    references: np.ndarray
    mic: np.ndarray
    error: np.ndarray


class LinkCanceller:
    """The canceller for one link."""

    def __init__(self, ownership: Ownership, link: Link, config: Config) -> None:
        source, target = (ownership.tracks[number].recording for number in (link.source, link.target))
        self._link, self._rate = link, target.rate
        self._shift = 0
        self._reference = MaskedReader(source, ownership.masks[link.source], target.rate)
        config = replace(config, denoise=False, gain_control=False, high_pass=False)
        config = replace(config, delay_ms=None, max_delay_ms=MAX_DELAY_MS)
        self._canceller = AlignedCanceller(target.rate, config, mic_channels=target.channels)
        self.latency = self._canceller.latency_samples

    def warm_up(self, track: ResamplingReader) -> None:
        """Learn the path where the source first talks alone, as its first words may be over someone else's."""
        early = np.sort(self._link.evidence)[:WARM_UP_CHOICES]
        counts = np.searchsorted(early, early + WARM_UP_S * FRAME_RATE) - np.arange(len(early))
        start = round(early[counts.argmax()] * self._rate / FRAME_RATE)
        mic = track.read(start, WARM_UP_S * self._rate)
        self._shift = self._lag(start, len(mic))
        self.process(mic, start)
        drift = 1e-6 * self._canceller.stats.drift_ppm
        self._canceller.process(mic=np.zeros_like(mic[: self._rate]), far=np.zeros(self._rate, np.float32))
        # Going back in time also undoes the drift, so move the reference to where the filter expects it.
        self._shift -= round(drift * (start + len(mic) + self._rate))

    def process(self, mic: np.ndarray, start: int) -> np.ndarray:
        """The error, `latency` samples late, for the samples `mic` that begin at `start`."""
        lag = self._lag(start, len(mic))
        if abs(lag - self._shift) > SLACK_S * self._rate:
            self._shift = lag
        reference = self._reference.read(start - self._shift + round(DELAY_S * self._rate), len(mic))
        return self._canceller.process(mic=mic, far=reference)

    def aligned_reference(self, start: int, count: int) -> np.ndarray:
        """As it sounds in the track."""
        return self._reference.read(start - self._lag(start, count), count)

    def _lag(self, start: int, count: int) -> int:
        frame = self._rate / FRAME_RATE
        return round(frame * float(self._link.lag_at(np.array((start + count / 2) / frame))))


class TrackCleaner:
    """Once `blocks` is exhausted, `judge` has seen the whole track."""

    def __init__(self, ownership: Ownership, number: int, config: Config) -> None:
        self._ownership, self._config = ownership, config
        self._recording = recording = ownership.tracks[number].recording
        self._links = ownership.heard_in(number)
        self._stft = Stft(recording.rate)
        self._size = BLOCK * self._stft.hop
        self._random = np.random.default_rng(number)
        # The judge has only the cancellers' references, so to it the loss of any further speaker would look like harm.
        self.judge = Judge(recording.rate, denoised=len(self._links) > MAX_CANCELLERS)
        self.changes = bool(self._links) or _finishes(config)

    def blocks(self) -> Iterator[np.ndarray]:
        """All of the track, in blocks whose lengths depend only on its rate, its length and the settings."""
        starts = range(0, self._recording.frames, self._size)
        track = self._reader()
        blocks = self._cleaned(starts) if self._links else (track.read(start, self._size) for start in starts)
        trimmed = (block[: self._recording.frames - start] for start, block in zip(starts, blocks, strict=True))
        return self._finished(trimmed) if _finishes(self._config) else trimmed

    def _cleaned(self, starts: range) -> Iterator[np.ndarray]:
        stft, hop = self._stft, self._stft.hop
        depth_db = self._config.max_suppression_db if self._config.suppress else 0
        postfilter = Postfilter(
            list(map(self._ownership.level_db, self._links)), 0 if depth_db is None else 10 ** (-depth_db / 20)
        )
        chains = [self._cancelled(replace(self._config, suppress=False)), *self._suppressed()]
        analysed = ((each[0], [stft.analyse(block.error) for block in each]) for each in zip(*chains, strict=True))
        measured = ((*each, np.stack([stft.powers(spectra) for spectra in each[1]], axis=1)) for each in analysed)
        seen: deque[np.ndarray] = deque(maxlen=PAST_BLOCKS + 1)
        for start, (present, following) in zip(starts, itertools.pairwise(measured), strict=False):
            block, spectra, powers = present
            seen.append(powers[:-1])
            past, count = (len(seen) - 1) * BLOCK, min(self._size, self._recording.frames - start)
            frames = np.arange(-past, min(2 * BLOCK, (self._recording.frames - start) // hop + 1))
            times = (start + hop * frames) * FRAME_RATE / self._recording.rate
            bleeds_db = [self._ownership.bleed_db(link, times) for link in self._links]
            results = postfilter.gains(bleeds_db, *np.concatenate([*seen, following[2]])[: len(frames)].swapaxes(0, 1))
            gains = Gains(*(each[np.minimum(past + np.arange(BLOCK + 1), len(each) - 1)] for each in results))
            kept = spectra[0] * stft.per_bin(gains.error) + spectra[-1] * stft.per_bin(gains.suppressed)
            out = stft.synthesise(kept + self._noise(gains.comfort_noise))
            self.judge.add(block.references[hop:][:count], block.mic[hop:][:count], out[:count])
            yield out

    def _suppressed(self) -> list[Iterator[Block]]:
        """A loudspeaker distorts. While the speaker talks over one, the suppressor does better than a Wiener filter."""
        config = self._config
        if not config.suppress or all(crosses_a_room(link, self._ownership.links) for link in self._links):
            return []
        if config.max_suppression_db is not None:
            config = replace(config, max_suppression_db=config.max_suppression_db / len(self._links[:MAX_CANCELLERS]))
        return [self._cancelled(config)]

    def _reader(self) -> ResamplingReader:
        return ResamplingReader(self._recording, self._recording.rate, history_s=1)

    def _cancelled(self, config: Config) -> Iterator[Block]:
        """Endless. The cancellers are in series, so each hears the track later by the latency of those before it."""
        cancellers = [LinkCanceller(self._ownership, link, config) for link in self._links[:MAX_CANCELLERS]]
        track = self._reader()
        for canceller in cancellers:
            canceller.warm_up(track)
        overlap, latency = 2 * self._stft.hop, sum(canceller.latency for canceller in cancellers)

        def process(start: int, count: int) -> Block:
            """The error from `start` on, which takes the track from `latency` samples further on."""
            mic = track.read(start, count + latency)
            references = [canceller.aligned_reference(start, count) for canceller in cancellers]
            error, position = mic[latency:], start + latency
            for canceller in cancellers:
                error = canceller.process(error, position)
                position -= canceller.latency
            return Block(np.hstack(references), mic[:count], error)

        block = process(-self._stft.hop - latency, overlap + latency)
        for start in itertools.count(self._stft.hop, self._size):
            parts = zip(block, process(start, self._size), strict=True)
            yield (block := Block(*(np.concatenate([earlier[-overlap:], new]) for earlier, new in parts)))

    def _noise(self, powers: np.ndarray) -> np.ndarray:
        """Spectra of noise with these band powers. Overlap-add halves the power of frames that are unrelated."""
        amplitudes = self._stft.per_bin(self._stft.hop * np.sqrt(2 * powers / np.maximum(self._stft.bins, 1)))
        parts = self._random.random((len(powers), self._recording.channels, 2 * amplitudes.shape[2]), np.float32)
        return amplitudes * ((parts - 0.5) * 6**0.5).view(np.complex64)

    def _finished(self, blocks: Iterator[np.ndarray]) -> Iterator[np.ndarray]:
        """Through the canceller's denoiser and gain control, with a silent far end."""
        channels = self._recording.channels
        canceller = AlignedCanceller(self._recording.rate, self._config, mic_channels=channels)
        surplus = canceller.latency_samples
        for block in itertools.chain(blocks, [np.zeros((surplus, channels), np.float32)]):
            yield canceller.process(mic=block, far=np.zeros(len(block), np.float32))[surplus:]
            surplus = max(0, surplus - len(block))


def _finishes(config: Config) -> bool:
    return config.denoise or config.gain_control
