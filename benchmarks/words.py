"""Two speech recognisers' word errors for someone who talks over real echo, as Markdown.

Talkers from SPEECH are added to the end of each "farend" recording. Neither judge takes part in training, or in
the choice among networks: `--recogniser whisper-tiny` is for that.
"""

import argparse
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import jiwer
import numpy as np
import soxr
import torch
import transformers
from clips import Clip, first_channel, recordings
from engines import ENGINES
from markdown_table import print_table

LEVELS_DB, TALKERS = (0, -10), 3  # of the talker against the echo, and the talkers for each recording and level
RECOGNISERS = {
    "whisper": "openai/whisper-base",
    "wav2vec2": "facebook/wav2vec2-base-960h",
    "whisper-tiny": "openai/whisper-tiny",
}
JUDGES = "whisper", "wav2vec2"
MODEL_RATE, MODEL_LEVEL = 16000, 0.05
IDEAL = "ideal"
Trial = tuple[Clip, int, np.ndarray, str]  # with the level, the talker, and what they say


class Recogniser:
    def __init__(self, name: str) -> None:
        transformers.logging.set_verbosity_error()
        kind = transformers.WhisperForConditionalGeneration if "whisper" in name else transformers.Wav2Vec2ForCTC
        self._processor = transformers.AutoProcessor.from_pretrained(RECOGNISERS[name])
        self._model = kind.from_pretrained(RECOGNISERS[name])

    @torch.inference_mode()
    def words(self, samples: np.ndarray, rate: int) -> str:
        samples = soxr.resample(samples, rate, MODEL_RATE)
        samples = (samples * MODEL_LEVEL / (samples.std() + 1e-9)).astype(np.float32)
        inputs = self._processor(samples, sampling_rate=MODEL_RATE, return_tensors="pt")
        if "input_features" in inputs:
            tokens = self._model.generate(inputs.input_features, language="en", task="transcribe", max_new_tokens=40)
            text = self._processor.batch_decode(tokens, skip_special_tokens=True)[0]
        else:
            text = self._processor.batch_decode(self._model(inputs.input_values).logits.argmax(-1))[0]
        return " ".join(re.findall(r"[a-z0-9']+", text.lower()))


def mistakes(said: str, heard: str) -> int:
    """At most one for each word said, or a recogniser that repeats itself would rule the mean."""
    result = jiwer.process_words(said, heard)
    return min(result.substitutions + result.deletions + result.insertions, len(said.split()))


def transcribed(speech: Path) -> Iterator[tuple[Path, str]]:
    """Its files in a shuffled order, over and over, each with its text."""
    lines = [line.split("\t") for line in (speech / "transcripts.tsv").read_text().splitlines()]
    for line in itertools.cycle(np.random.default_rng(0).permutation(len(lines))):
        yield speech / lines[line][0], lines[line][1]


def trials(clips: list[Clip], speech: Path) -> Iterator[Trial]:
    utterances = transcribed(speech)
    for clip, level_db in itertools.product(clips, LEVELS_DB * TALKERS):
        path, said = next(utterances)
        talker = first_channel(path, clip.rate)[: len(clip.mic)]
        yield clip, level_db, talker * (clip.mic.std() / talker.std() * 10 ** (level_db / 20)), said


def output(engine: str, clip: Clip, talker: np.ndarray) -> np.ndarray:
    """While `talker` speaks, at the end of `clip`."""
    added = np.pad(talker, (len(clip.mic) - len(talker), 0))
    if engine == IDEAL:
        return (ENGINES["aec"][1](clip.far, clip.mic, clip.rate) + added)[-len(talker) :]
    return ENGINES[engine][1](clip.far, np.clip(clip.mic + added, -1, 1), clip.rate)[-len(talker) :]


def row(engine: str, recognisers: list[Recogniser], every: list[Trial]) -> list[str]:
    wrong, total = np.zeros((len(recognisers), len(LEVELS_DB))), np.zeros(len(LEVELS_DB))
    for clip, level_db, talker, said in every:
        out, column = output(engine, clip, talker), LEVELS_DB.index(level_db)
        wrong[:, column] += [mistakes(said, each.words(out, clip.rate)) for each in recognisers]
        total[column] += len(said.split())
    label = "the talker untouched, added to aec's output" if engine == IDEAL else ENGINES[engine][0]
    return [label, *(f"{100 * share:.1f}" for share in (*(wrong / total).ravel(), np.mean(wrong / total)))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("speech", type=Path, help="English speech, with a file's name and its text in transcripts.tsv")
    parser.add_argument("--engine", nargs="+", choices=[IDEAL, *ENGINES], default=[IDEAL, "aec", "aec-linear"])
    parser.add_argument("--recogniser", nargs="+", choices=RECOGNISERS, default=JUDGES)
    options = parser.parse_args()
    clips = [clip for clip in recordings(options.recordings) if clip.kind == "farend"]
    if not clips:
        parser.error(f'{options.recordings} holds no pair with "farend" in its name')
    every, recognisers = list(trials(clips, options.speech)), [Recogniser(name) for name in options.recogniser]
    headings = ["", *(f"{name}, {level} dB" for name in options.recogniser for level in LEVELS_DB), "Mean"]
    rows = (row(engine, recognisers, every) for engine in options.engine)
    print_table(f"Word errors over {len(clips)} recordings, %", headings, rows)


if __name__ == "__main__":
    main()
