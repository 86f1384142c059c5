"""A live transcript of any call on this computer, which says who spoke: "me" or "them". It uses Whisper.

    pip install transformers torch
    python examples/transcript.py

Start it, and join a call or play a video on the loudspeaker. Ctrl-C ends it. The first run downloads 290 MB.
"""

import argparse
import contextlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
import transformers

import aec

RATE = 16000  # Whisper's
BLOCKS_PER_S = 50
LEAD_IN, PAUSE, SHORTEST, LONGEST = 15, 30, 10, 1000  # in blocks
AUDIBLE = 0.003  # a block's RMS


class Side:
    """Cuts one side of the call into utterances, at its pauses."""

    def __init__(self, name: str, on_utterance: Callable[[str, int, np.ndarray], object]) -> None:
        self._name, self._on_utterance = name, on_utterance
        self._blocks: list[np.ndarray] = []
        self._count = self._spoken = self._quiet = 0

    def hear(self, block: np.ndarray, is_speech: bool) -> None:
        self._blocks.append(block)
        self._count += 1
        self._spoken += is_speech
        self._quiet = 0 if is_speech else self._quiet + 1
        if not self._spoken:
            del self._blocks[:-LEAD_IN]
        elif self._quiet > PAUSE or len(self._blocks) >= LONGEST:
            self.finish()

    def finish(self) -> None:
        if self._spoken >= SHORTEST:  # Whisper would make up words for a click
            second = (self._count - len(self._blocks)) // BLOCKS_PER_S
            self._on_utterance(self._name, second, np.concatenate(self._blocks))
        self._blocks, self._spoken = [], 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--whisper", default="openai/whisper-base", help="a name on the Hugging Face hub, or a folder")
    parser.add_argument("--language", default="en")
    options = parser.parse_args()
    torch.set_num_threads(1)  # which leaves a core for the call
    transformers.logging.set_verbosity_error()
    whisper = transformers.pipeline("automatic-speech-recognition", options.whisper)

    def transcribe(name: str, second: int, utterance: np.ndarray) -> None:
        text = whisper(utterance, generate_kwargs={"language": options.language})["text"].strip()
        print(f"{second // 60}:{second % 60:02} {name}: {text}", flush=True)

    # Whisper runs on a thread, so that the loop keeps up with the call.
    with ThreadPoolExecutor(1) as thread, aec.Listener(RATE) as call:
        jobs = []
        mine, theirs = (
            Side(name, lambda *job: jobs.append(thread.submit(transcribe, *job))) for name in ("me", "them")
        )
        print("Listening.", flush=True)
        with contextlib.suppress(KeyboardInterrupt):
            for me, them in call:
                mine.hear(me, call.stats.talking)
                theirs.hear(them, them.std() > AUDIBLE)
                while jobs and jobs[0].done():
                    jobs.pop(0).result()  # which raises Whisper's errors here
        mine.finish()
        theirs.finish()


if __name__ == "__main__":
    main()
