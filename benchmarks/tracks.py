"""How `aec tracks` scales: time and memory against the length of a recording of people in one room.

    python benchmarks/tracks.py --minutes 6 60 600
    python benchmarks/tracks.py --minutes 2 --people 16

It needs Linux, and 0.8 GB of temporary disk space for each hour of each track.
"""

import argparse
import contextlib
import os
import tempfile
import time
from collections.abc import Iterator

import numpy as np
import soundfile
import soxr
from files import measure
from markdown_table import print_table

from aec import example

RATE = 48000
TURN_S, WORDS_S = 6, 1.5  # a turn, and the next person's few words in the middle of it
BLEED_DB, HISS_DB = -14, -76
EDGE_S = 0.5  # of silence at a turn's end, in which the room falls quiet


def turns(people: int) -> Iterator[np.ndarray]:
    """Endless blocks of `(samples, people)`. Each excerpt has a pitch of its own, so that no sound comes twice."""
    random, voices = np.random.default_rng(0), [example.speech(voice) for voice in ("far", "near")]
    rooms = [example.room(RATE, seed=seed) * 10 ** (BLEED_DB / 20) for seed in range(2 * people)]

    def say(person: int, start_s: float, seconds: float) -> np.ndarray:
        voice, count = voices[person % 2], round(seconds * RATE)
        excerpt = np.roll(voice, random.integers(len(voice)))[: round(seconds * 1.3 * 16000)]
        said = np.zeros(TURN_S * RATE, np.float32)
        said[round(start_s * RATE) :][:count] = soxr.resample(excerpt, 16000 * random.uniform(0.8, 1.25), RATE)[:count]
        heard = [example.echo_of(said, rooms[person + other], RATE // 200) for other in range(people)]
        return np.stack([said if other == person else heard[other] for other in range(people)], axis=1)

    while True:
        for person in range(people):
            hiss = 10 ** (HISS_DB / 20) * random.standard_normal((TURN_S * RATE, people), np.float32)
            yield say(person, 0, TURN_S - EDGE_S) + say((person + 1) % people, 2, WORDS_S) + hiss


def row(minutes: int, people: int) -> list[object]:
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        names = [f"{person}.wav" for person in range(people)]
        with contextlib.ExitStack() as stack:
            files = [stack.enter_context(soundfile.SoundFile(name, "w", RATE, 1, "PCM_16")) for name in names]
            for _, block in zip(range(60 * minutes // TURN_S), turns(people), strict=False):
                for file, samples in zip(files, block.T, strict=True):
                    file.write(np.clip(samples, -1, 1))
        began = time.perf_counter()
        result, processor_s, peak_mb = measure("tracks", *names, "--out", "cleaned")
        figures = time.perf_counter() - began, processor_s, peak_mb
    found = sum(len(track["heard"]) for track in result["tracks"])
    return [minutes, *(f"{figure:.0f}" for figure in figures), f"{found} of {people * (people - 1)}", result["verdict"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=int, nargs="+", default=[6, 60])
    parser.add_argument("--people", type=int, default=4)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        measure("demo", folder)  # so that any compiling is not counted
    print_table(
        f"{arguments.people} tracks at 48 kHz, on {os.cpu_count()} cores",
        ("Minutes", "Clock, s", "Processor, s", "Peak memory, MB", "Links found", "Verdict"),
        (row(minutes, arguments.people) for minutes in arguments.minutes),
    )


if __name__ == "__main__":
    main()
