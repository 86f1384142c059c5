"""A loudspeaker, a room and a microphone for the frameworks' tests, on a clock that runs as fast as it can."""

import asyncio
import importlib
from pathlib import Path

import numpy as np
import soxr
from scipy.signal import fftconvolve

from aec import example

SPEAKER_RATE = 24000
AGENT = example.speech("far", rate=SPEAKER_RATE)


def pcm(samples):
    return np.round(samples * 32767).astype(np.int16).tobytes()


def agent(*spans_s):
    return {start: AGENT[round(start * SPEAKER_RATE) : round(stop * SPEAKER_RATE)] for start, stop in spans_s}


def user(seconds, start_s=0, stop_s=0, rate=16000):
    near = np.zeros(seconds * rate)
    near[start_s * rate : stop_s * rate] = example.speech("near", stop_s - start_s, rate)
    return near


def import_example(name, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "examples")
    return importlib.import_module(name)


async def settle(loudspeaker):
    """Let the framework's tasks come to rest, however much they have to write."""
    writes = None
    while writes != loudspeaker.writes:
        writes = loudspeaker.writes
        for _ in range(20):
            await asyncio.sleep(0)


class Clock:
    """Takes the place of the `time` module in `modules`. It stands still unless a test moves it."""

    def __init__(self, monkeypatch, *modules):
        self.now_s = self.into_tick_s = 0.0
        for module in modules:
            monkeypatch.setattr(module, "time", self)

    def monotonic(self):
        return self.now_s + self.into_tick_s


class Loudspeaker:
    """A write waits while more than `buffer_s` is unplayed. An `offbeat` one starts between two mic blocks."""

    def __init__(self, buffer_s, tick_s, clock, *, offbeat=False):
        self.capacity, self.tick_s, self.block = buffer_s * SPEAKER_RATE, tick_s, round(tick_s * SPEAKER_RATE)
        self.unplayed, self.moved, self.paused, self.writes = np.zeros(0), asyncio.Event(), False, 0
        self.clock, self.offbeat, self.random = clock, offbeat, np.random.default_rng(0)

    async def write(self, audio):
        self.writes += 1
        if self.offbeat and not len(self.unplayed):
            self.unplayed = np.zeros(self.random.integers(self.block))
            self.clock.into_tick_s = len(self.unplayed) / SPEAKER_RATE
        self.unplayed = np.concatenate([self.unplayed, np.frombuffer(audio, np.int16) / 32768])
        await self.wait_until(self.capacity)

    async def wait_until(self, samples_left):
        while len(self.unplayed) > samples_left:
            self.moved.clear()
            await self.moved.wait()

    def clear(self):
        self.unplayed = np.zeros(0)
        self.moved.set()

    def play(self):
        block, self.unplayed = np.split(self.unplayed, [0 if self.paused else self.block])
        self.moved.set()
        return np.pad(block, (0, self.block - len(block)))


class Air:
    """Each step plays one block, moves the clock, and yields the span of `mic` that has been heard meanwhile."""

    def __init__(self, loudspeaker, near, rate):
        self.loudspeaker, self.rate, self.clock = loudspeaker, rate, loudspeaker.clock
        self.mic = near + 2e-4 * np.random.default_rng(0).standard_normal(len(near))

    def __iter__(self):
        response = example.room(SPEAKER_RATE)
        played, block = self.loudspeaker.block, round(self.loudspeaker.tick_s * self.rate)
        resampler = soxr.ResampleStream(SPEAKER_RATE, self.rate, 1, dtype="float64")
        ringing = np.zeros(played + len(response) - 1)
        arriving = np.zeros(self.rate // 20)  # the devices' delay, longer than what the resampler holds back
        for start in range(0, len(self.mic), block):
            ringing += fftconvolve(self.loudspeaker.play(), response)
            arriving = np.concatenate([arriving, resampler.resample_chunk(ringing[:played])])
            self.clock.now_s, self.clock.into_tick_s, span = start / self.rate, 0, slice(start, start + block)
            self.mic[span] += arriving[:block]
            yield span
            ringing, arriving = np.pad(ringing[played:], (0, played)), arriving[block:]
