"""Whether `aec process` spares the talker and tells the truth, on calls that combine hard conditions at random.

    python benchmarks/generated_calls.py [--first SEED] [--count N] [--speech FOLDER] [--music FOLDER]

Each seed gives one call of 16 to 24 s. Without folders, it uses the two shipped voices and synthesised music.
"""

import argparse
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
import soxr
from clips import excerpt
from markdown_table import print_table
from scipy.ndimage import maximum_filter1d, uniform_filter1d
from scipy.signal import stft

import aec
from aec import example

RATE = 16000
HARM_DB = 1.5  # of the talker's energy, cell by cell, while they are louder than any echo
LEFT_DB, GONE_DB = 12, 20  # less removed is echo left, and more is echo gone. Between them, either verdict is fair
# What else the far end's file holds, and what may have gone wrong with it. Each call has one of each row.
CONTENTS = {"plain": 5, "music": 2, "replay": 1, "returned voice": 1, "both voices": 1, "one room": 1, "headset": 1}
CLOCKS = {"one clock": 5, "drift": 2, "rate within 2%": 1, "wrong rate": 1}
FAULTS = {"whole": 6, "gap": 1, "skips silence": 1, "dies": 1}
EXTRAS = {"offset": 0.4, "second loudspeaker": 0.15, "gate": 0.1, "bump": 0.1}  # each with its chance


class Call(NamedTuple):
    """`talker` and `echo` are as the microphone heard them."""

    conditions: list[str]
    far: np.ndarray
    mic: np.ndarray
    talker: np.ndarray
    echo: np.ndarray


class Outcome(NamedTuple):
    verdict: str
    codes: list[str]
    loss_db: float
    removed_db: float | None  # where only echo sounds
    has_echo: bool

    @property
    def harmed(self) -> bool:
        return self.loss_db > HARM_DB

    @property
    def echo(self) -> str:
        if self.removed_db is None:
            return "too little to measure" if self.has_echo else "none"
        return "left" if self.removed_db < LEFT_DB else "gone" if self.removed_db > GONE_DB else "between"

    @property
    def true(self) -> bool:
        """`unsure` is never false, so the table counts it apart."""
        wrong = {"none": ["clean", "echo_left"], "left": ["clean", "no_echo"], "gone": ["echo_left", "no_echo"]}
        return self.verdict not in wrong.get(self.echo, []) and (self.harmed or self.verdict != "talker_harmed")


