"""Whether `aec tracks` keeps every voice and tells the truth, on random conversations whose truth is known.

    python benchmarks/podcasts.py --first 2000 --count 120

Each seed combines a room, a call or both with leaning, gates, music, gains, offsets, clocks, rates and gaps.
"""

import argparse
import collections
import contextlib
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import oaconvolve, stft

import aec
from aec import example

RATE = 16000
SPEEDS = 1, 1, 1.25, 0.8  # of the two shipped voices, to make four people
SETTINGS = "room", "room", "call", "room and call"
SOUND_M_PER_S = 343
HARM_DB = 1.5  # of a speaker's energy, cell by cell
GONE_DB, INAUDIBLE_DB = 15, -40  # others must be this much weaker than they were, or than the track's own speaker


class Track(NamedTuple):
    own: np.ndarray
    others: np.ndarray
    talks: np.ndarray  # when its speaker does
    rate: int


class Outcome(NamedTuple):
    """Of one track."""

    verdict: str
    lost_db: float  # of its speaker
    down_db: float  # the others, where its speaker is silent
    left_db: float  # what remains there, against its speaker

    @property
    def harmed(self) -> bool:
        return self.lost_db > HARM_DB

    @property
    def gone(self) -> bool:
        return self.down_db >= GONE_DB or self.left_db <= INAUDIBLE_DB

    @property
    def overstated(self) -> bool:
        return self.verdict in ("clean", "no_echo") and (self.harmed or not self.gone)


def voice(person: int, random: np.random.Generator) -> np.ndarray:
    samples = example.speech("near" if person % 2 else "far")
    return soxr.resample(np.roll(samples, random.integers(len(samples))), RATE * SPEEDS[person], RATE)


