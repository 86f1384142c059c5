"""When a voice agent would stop talking, rightly or not, by `Stats.talking` and by Silero VAD, as Markdown.

The echo is that of each "farend" recording. Silero listens to our output, and must hear speech for 200 ms on end, as
the agent frameworks ask.
"""

import argparse
from collections.abc import Callable
from pathlib import Path

import judges
import numpy as np
import soxr
from clips import excerpt, recordings
from markdown_table import print_table

import aec
from aec.media.folders import audio_files

RATE, BLOCK = judges.VAD_RATE, judges.VAD_CHUNK
SILERO_BLOCKS = 6
STARTS_S, SAID_S, LEVELS_DB = (4, 6, 8), 1.5, (0, -10)  # of a talker, whose level is against the echo's
NOISE_S, NOISE_LEVEL = 20, 0.03
HEADINGS = "", "False starts: on echo", "on noise", *(f"Talker at {level} dB: ms, missed" for level in LEVELS_DB)
Detector = Callable[[np.ndarray, np.ndarray], np.ndarray]  # says of each block whether someone talks
Call = tuple[np.ndarray, np.ndarray]


def talking(far: np.ndarray, mic: np.ndarray) -> np.ndarray:
    canceller, flags = aec.EchoCanceller(RATE), []
    for at in range(0, len(mic) - BLOCK + 1, BLOCK):
        canceller.process(far=far[at : at + BLOCK], mic=mic[at : at + BLOCK])
        flags.append(canceller.stats.talking)
    return np.array(flags)


def silero(far: np.ndarray, mic: np.ndarray) -> np.ndarray:
    speech = judges.speech_flags(aec.EchoCanceller(RATE).process(far=far, mic=mic), RATE)
    return np.convolve(speech, np.ones(SILERO_BLOCKS))[: len(speech)] == SILERO_BLOCKS


def false_starts(detector: Detector, calls: list[Call]) -> str:
    return str(sum(np.sum(np.diff(detector(*call).astype(int), prepend=0) > 0) for call in calls))


def barge_in(detector: Detector, calls: list[Call], speech: Path, level_db: float) -> str:
    delays = []
    for far, mic in calls:
        for start in (RATE * seconds // BLOCK * BLOCK for seconds in STARTS_S):
            said = excerpt(speech, len(delays), 5 * RATE, RATE)
            said = said[max(0, np.flatnonzero(np.abs(said) > 1)[0] - RATE // 100) :][: round(SAID_S * RATE)]
            heard = mic[: start + len(said)].copy()
            heard[start:] += (said * mic.std() / said.std() * 10 ** (level_db / 20))[: len(heard) - start]
            flags = detector(far[: len(heard)], heard)[start // BLOCK :]
            delays.append(1000 * (flags.argmax() + 1) * BLOCK / RATE if flags.any() else np.inf)
    return f"{np.median(delays):.0f}, {np.isinf(delays).mean():.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("speech", type=Path, help="a folder of clean speech")
    parser.add_argument("noise", type=Path, help="a folder of noises")
    options = parser.parse_args()
    clips = (clip for clip in recordings(options.recordings) if clip.kind == "farend")
    echoes = [(soxr.resample(far, rate, RATE), soxr.resample(mic, rate, RATE)) for _, _, far, mic, rate in clips]
    sounds = (excerpt(options.noise, n, NOISE_S * RATE, RATE) for n, _ in enumerate(audio_files(options.noise)))
    noises = [(0 * sound, NOISE_LEVEL * sound) for sound in sounds]

    def row(label: str, detector: Detector) -> list[str]:
        delays = (barge_in(detector, echoes, options.speech, level_db) for level_db in LEVELS_DB)
        return [label, false_starts(detector, echoes), false_starts(detector, noises), *delays]

    title = f"{len(echoes)} recordings of echo, and {len(noises)} noises of {NOISE_S} s"
    print_table(title, HEADINGS, (row(*each) for each in (("`stats.talking`", talking), ("Silero", silero))))


if __name__ == "__main__":
    main()