def generate(seed: int, speech: Path | None = None, music: Path | None = None) -> Call:
    random = np.random.default_rng(seed)
    content, clock, fault = (
        str(random.choice(list(row), p=np.divide(list(row.values()), sum(row.values()))))
        for row in (CONTENTS, CLOCKS, FAULTS)
    )
    extras = [name for name, chance in EXTRAS.items() if random.random() < chance]
    count = int(random.uniform(16, 24) * RATE)
    time = np.arange(count) / RATE

    def gain(low_db: float, high_db: float) -> float:
        return 10 ** (random.uniform(low_db, high_db) / 20)

    def late(samples: np.ndarray, seconds: float) -> np.ndarray:
        return np.pad(samples, (round(seconds * RATE), 0))[:count]

    def room(samples: np.ndarray, seconds: float) -> np.ndarray:
        response = example.room(ring_ms=random.uniform(100, 400), seed=random.integers(1 << 30))
        return late(example.echo_of(samples, response), seconds)

    def voice(name: str) -> np.ndarray:
        if speech:
            parts = (excerpt(speech, 8 * seed + 4 * (name == "far") + part, 6 * RATE, RATE) for part in range(4))
            return example.SPEECH_RMS * np.concatenate(list(parts))[:count]
        return np.resize(np.roll(example.speech(name), random.integers(count)), count)

    near_turns, far_turns = _turns(random, time)
    talker, far = voice("near") * near_turns, voice("far") * far_turns
    if content == "music":
        far = example.SPEECH_RMS * (excerpt(music, seed, count, RATE) if music else _music(random, time))
    elif content == "replay":  # a test call: a prompt, the user, and the user played back
        talker = voice("near") * (time > 3.5) * (time < time[-1] / 2)
        far = voice("far") * (time < 3) + late(talker, time[-1] / 2 - 3)
    elif content == "returned voice":  # by the other side's loudspeaker
        far = far + gain(-20, -6) * room(talker, random.uniform(0.15, 0.6))
    echo = gain(-20, 3) * room(far, random.uniform(0.005, 0.4))
    if "second loudspeaker" in extras:
        echo = echo + echo.std() / far.std() * gain(-9, 0) * room(far, random.uniform(0.5, 4))
    if content == "both voices":
        far = far + late(talker, random.uniform(0.05, 0.4))
    elif content == "one room":
        bleed, delay_s = gain(-20, -10), random.uniform(0.002, 0.008)
        echo, far = bleed * room(far, delay_s), far + bleed * room(talker, delay_s)
    elif content == "headset":
        echo = 0 * echo
    mic = talker + echo + gain(-85, -70) * random.standard_normal(count)
    if "bump" in extras:
        mic = mic + (
            bump := late(np.pad(0.5 * np.hanning(800) * np.sin(np.arange(800)), (0, count)), random.uniform(1, 15))
        )
        echo = echo * (maximum_filter1d(np.abs(bump), RATE // 2) == 0)
    if "gate" in extras:
        is_open = maximum_filter1d(uniform_filter1d(mic**2, RATE // 100) > gain(-55, -45) ** 2, RATE // 8)
        mic, talker, echo = (
            each * uniform_filter1d(0.01 + 0.99 * is_open, RATE // 200) for each in (mic, talker, echo)
        )

    if fault == "gap":
        at, size = int(random.uniform(0.3, 0.7) * count), int(random.uniform(0.15, 3) * RATE)
        far = np.insert(far, at, np.zeros(size))
    elif fault == "skips silence":
        far = far[maximum_filter1d(np.abs(far), RATE // 2) > 0]
    elif fault == "dies":
        far = far[: int(random.uniform(0.3, 0.5) * count)]
    if "offset" in extras:
        early = np.zeros(int(random.uniform(0.1, 15) * RATE))
        if random.random() < 0.5:
            far = np.r_[early, far]
        else:
            mic, talker, echo = (np.r_[early, each] for each in (mic, talker, echo))
    ratio = {
        "one clock": 1,
        "drift": 1 + random.uniform(-500e-6, 500e-6),
        "rate within 2%": random.uniform(0.98, 1.02),
        "wrong rate": random.choice([1.5, 2, 3, 44100 / 48000, 48000 / 44100]),
    }[clock]
    level = gain(-20, 0)
    far = gain(-20, 6) * soxr.resample(far, RATE, RATE * ratio)
    return Call([content, clock, fault, *extras], far, level * mic, level * talker, level * echo)


def _turns(random: np.random.Generator, time: np.ndarray) -> np.ndarray:
    """When each side talks: turns of 2 to 5 s, which now and then overlap."""
    turns, at, side = np.zeros((2, len(time))), random.uniform(0, 1), random.integers(2)
    while at < time[-1]:
        end = at + random.uniform(2, 5)
        turns[side] += (at <= time) & (time < end)
        at, side = end + random.uniform(-0.8, 1), 1 - side
    return uniform_filter1d(np.minimum(turns, 1), RATE // 100).round(6)


def _music(random: np.random.Generator, time: np.ndarray) -> np.ndarray:
    """Plucked notes over a drum that repeats exactly, at unit power."""
    beat = int(random.uniform(0.3, 0.6) * RATE)
    decay, drum = np.exp(-np.arange(beat) / beat * 4), random.standard_normal(beat)
    pitches = 110 * 2 ** (random.choice([0, 3, 5, 7, 10, 12, 15, 17], (1 + len(time) // beat, 2)) / 12)
    partials = np.arange(1, 9)[:, None, None, None]
    notes = (np.sin(2 * np.pi * partials * pitches[..., None] * time[:beat]) / partials).sum(axis=(0, 2))
    sound = (notes * decay + drum * decay**8).ravel()[: len(time)]
    return sound / sound.std()


def outcome(call: Call, folder: Path) -> Outcome:
    far, mic, path = (folder / f"{name}.wav" for name in ("far", "mic", "out"))
    soundfile.write(far, call.far, RATE, "FLOAT")
    soundfile.write(mic, call.mic, RATE, "FLOAT")
    result = aec.process_file(far, mic, path)
    signals = call.talker, call.echo, call.mic, soundfile.read(path)[0]
    talker, echo, heard, out = (np.abs(stft(each, nperseg=512)[2][4:]) ** 2 for each in signals)
    talks, rings = (maximum_filter1d(each.sum(axis=0), 15) for each in (talker, echo))
    louder, only_echo = talks > rings, (talks < 1e-4 * rings) & (rings > 1e-3 * rings.max())
    loss_db = 10 * np.log10((talker[:, louder].sum() + 1e-20) / (np.minimum(talker, out)[:, louder].sum() + 1e-20))
    removed_db = 10 * np.log10(heard[:, only_echo].sum() / out[:, only_echo].sum()) if only_echo.sum() > 100 else None
    return Outcome(result.verdict, result.codes, loss_db, removed_db, bool(call.echo.any()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--speech", type=Path)
    parser.add_argument("--music", type=Path)
    options, outcomes = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(options.first, options.first + options.count):
            call = generate(seed, options.speech, options.music)
            outcomes.append(found := outcome(call, Path(folder)))
            if found.harmed or not found.true or (found.echo == "left" and "dies" not in call.conditions):
                print(f"Seed {seed}: {', '.join(call.conditions)}. {found.verdict} {found.codes},", end=" ")
                print(f"the talker lost {found.loss_db:.1f} dB, and the echo {found.removed_db or 0:.1f} dB")
    counts, verdicts = (
        Counter((each.echo, each.verdict) for each in outcomes),
        sorted({each.verdict for each in outcomes}),
    )
    rows = [[echo, *(counts[echo, verdict] for verdict in verdicts)] for echo in sorted({echo for echo, _ in counts})]
    print_table("Verdicts", ("Echo", *verdicts), rows)
    harmed, false = sum(each.harmed for each in outcomes), sum(not each.true for each in outcomes)
    print(f"Of {len(outcomes)} calls, the talker was harmed in {harmed}, and the verdict was false in {false}.")


if __name__ == "__main__":
    main()
