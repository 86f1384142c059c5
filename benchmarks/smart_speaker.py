"""Word errors for a talker 20 dB under a smart speaker's music, with one, two and four microphones, as Markdown.

The rooms are simulated: four microphones 7 cm across, a loudspeaker that distorts 10 cm below, and a talker 1.9 m away.
"""

import argparse
import itertools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyroomacoustics
from clips import first_channel
from markdown_table import print_table
from scipy.signal import fftconvolve
from words import JUDGES, RECOGNISERS, Recogniser, mistakes, transcribed

import aec

RATE, ROOMS, UTTERANCES, LEAD_S = 16000, 6, 5, 8
ECHO, TALKER, NOISE = 0.08, 0.008, 1.2e-4  # their RMS at the first microphone
CENTRE, ANGLES = np.array([1.2, 1.3, 0.9]), 0.3 + np.pi / 2 * np.arange(4)


class Take(NamedTuple):
    far: np.ndarray
    mic: np.ndarray  # (samples, 4)
    near: np.ndarray  # at the first microphone
    utterances: list[tuple[slice, str]]


def _cleaned(mics: list[int], config: aec.Config) -> Callable[[Take], np.ndarray]:
    return lambda take: aec.cancel(far=take.far, mic=take.mic[:, mics], sample_rate=RATE, config=config).ravel()


ENGINES = {
    "One microphone, filter alone": _cleaned([0], aec.Config(suppress=False)),
    "One microphone": _cleaned([0], aec.Config()),
    "Two microphones": _cleaned([0, 2], aec.Config(beamform=True)),
    "Four microphones": _cleaned([0, 1, 2, 3], aec.Config(beamform=True)),
    "The talker alone": lambda take: take.near,
}


def _responses(seed: int) -> list[tuple[np.ndarray, ...]]:
    """To each microphone, from the loudspeaker and from the talker."""
    rng = np.random.default_rng(seed)
    size = [rng.uniform(4, 6), rng.uniform(3.5, 5), 2.6]
    absorption, order = pyroomacoustics.inverse_sabine(rng.uniform(0.3, 0.4), size)
    material, seat = pyroomacoustics.Material(absorption), rng.uniform(0, 0.5)
    room = pyroomacoustics.ShoeBox(size, fs=RATE, materials=material, max_order=min(order, 22))
    room.add_microphone_array(CENTRE[:, None] + 0.035 * np.array([np.cos(ANGLES), np.sin(ANGLES), 0 * ANGLES]))
    for place in (0.02, 0.03, -0.09), (1.8 * np.cos(seat), 1.8 * np.sin(seat), 0.6):
        room.add_source(CENTRE + place)
    room.compute_rir()
    return list(zip(*room.rir, strict=True))


def _heard(sound: np.ndarray, responses: tuple[np.ndarray, ...], level: float) -> np.ndarray:
    heard = np.column_stack([fftconvolve(sound, response)[: len(sound)] for response in responses])
    return heard * level / heard[LEAD_S * RATE :, 0].std()


def takes(music: Path, speech: Path) -> Iterator[Take]:
    said = transcribed(speech)
    for seed, piece in zip(range(ROOMS), itertools.cycle(sorted(music.iterdir()))):
        talk, spans = np.zeros(LEAD_S * RATE), []
        for path, text in itertools.islice(said, UTTERANCES):
            sound = first_channel(path, RATE)
            spans.append((slice(len(talk), len(talk) + len(sound) + RATE // 4), text))
            talk = np.r_[talk, sound / sound.std(), np.zeros(RATE // 2)]
        far = np.resize(np.roll(first_channel(piece, RATE), -5 * seed * RATE), len(talk))
        far, (loudspeaker, talker) = far * 0.125 / far.std(), _responses(seed)
        near, played = _heard(talk, talker, TALKER), np.pad(np.tanh(2 * far), (RATE // 25, 0))[: len(far)]
        noise = NOISE * np.random.default_rng(seed).standard_normal(near.shape)
        yield Take(far, _heard(played, loudspeaker, ECHO) + near + noise, near[:, 0], spans)


def row(engine: str, recognisers: list[Recogniser], every: list[Take]) -> list[str]:
    wrong, total = np.zeros(len(recognisers)), 0
    for take in every:
        out = ENGINES[engine](take)
        for span, said in take.utterances:
            wrong += [mistakes(said, each.words(out[span], RATE)) for each in recognisers]
            total += len(said.split())
    return [engine, *(f"{100 * count / total:.1f}" for count in wrong)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("music", type=Path, help="a folder of pieces")
    parser.add_argument("speech", type=Path, help="as for words.py")
    parser.add_argument("--recogniser", nargs="+", choices=RECOGNISERS, default=JUDGES)
    options = parser.parse_args()
    every, recognisers = list(takes(options.music, options.speech)), [Recogniser(name) for name in options.recogniser]
    print_table("Word errors, %", ["", *options.recogniser], (row(engine, recognisers, every) for engine in ENGINES))


if __name__ == "__main__":
    main()