def music(count: int, random: np.random.Generator) -> np.ndarray:
    """Plucked chords, at the level of speech."""
    time = np.arange(RATE // 4) / RATE
    pitches = 110 * 2 ** (random.integers(30, size=(count // len(time) + 1, 3, 1)) / 12)
    notes = sum(np.sin(2 * np.pi * overtone * pitches * time) / overtone for overtone in range(1, 7))
    samples = (np.sum(notes, axis=1) * np.exp(-8 * time)).ravel()[:count]
    return example.SPEECH_RMS * samples / samples.std()


@dataclass
class Conversation:
    """`traits` names what was drawn."""

    seed: int
    traits: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._random = random = np.random.default_rng(self.seed)
        people, setting = random.choice([2, 2, 3, 4]), str(random.choice(SETTINGS))
        self.traits.append(setting)
        self._talks = self._turns(people)
        self._time = np.arange(self._talks.shape[1]) / RATE
        speech = [self._said(person) for person in range(people)]
        together = {"room": people, "call": 0, "room and call": max(2, people - 1)}[setting]
        own, others = self._room(speech[:together]) if together else ([], [])
        own += speech[together:]
        others += [np.zeros_like(each) for each in speech[together:]]
        for listener in range(people):
            if listener == 0 or random.random() < 0.5:  # on a loudspeaker
                afar = [each for each in range(people) if each != listener and max(each, listener) >= together]
                others[listener] += self._loudspeaker(sum((self._network(own[each]) for each in afar), 0 * own[0]))
        gated, apart = self._drawn("gates", 0.15), self._drawn("own recorders", 0.5)
        self.tracks = [self._recorded(*each, gated, apart) for each in zip(own, others, self._talks, strict=True)]
        if self._drawn("music", 0.25):
            self._add_intro()

    def _drawn(self, trait: str, chance: float) -> bool:
        if drawn := self._random.random() < chance:
            self.traits.append(trait)
        return drawn

    def _level(self, low_db: float, high_db: float) -> float:
        return 10 ** (self._random.uniform(low_db, high_db) / 20)

    def _turns(self, people: int) -> np.ndarray:
        """Two each, and in half of them someone says a few words."""
        random, talks, at_s = self._random, np.zeros((people, 12 * people * RATE), bool), 0.5
        for person in [*range(people), *random.permutation(people)]:
            end_s = at_s + random.uniform(3, 5)
            talks[person, round(at_s * RATE) : round(end_s * RATE)] = True
            if random.random() < 0.5:
                other = (person + random.integers(1, people)) % people
                talks[other, round(random.uniform(at_s, end_s - 1) * RATE) :][:RATE] = True
            at_s = end_s + random.uniform(0.1, 0.8)
        return talks[:, : round((at_s + 1) * RATE)]

    def _said(self, person: int) -> np.ndarray:
        talks, said = self._talks[person], np.zeros(len(self._time))
        said[talks] = voice(person, self._random)[: talks.sum()]
        return said * uniform_filter1d(talks * 1.0, RATE // 100) * self._level(-3, 3)

    def _tail(self, ring_ms: float) -> np.ndarray:
        tail = example.room(RATE, ring_ms=ring_ms, seed=self._random.integers(1 << 30))
        tail[0] = 0
        return tail / np.linalg.norm(tail)

    def _room(self, speech: list[np.ndarray]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Round a table. Direct sound falls with distance, and the reverberation is the same everywhere."""
        random, count = self._random, len(speech)
        seats = random.uniform(0.4, 1) * np.exp(2j * np.pi * (np.arange(count) + random.random(count) / 3) / count)
        nearest = np.abs(seats - np.roll(seats, 1)).min()
        close = nearest * (self._level(-5, -3) if self._drawn("lavaliers", 0.15) else self._level(-20, -9))
        dry = self._drawn("dry", 0.3)
        reverberant, ring_ms = self._level(-12, -6) if dry else self._level(-3, 2), random.uniform(150, 450)
        leaning = self._drawn("leaning", 0.3)

        def heard(said: np.ndarray, metres: float) -> np.ndarray:
            response = reverberant / nearest * self._tail(ring_ms)
            response[0] = 1 / metres
            return (
                close * oaconvolve(said, np.r_[np.zeros(round(RATE * metres / SOUND_M_PER_S)), response])[: len(said)]
            )

        own = [heard(said, close) for said in speech]
        if leaning:  # until the next microphone hears them nearly as well
            away = np.clip(self._time - self._time[-1] * random.uniform(0.3, 0.6), 0, 1)
            own[-1] = (1 - away) * own[-1] + away * heard(speech[-1], max(close, min(3 * close, 0.6 * nearest)))
        others = [
            sum((heard(speech[each], abs(seats[each] - seat)) for each in range(count) if each != one), 0 * own[0])
            for one, seat in enumerate(seats)
        ]
        return own, others

    def _network(self, said: np.ndarray) -> np.ndarray:
        """A jitter buffer moves the delay every 8 s."""
        steps = self._random.uniform(-0.02, 0.02, len(said) // (8 * RATE) + 1)
        delays = np.repeat(self._random.uniform(0.12, 0.35) + np.cumsum(steps), 8 * RATE)[: len(said)]
        return said.take(np.arange(len(said)) - (RATE * delays).astype(int), mode="clip")

    def _loudspeaker(self, played: np.ndarray) -> np.ndarray:
        response = self._level(-6, 3) * self._tail(self._random.uniform(150, 350))
        response[0] = 1
        return self._level(-25, -4) * oaconvolve(np.tanh(2 * played) / 2, response)[: len(played)]

    def _recorded(self, own: np.ndarray, others: np.ndarray, talks: np.ndarray, gated: bool, apart: bool) -> Track:
        random = self._random
        own = own + self._level(-85, -70) * random.standard_normal(len(own))
        gain: np.ndarray | float = self._level(-15, 3)
        if gated:
            loud = uniform_filter1d((own + others) ** 2, RATE // 100) > (self._level(-10, -4) * example.SPEECH_RMS) ** 2
            held = maximum_filter1d(loud, RATE // 8, origin=RATE // 17)
            gain = gain * (0.01 + uniform_filter1d(held * 1.0, RATE // 200))
        parts, rate = np.c_[own * gain, others * gain, talks], RATE
        if apart:
            if self._drawn("a gap", 0.1):
                at = random.integers(len(parts) // 3, 2 * len(parts) // 3)
                parts = np.delete(parts, np.s_[at : at + random.integers(RATE // 50, 2 * RATE)], axis=0)
            early = np.outer(random.standard_normal(random.integers(12 * RATE)), [own[: RATE // 4].std(), 0, 0])
            rate = random.choice([16000, 22050, 32000])
            parts = soxr.resample(np.r_[early * np.min(gain), parts], RATE, rate * (1 + random.uniform(-1e-4, 1e-4)))
        return Track(parts[:, 0], parts[:, 1], parts[:, 2] > 0.5, rate)

    def _add_intro(self) -> None:
        """To one track. It is that track's own sound, and the others hold only their room tone meanwhile."""
        seconds, host = self._random.uniform(5, 15), self._random.integers(len(self.tracks))
        for number, (own, others, talks, rate) in enumerate(self.tracks):
            intro = own[: rate // 4].std() * self._random.standard_normal(round(seconds * rate))
            if number == host:
                loudness = self._level(0, 10) * own[talks].std() / example.SPEECH_RMS
                intro += loudness * music(len(intro), self._random)
            plays = np.full(len(intro), number == host)
            self.tracks[number] = Track(np.r_[intro, own], np.r_[0 * intro, others], np.r_[plays, talks], rate)


def outcome(track: Track, out: np.ndarray, verdict: str) -> Outcome:
    def powers(samples: np.ndarray) -> np.ndarray:
        return np.abs(stft(samples, nperseg=track.rate // 32)[2][5:]) ** 2

    def decibels(one: np.ndarray, other: np.ndarray) -> float:
        return float(10 * np.log10((one.mean() + 1e-20) / (other.mean() + 1e-20)))

    wanted, silent = powers(track.own[track.talks]), ~maximum_filter1d(track.talks, track.rate)
    kept = np.minimum(wanted, powers(out[track.talks]))
    before, after, tone = (powers(each[silent]) for each in (track.own + track.others, out, track.own))
    left = np.maximum(after - 2 * tone.mean(axis=1, keepdims=True), 0)
    return Outcome(verdict, decibels(wanted, kept), decibels(before, left), decibels(left, wanted))


def outcomes(conversation: Conversation) -> Iterator[Outcome]:
    """It writes to the working folder."""
    names = [f"{number}.wav" for number in range(len(conversation.tracks))]
    for name, track in zip(names, conversation.tracks, strict=True):
        soundfile.write(name, track.own + track.others, track.rate, "FLOAT")
    for track, result in zip(conversation.tracks, aec.process_tracks(names, "cleaned").tracks, strict=True):
        yield outcome(track, soundfile.read(result.out)[0], result.verdict)


def main() -> None:
    from markdown_table import print_table

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=2000, help="seed")
    parser.add_argument("--count", type=int, default=120)
    arguments, groups = parser.parse_args(), collections.defaultdict(list)
    for seed in range(arguments.first, arguments.first + arguments.count):
        conversation = Conversation(seed)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            found = list(outcomes(conversation))
        for trait in {"all", *conversation.traits}:
            groups[trait] += found
        for number, each in enumerate(found):
            if each.harmed or each.overstated:
                print(f"Seed {seed}, track {number}, {', '.join(conversation.traits)}: {each}", flush=True)
    print_table(
        f"The tracks of {arguments.count} conversations",
        ("With", "Tracks", "Speaker harmed", "Others left", "Verdict too good", "Verdict too bad"),
        (
            [
                trait,
                len(found),
                sum(each.harmed for each in found),
                sum(not each.gone for each in found),
                sum(each.overstated for each in found),
                sum(each.gone and not each.harmed and each.verdict not in ("clean", "no_echo") for each in found),
            ]
            for trait, found in sorted(groups.items())
        ),
    )


if __name__ == "__main__":
    main()
