import asyncio
import types

import numpy as np
import pytest
from helpers import import_optional, reduction_db

from aec import example

integration = import_optional("aec.integrations.pipecat")

from pipecat.audio.mixers.base_audio_mixer import BaseAudioMixer  # noqa: E402
from pipecat.frames.frames import FilterEnableFrame  # noqa: E402
from pipecat_room import MIC_RATE, SPEAKER_RATE, Room, pcm  # noqa: E402

AGENT = example.speech("far", rate=SPEAKER_RATE)


@pytest.fixture
def make_room(monkeypatch):
    def make(**options):
        echo = integration.EchoFilter()
        room = Room(echo, **options)
        echo.listen_to(room.speaker)
        monkeypatch.setattr(integration, "time", types.SimpleNamespace(monotonic=lambda: room.agent.now_s))
        return room

    return make


def agent(*spans_s):
    return {start: AGENT[round(start * SPEAKER_RATE) : round(stop * SPEAKER_RATE)] for start, stop in spans_s}


def user(seconds, start_s=0, stop_s=0):
    near = np.zeros(seconds * MIC_RATE)
    near[start_s * MIC_RATE : stop_s * MIC_RATE] = example.speech("near", stop_s - start_s)
    return near


def test_without_the_filter_the_agent_interrupts_itself():
    room = Room(None)
    asyncio.run(room.converse(user(2), agent((0.5, 4))))
    assert room.agent.interrupted_s


@pytest.mark.parametrize("buffer_s", [0.08, 1.0], ids=["a sound card", "a transport that buffers"])
def test_only_the_user_interrupts_the_agent(make_room, buffer_s):
    room = make_room(buffer_s=buffer_s)
    raw, filtered = asyncio.run(room.converse(user(15, 8, 10), agent((0.5, 4), (5, 20), (11, 15))))
    assert 8 < min(room.agent.interrupted_s) < 8.6
    assert max(room.agent.interrupted_s) < 10.3
    assert reduction_db(raw, filtered, 8.7, 10) < 1, "the user is kept"
    assert reduction_db(raw, filtered, 11, 15) > 20, "the sentence after the interruption is removed"


def test_a_greeting_may_start_before_the_microphone(make_room):
    room = make_room()
    raw, filtered = asyncio.run(room.converse(user(6), agent((0, 6)), mic_from_s=2))
    assert reduction_db(raw, filtered, 4, 6) > 20


class Radio(BaseAudioMixer):
    """Adds a voice to whatever the agent says."""

    def __init__(self):
        self.rest = pcm(AGENT)

    async def mix(self, audio):
        playing, self.rest = self.rest[: len(audio)], self.rest[len(audio) :]
        return (np.frombuffer(audio, np.int16) + np.frombuffer(playing, np.int16)).tobytes()

    async def start(self, *_):
        pass

    stop = process_frame = start


def test_what_a_mixer_adds_is_removed_too(make_room):
    raw, filtered = asyncio.run(make_room(audio_out_mixer=Radio()).converse(user(5), {}))
    assert 20 < reduction_db(raw, filtered, 3, 5) < 60


def test_the_filter_can_be_switched_off_and_on():
    async def switch():
        echo, audio = integration.EchoFilter(), pcm(example.speech("near", 0.02))
        echo.listen_to(Room(echo).speaker)
        await echo.start(MIC_RATE)
        for enable in False, True:
            await echo.process_frame(FilterEnableFrame(enable=enable))
            assert (await echo.filter(audio) != audio) == enable

    asyncio.run(switch())


def test_mistakes_in_wiring_are_explained():
    echo = integration.EchoFilter()
    room = Room(echo)
    with pytest.raises(ValueError, match="listen_to"):
        asyncio.run(echo.start(MIC_RATE))
    with pytest.raises(TypeError, match=r"transport.output\(\)"):
        echo.listen_to(room.microphone)
    echo.listen_to(room.speaker)
    with pytest.raises(ValueError, match="one for each transport"):
        echo.listen_to(room.speaker)
