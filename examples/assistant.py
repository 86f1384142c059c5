"""An assistant that speaks with Piper, stops when you talk, and prints and repeats what you said, using Whisper.

    pip install piper-tts transformers torch
    python examples/assistant.py

Use the loudspeaker, and talk over it. "Goodbye" or Ctrl-C ends it. The first run downloads 350 MB of models.
"""

import argparse
import contextlib
from collections import deque
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import torch
import transformers
from huggingface_hub import hf_hub_download
from piper import PiperVoice

import aec

RATE = 16000  # Whisper's
VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"
GREETING = (
    "Hello. My microphone is open while I speak, but I do not hear myself. So you need not wait for me to finish. "
    "Say anything you like, at any moment, and I will stop and tell you what I heard. "
    "If you say nothing, I will simply come to the end of this sentence, and wait."
)
LEAD_IN, PAUSE, LONGEST = 25, 40, 1500  # in blocks of 20 ms


class Models:
    def __init__(self, whisper: str) -> None:
        torch.set_num_threads(1)  # which leaves a core for the audio
        transformers.logging.set_verbosity_error()
        self.voice = PiperVoice.load(*(hf_hub_download("rhasspy/piper-voices", VOICE + end) for end in ("", ".json")))
        self.whisper = transformers.pipeline("automatic-speech-recognition", whisper)

    def speak(self, text: str) -> np.ndarray:
        return np.concatenate([sentence.audio_float_array for sentence in self.voice.synthesize(text)]) / 2

    def answer(self, utterance: np.ndarray) -> np.ndarray | None:
        """None ends the conversation. A language model would go here."""
        text = self.whisper(utterance, generate_kwargs={"language": "en"})["text"].strip()
        print("You said:", text, flush=True)
        return None if "goodbye" in text.lower() else self.speak(f"You said: {text}")


def converse(phone: aec.Speakerphone, models: Models, thread: ThreadPoolExecutor) -> None:
    """The models run on the `thread`, so that this loop keeps up with the microphone."""
    replies = deque([thread.submit(models.speak, GREETING)])
    heard: list[np.ndarray] = []
    quiet = None  # the blocks since the user last talked, during their turn
    for block in phone:
        heard.append(block)
        if phone.stats.talking:
            quiet = 0
            if phone.playing:
                print(f"Interrupted after {phone.interrupt():.1f} s.", flush=True)

        if quiet is not None:
            quiet += 1
            if quiet > PAUSE or len(heard) >= LONGEST:
                replies.append(thread.submit(models.answer, np.concatenate(heard)))
                heard, quiet = [], None
            continue
        del heard[:-LEAD_IN]  # `talking` rises a moment after the first sound
        if replies and replies[0].done():
            if (speech := replies.popleft().result()) is None:
                return
            phone.play(speech, models.voice.config.sample_rate)
            print("Speaking.", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--whisper", default="openai/whisper-base", help="a name on the Hugging Face hub, or a folder")
    models = Models(parser.parse_args().whisper)
    with contextlib.suppress(KeyboardInterrupt), ThreadPoolExecutor(1) as thread, aec.Speakerphone(RATE) as phone:
        converse(phone, models, thread)


if __name__ == "__main__":
    main()
