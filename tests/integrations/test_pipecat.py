import asyncio

import numpy as np
import pytest
import soundfile
import soxr
from acoustics import AGENT, SPEAKER_RATE, Clock, agent, import_example, pcm, settle, user
from helpers import import_optional, reduction_db

from aec import Config, example
from aec.integrations import timing

integration = import_optional("aec.integrations.pipecat")

from loguru import logger  # noqa: E402
from pipecat.audio.mixers.base_audio_mixer import BaseAudioMixer  # noqa: E402
from pipecat.frames.frames import (  # noqa: E402
    ClientConnectedFrame,
    FilterEnableFrame,
    InputAudioRawFrame,
    OutputAudioRawFrame,
    UserAudioRawFrame,
)
from pipecat.transports.websocket.server import SingleClientWebsocketServerOutputTransport  # noqa: E402
from pipecat_room import MIC_RATE, Room, Speaker  # noqa: E402

UNPACED_S = 60  # a transport that takes a whole reply at once


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch, timing, integration)


@pytest.fixture(autouse=True)
def warned():
    """The filter's warnings. A test must take those that it expects."""
    messages = []
    sink = logger.add(lambda line: messages.append(line.record["message"]), filter="aec", level="WARNING")
    yield messages
    logger.remove(sink)
    assert not messages


@pytest.fixture
def make_room(clock):
    def make(config=None, dump=None, **options):
        echo = integration.EchoFilter(config, dump=dump)
        room = Room(echo, clock, **options)
        echo.listen_to(room.speaker)
        return room

    return make


@pytest.fixture
def run_example(monkeypatch, clock):
    """The example, on pipecat's own WebSocket server, without the pauses that keep it to real time."""
    monkeypatch.setattr(SingleClientWebsocketServerOutputTransport, "_write_audio_sleep", lambda _: asyncio.sleep(0))
    return lambda: asyncio.run(asyncio.wait_for(import_example("pipecat_agent", monkeypatch).main(), 300))


def test_the_example_hears_only_the_caller_through_a_websocket(run_example):
    phone = run_example()
    assert phone.removed_db > 25
    assert 4 < phone.voices_s[0] < 5
    assert 4 < phone.talking_s[0] < 5


def test_without_its_far_end_the_example_hears_itself_and_says_so_once(run_example, monkeypatch, warned):
    listen_to = integration.EchoFilter.listen_to

    def listen_in_vain(echo, output):
        listen_to(echo, output)
        delattr(output, integration._audio_writer(output))

    monkeypatch.setattr(integration.EchoFilter, "listen_to", listen_in_vain)
    phone = run_example()
    assert phone.removed_db < 3
    assert phone.voices_s[0] < 2
    assert "no far end reaches" in warned.pop()


@pytest.mark.parametrize("buffer_s", [0.08, UNPACED_S], ids=["a sound card", "faster than real time"])
def test_only_the_user_interrupts_the_agent(make_room, buffer_s):
    room = make_room(buffer_s=buffer_s)
    raw, filtered = asyncio.run(room.converse(user(15, 8, 10), agent((0.5, 4), (5, 20), (11, 15))))
    assert 8 < min(room.agent.interrupted_s) < 8.6
    assert max(room.agent.interrupted_s) < 10.3
    assert reduction_db(raw, filtered, 8.7, 10) < 1, "the user is kept"
    assert reduction_db(raw, filtered, 12, 15) > 25, "the sentence after the interruption is removed"


def test_the_stats_tell_a_barge_in_from_echo(make_room):
    room, talking_s = make_room(), []

    async def watch(now_s):
        if room.echo_filter.stats.talking:
            talking_s.append(now_s)

    asyncio.run(room.converse(user(5, 4, 5), agent((0, 5)), on_tick=watch))
    assert 4 < talking_s[0] < 4.4


def test_denoise_quietens_the_room_while_the_agent_is_silent(make_room):
    hiss = 0.01 * np.random.default_rng(1).standard_normal(3 * MIC_RATE)
    raw, filtered = asyncio.run(make_room(Config(denoise=True)).converse(hiss, {}))
    assert reduction_db(raw, filtered, 2, 3) > 10


def test_denoise_can_go_on_in_mid_call(make_room):
    room, hiss = make_room(), 0.01 * np.random.default_rng(1).standard_normal(3 * MIC_RATE)

    async def switch(now_s):
        if now_s == 1:
            room.echo_filter.configure(Config(denoise=True))

    raw, filtered = asyncio.run(room.converse(hiss, {}, on_tick=switch))
    assert reduction_db(raw, filtered, 0.5, 1) < 1 and reduction_db(raw, filtered, 2.5, 3) > 10
    with pytest.raises(AttributeError, match="configure"):
        room.echo_filter.config = Config()


