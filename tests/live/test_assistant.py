"""examples/assistant.py, with its real models, which are downloaded on the first run."""

import re

import numpy as np
from calls import in_a_room
from helpers import import_optional
from virtual_room import CHECKOUT, TIMEOUT_S, wait_for

WHISPER = "openai/whisper-tiny"
LOADING_S = 600


@in_a_room
def test_it_stops_for_a_talker_and_prints_their_words_but_not_its_own(room):
    piper, hub = import_optional("piper"), import_optional("huggingface_hub")
    name = "en/en_US/john/medium/en_US-john-medium.onnx"
    voice = piper.PiperVoice.load(*(hub.hf_hub_download("rhasspy/piper-voices", name + end) for end in ("", ".json")))
    question = next(iter(voice.synthesize("What is the weather like in London today?"))).audio_float_array
    log = room.new_file("txt")
    with log.open("w") as file:
        program = room.python(CHECKOUT / "examples/assistant.py", "--whisper", WHISPER, stdout=file, stderr=file)

    def says(words, times=1, seconds=TIMEOUT_S):
        wait_for(lambda: log.read_text().count(words) >= times or program.poll() is not None, seconds)
        assert program.poll() is None, log.read_text()

    says("Speaking.", seconds=LOADING_S)
    room.tap("air.monitor").record(5)
    room.play(np.pad(question / 2, 2000), "air", voice.config.sample_rate)
    says("Speaking.", 2)
    said = log.read_text()
    assert 4.5 < float(re.search(r"Interrupted after (\S+) s", said)[1]) < 8, said
    words = re.search(r"You said:(.*)", said)[1].lower()
    assert "weather" in words and "london" in words and "microphone" not in words, said
