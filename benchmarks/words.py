"""A speech recogniser's word errors for someone who talks over real echo, as Markdown.

A talker from SPEECH is added to the end of each "farend" recording. The truth is what Whisper hears in it alone.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import jiwer
import numpy as np
import soxr
import transformers
from clips import Clip, excerpt, recordings
from engines import ENGINES
from markdown_table import print_table

LEVELS_DB = 0, -10, -20  # of the talker, against the echo
TALK_S, LEAD_IN_S = 7, 3
MODEL, MODEL_RATE, MODEL_LEVEL = "openai/whisper-tiny", 16000, 0.05
IDEAL = "ideal"
PLAIN = jiwer.Compose([jiwer.ToLowerCase(), jiwer.RemovePunctuation(), jiwer.Strip()])


class Recogniser:
    def __init__(self) -> None:
        transformers.logging.set_verbosity_error()
        self._processor = transformers.WhisperProcessor.from_pretrained(MODEL)
        self._model = transformers.WhisperForConditionalGeneration.from_pretrained(MODEL)

    def words(self, samples: np.ndarray, rate: int) -> str:
        samples = soxr.resample(samples * MODEL_LEVEL / (samples.std() + 1e-12), rate, MODEL_RATE)
        features = self._processor(samples, sampling_rate=MODEL_RATE, return_tensors="pt").input_features
        tokens = self._model.generate(features, language="en", task="transcribe", max_new_tokens=48)
        return PLAIN(self._processor.batch_decode(tokens, skip_special_tokens=True)[0])


def mistakes(said: str, heard: str) -> int:
    """At most one for each word said, or a recogniser that repeats itself would rule the mean."""
    result = jiwer.process_words(said, heard)
    return min(result.substitutions + result.deletions + result.insertions, len(said.split()))


def output(engine: str, clip: Clip, talker: np.ndarray) -> np.ndarray:
    """While `talker` speaks, at the end of `clip`."""
    added = np.pad(talker, (len(clip.mic) - len(talker), 0))
    if engine == IDEAL:
        return (ENGINES["aec"][1](clip.far, clip.mic, clip.rate) + added)[-len(talker) :]
    return ENGINES[engine][1](clip.far, np.clip(clip.mic + added, -1, 1), clip.rate)[-len(talker) :]


def rows(engines: list[str], clips: list[Clip], speech: Path) -> Iterator[list[str]]:
    recogniser, trials = Recogniser(), []
    for clip in clips:
        for level_db in LEVELS_DB:
            length = min(TALK_S * clip.rate, len(clip.mic) - LEAD_IN_S * clip.rate)
            talker = excerpt(speech, len(trials), length, clip.rate) * clip.mic.std() * 10 ** (level_db / 20)
            trials.append((clip, talker, recogniser.words(talker, clip.rate)))
    for engine in engines:
        counts = [
            (mistakes(said, recogniser.words(output(engine, clip, talker), clip.rate)), len(said.split()))
            for clip, talker, said in trials
        ]
        wrong, total = np.reshape(counts, (len(clips), len(LEVELS_DB), 2)).sum(axis=0).T
        label = "the talker untouched, added to aec's output" if engine == IDEAL else ENGINES[engine][0]
        yield [label, *(f"{100 * share:.1f}" for share in (*wrong / total, np.mean(wrong / total)))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("speech", type=Path, help="a folder of clean English speech")
    parser.add_argument(
        "--engine", nargs="+", choices=[IDEAL, *ENGINES], default=[IDEAL, "aec", "aec-linear", "aec3", "speex"]
    )
    options = parser.parse_args()
    clips = [clip for clip in recordings(options.recordings) if clip.kind == "farend"]
    clips = [clip for clip in clips if len(clip.mic) > (LEAD_IN_S + 1) * clip.rate]
    if not clips:
        parser.error(f'{options.recordings} holds no pair of over {LEAD_IN_S + 1} s with "farend" in its name')
    headings = ["Talker against echo", *(f"{level} dB" for level in LEVELS_DB), "Mean"]
    print_table(f"Word errors over {len(clips)} recordings, %", headings, rows(options.engine, clips, options.speech))


if __name__ == "__main__":
    main()