def test_a_greeting_may_start_before_the_microphone(make_room):
    room = make_room(buffer_s=UNPACED_S)
    raw, filtered = asyncio.run(room.converse(user(6), agent((0, 6)), muted_s=(0, 2)))
    assert reduction_db(raw, filtered, 4, 6) > 25


@pytest.mark.parametrize("buffer_s", [0.08, UNPACED_S], ids=["a sound card", "faster than real time"])
@pytest.mark.parametrize("sentences", [[(0, 8)], [(0, 3.5), (4, 8)]], ids=["one reply", "the next reply"])
def test_a_participant_who_unmutes_in_mid_reply_does_not_interrupt_it(make_room, buffer_s, sentences):
    room = make_room(buffer_s=buffer_s)
    raw, filtered = asyncio.run(room.converse(user(8), agent(*sentences), muted_s=(3, 6.5)))
    assert not room.agent.interrupted_s
    assert reduction_db(raw, filtered, 6.5, 7) > 25


def test_a_new_client_gets_none_of_the_last_ones_voice(make_room):
    room, faint = make_room(), pcm(np.random.default_rng(0).normal(0, 1e-4, 320))

    async def change_clients():
        async with room.running():
            for audio in pcm(example.speech("near", 1)), faint:
                await room.microphone.push_frame(ClientConnectedFrame())
                await room.microphone.push_audio_frame(InputAudioRawFrame(audio, MIC_RATE, 1))
                heard = await room.agent.heard.get()
                await settle(room.loudspeaker)
        return heard

    assert np.abs(asyncio.run(asyncio.wait_for(change_clients(), 60))).max() < 1e-3


def test_odd_frames_do_not_end_the_filter(make_room, warned):
    room = make_room()
    odd = {1: (bytes(641), MIC_RATE, 1), 1.5: (bytes(640), 100, 1)}

    async def send(now_s):
        if now_s in odd:
            await room.microphone.push_audio_frame(InputAudioRawFrame(*odd[now_s]))
            await asyncio.wait_for(room.agent.heard.get(), 10)

    raw, filtered = asyncio.run(room.converse(user(5), agent((2, 5)), on_tick=send))
    assert reduction_db(raw, filtered, 4, 5) > 25
    assert "rate" in warned.pop()


def test_a_frames_own_rate_and_channels_count(make_room):
    room, mic = (
        make_room(buffer_s=UNPACED_S),
        example.echo_of(AGENT[: 3 * SPEAKER_RATE], example.room(SPEAKER_RATE), 2400),
    )
    mic = soxr.resample(mic, SPEAKER_RATE, 48000).repeat(2)

    async def converse():
        async with room.running():
            await room.agent.say(AGENT[: 3 * SPEAKER_RATE])
            while len(room.loudspeaker.unplayed) < 3 * SPEAKER_RATE:
                await settle(room.loudspeaker)
            await room.microphone.push_audio_frame(InputAudioRawFrame(pcm(mic), 48000, 2))
            return await room.agent.heard.get()

    assert reduction_db(mic, asyncio.run(asyncio.wait_for(converse(), 60)), 2, rate=2 * 48000) > 25


@pytest.mark.parametrize("left_at_s", [0, 0.6], ids=["nobody was there", "the client left"])
def test_a_reply_that_no_client_plays_is_not_taken_for_the_next(make_room, left_at_s):
    room = make_room(buffer_s=UNPACED_S)

    async def reconnect(now_s):
        room.speaker.connected = not left_at_s <= now_s < 1
        if not room.speaker.connected:
            room.loudspeaker.clear()
        if left_at_s and now_s in (0, 1):
            await room.microphone.push_frame(ClientConnectedFrame())

    raw, filtered = asyncio.run(room.converse(user(5), agent((0.5, 6), (1.5, 5)), on_tick=reconnect))
    assert reduction_db(raw, filtered, 3.5, 5) > 25


@pytest.mark.filterwarnings("ignore:.*write_audio_frame.*deprecated")
def test_a_transport_written_for_an_older_pipecat_is_heard_once(make_room):
    class Older(Speaker):
        async def write_audio_frame(self, frame):
            return await self.write_frame(frame)

    raw, filtered = asyncio.run(make_room(speaker=Older).converse(user(4), agent((0, 4))))
    assert reduction_db(raw, filtered, 2, 4) > 25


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
    assert 25 < reduction_db(raw, filtered, 3, 5) < 70


