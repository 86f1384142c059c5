"""The examples that open devices, with their real models, which are downloaded on the first run."""

import re
import signal

import numpy as np
from calls import in_a_room
from helpers import import_optional
from virtual_room import CHECKOUT, TIMEOUT_S, wait_for

WHISPER = "openai/whisper-tiny"
LOADING_S = 600


def spoken(speaker, text):
    """Samples and their rate."""
    piper, hub = import_optional("piper"), import_optional("huggingface_hub")
    name = f"en/en_US/{speaker}/medium/en_US-{speaker}-medium.onnx"
    voice = piper.PiperVoice.load(*(hub.hf_hub_download("rhasspy/piper-voices", name + end) for end in ("", ".json")))
    speech = np.concatenate([np.pad(sentence.audio_float_array, 2000) for sentence in voice.synthesize(text)])
    return speech / 2, voice.config.sample_rate


class Example:
    def __init__(self, room, name):
        self.log = room.new_file("txt")
        with self.log.open("w") as file:
            self.program = room.python(CHECKOUT / "examples" / name, "--whisper", WHISPER, stdout=file, stderr=file)

    def says(self, words, times=1, seconds=TIMEOUT_S):
        wait_for(lambda: self.log.read_text().count(words) >= times or self.program.poll() is not None, seconds)
        assert self.program.poll() is None, self.log.read_text()


@in_a_room
def test_the_assistant_stops_for_a_talker_and_prints_their_words_but_not_its_own(room):
    question, rate = spoken("john", "What is the weather like in London today?")
    assistant = Example(room, "assistant.py")
    assistant.says("Speaking.", seconds=LOADING_S)
    room.tap("air.monitor").record(5)
    room.play(question, "air", rate)
    assistant.says("Speaking.", 2)
    said = assistant.log.read_text()
    assert 4.5 < float(re.search(r"Interrupted after (\S+) s", said)[1]) < 8, said
    words = re.search(r"You said:(.*)", said)[1].lower()
    assert "weather" in words and "london" in words and "microphone" not in words, said


@in_a_room
def test_the_transcript_has_each_sentence_once_and_on_its_own_side(room):
    question, rate = spoken("john", "What is the weather like in London today?")
    remote, _ = spoken(
        "ljspeech", "Good morning to everyone. Let us begin with the budget for the new library building."
    )
    transcript = Example(room, "transcript.py")
    transcript.says("Listening.", seconds=LOADING_S)
    player = room.play(remote, "speaker", rate)
    room.tap("air.monitor").record(3.5)
    room.play(question, "air", rate).wait(TIMEOUT_S)
    player.wait(TIMEOUT_S)
    transcript.program.send_signal(signal.SIGINT)
    assert transcript.program.wait(TIMEOUT_S) == 0
    said = transcript.log.read_text().lower()
    me, them = (" ".join(re.findall(rf"(?m)^\d:\d\d {side}: (.*)", said)) for side in ("me", "them"))
    assert all(word in them and said.count(word) == 1 for word in ("morning", "budget", "library")), said
    assert all(word in me and said.count(word) == 1 for word in ("weather", "london")), said
    print(said)
