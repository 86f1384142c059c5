"""The caller's side of the agent examples: a simulated room, and a record of what the agent made of it."""

import asyncio

import numpy as np

from aec import example

RATE = 16000
SECONDS, CALLER_FROM_S, LEARNING_S = 6, 4, 2
DELAY_S = 0.08


def pcm(samples):
    return np.round(32767 * samples).astype(np.int16).tobytes()


class SimulatedCaller:
    """The agent talks throughout, its echo is as loud as the caller, and the caller joins in at `CALLER_FROM_S`."""

    def __init__(self):
        self.agent_speech = pcm(example.speech("far", SECONDS, RATE))
        self.mic, self.heard, self.voices_s, self.all_heard = np.zeros(0), np.zeros(0), [], asyncio.Event()
        self.talking_s = []
        self._response = np.pad(example.room(RATE), (round(DELAY_S * RATE), 0))
        self._air = 2e-4 * np.random.default_rng(0).standard_normal((SECONDS + 1) * RATE)
        self._air[CALLER_FROM_S * RATE : SECONDS * RATE] += example.speech("near", SECONDS - CALLER_FROM_S, RATE)

    @property
    def seconds(self):
        return len(self.mic) / RATE

    def play(self, samples):
        """Put 16-bit `samples` through the loudspeaker, and return the microphone's PCM for the same time."""
        start, echo = len(self.mic), np.convolve(samples / 32768, self._response)
        self._air[start : start + len(echo)] += echo
        self.mic = self._air[: start + len(samples)]
        return pcm(self.mic[start:])

    def note_heard(self, audio, talking):
        self.heard = np.append(self.heard, np.frombuffer(audio, np.int16) / 32768)
        if talking:
            self.talking_s.append(len(self.heard) / RATE)
        if len(self.heard) >= SECONDS * RATE:
            self.all_heard.set()

    def note_voice(self):
        self.voices_s.append(len(self.heard) / RATE)

    @property
    def removed_db(self):
        span = slice(LEARNING_S * RATE, CALLER_FROM_S * RATE)
        return 20 * np.log10(self.mic[span].std() / self.heard[span].std())

    def __str__(self):
        talking, fired = (f"at {times[0]:.2f} s" if times else "never" for times in (self.talking_s, self.voices_s))
        return (
            f"Echo removed from {LEARNING_S} s to {CALLER_FROM_S} s: {self.removed_db:.0f} dB.\n"
            f"The caller spoke from {CALLER_FROM_S} s. stats.talking said so {talking}, "
            f"and the framework's voice detector {fired}."
        )