def test_a_stereo_microphone_can_be_filtered_or_not_and_restarted(clock):
    echo, left = integration.EchoFilter(), example.speech("near", 1)
    room, audio = Room(echo, clock, audio_in_channels=2), pcm(np.column_stack([left, 0 * left]))
    room.speaker._sample_rate = SPEAKER_RATE  # as a running pipeline sets it
    echo.listen_to(room.speaker)

    async def run(enable):
        await echo.start(MIC_RATE)
        await echo.process_frame(FilterEnableFrame(enable=enable))
        filtered = await echo.filter(audio)
        await echo.stop()
        return filtered

    first, unfiltered, again = (asyncio.run(run(enable)) for enable in (True, False, True))
    assert unfiltered == audio != first
    assert len(first) == len(audio) == len(again)
    for filtered in first, again:
        assert np.frombuffer(filtered, np.int16).reshape(-1, 2).std(axis=0) / 32768 == pytest.approx(
            [left.std(), 0], abs=0.01
        )


def test_mistakes_in_wiring_are_explained(clock):
    echo = integration.EchoFilter()
    room = Room(echo, clock)
    with pytest.raises(ValueError, match="listen_to"):
        asyncio.run(echo.start(MIC_RATE))
    with pytest.raises(TypeError, match=r"transport.output\(\)"):
        echo.listen_to(room.microphone)
    echo.listen_to(room.speaker)
    with pytest.raises(ValueError, match="one for each transport"):
        echo.listen_to(room.speaker)


@pytest.mark.parametrize("remedy", ["audio_in_filter=echo", "the same transport.output()"])
def test_a_filter_with_only_one_end_in_the_pipeline_says_so(clock, warned, remedy):
    echo = integration.EchoFilter()
    with_filter, with_output = Room(echo, clock), Room(None, clock)
    echo.listen_to(with_output.speaker)
    room = with_output if "filter" in remedy else with_filter
    asyncio.run(room.converse(user(1), agent((0, 1))))
    assert remedy in warned.pop()


def test_a_second_destination_is_left_out_with_a_warning(make_room, warned):
    room = make_room()
    write = getattr(room.speaker, integration._audio_writer(room.speaker))

    async def play_elsewhere(now_s):
        frame = OutputAudioRawFrame(pcm(AGENT[:480]), SPEAKER_RATE, 1)
        frame.transport_destination = "elsewhere"
        if now_s > 0.5:
            await write(frame)

    raw, filtered = asyncio.run(room.converse(user(4), agent((0, 4)), on_tick=play_elsewhere))
    assert reduction_db(raw, filtered, 2, 4) > 25
    assert "one audio destination" in warned.pop()


def test_each_participant_has_a_canceller_and_a_dump(make_room, clock, tmp_path):
    """Ann is on a speakerphone and says nothing. Bob has a headset, and talks throughout."""
    room, talking = make_room(dump=tmp_path, buffer_s=UNPACED_S), []
    echo = example.echo_of(example.speech("far", 4), example.room(), MIC_RATE // 10)
    raw = {"ann": echo + 2e-4 * np.random.default_rng(0).standard_normal(len(echo)), "bob": example.speech("near", 4)}
    filtered = {name: [] for name in raw}

    async def converse():
        async with room.running():
            await room.agent.say(AGENT[: 4 * SPEAKER_RATE])
            room.agent.broadcast_interruption = lambda: asyncio.sleep(0)
            while len(room.loudspeaker.unplayed) < 4 * SPEAKER_RATE:
                await settle(room.loudspeaker)
            for start in range(0, len(echo), 320):
                clock.now_s = start / MIC_RATE
                for name, mic in raw.items():
                    frame = UserAudioRawFrame(pcm(mic[start:][:320]), MIC_RATE, 1, user_id=name)
                    await room.microphone.push_audio_frame(frame)
                    filtered[name].extend(await room.agent.heard.get())
                talking.append(room.echo_filter.stats.talking)

    asyncio.run(asyncio.wait_for(converse(), 300))
    assert reduction_db(raw["ann"], filtered["ann"], 2) > 25
    assert abs(reduction_db(raw["bob"], filtered["bob"], 2)) < 1
    assert np.mean(talking) > 0.4
    for folder, mic in zip((tmp_path, tmp_path / "2"), raw.values(), strict=True):
        np.testing.assert_allclose(soundfile.read(folder / "mic.wav")[0], mic, atol=1e-4)
