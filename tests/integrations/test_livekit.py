import asyncio

import numpy as np
import pytest
import soundfile
from acoustics import Clock, agent, import_example, pcm, user
from helpers import import_optional, reduction_db

from aec import Config, cancel, example
from aec.integrations import timing

integration = import_optional("aec.integrations.livekit")

from livekit import rtc  # noqa: E402
from livekit.agents.voice import io  # noqa: E402
from livekit_room import MIC_RATE, Room, Sink  # noqa: E402


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch, timing)


@pytest.fixture
def warned(caplog):
    return lambda: [record.message for record in caplog.records if record.name.startswith("aec")]


@pytest.fixture
def converse(clock):
    """Runs a call, and returns its room and a measure of what the filter removed between two times."""

    def run(near, sentences, on_tick=lambda room, now_s: None, *, listening=True, filtering=True, muted_s=(0, 0)):
        echo = integration.EchoFilter()

        async def call():
            room = Room(echo if filtering else None, clock)
            if listening:
                echo.listen_to(room.session)
            raw, filtered = await room.converse(near, sentences, lambda now_s: on_tick(room, now_s), muted_s)
            return room, lambda start_s, stop_s: reduction_db(raw, filtered, start_s, stop_s, MIC_RATE)

        return asyncio.run(asyncio.wait_for(call(), 300))

    return run


def silence(seconds):
    return np.zeros(seconds * MIC_RATE)


class Quieter(io.AudioOutput):
    """A link in the chain that changes the sound."""

    def __init__(self, sink):
        super().__init__(label="quieter", capabilities=io.AudioOutputCapabilities(pause=True), next_in_chain=sink)

    async def capture_frame(self, frame):
        await super().capture_frame(frame)
        softened = pcm(np.tanh(np.array(frame.data) / 1000) / 20)
        await self.next_in_chain.capture_frame(rtc.AudioFrame(softened, frame.sample_rate, 1, len(frame.data)))

    def flush(self):
        super().flush()
        self.next_in_chain.flush()

    def clear_buffer(self):
        self.next_in_chain.clear_buffer()


@pytest.mark.parametrize("own_sink", [False, True], ids=["the room's output", "another output"])
def test_only_the_user_is_heard_through_a_false_interruption_and_a_true_one(converse, warned, own_sink):
    def on_tick(room, now_s):
        if own_sink and now_s == 0:
            room.session.output.audio = Sink(room.loudspeaker)
        if now_s == 10:
            room.session.interrupt()

    room, removed_db = converse(user(14, 4, 6, MIC_RATE), agent((0.5, 20), (11, 15)), on_tick)
    assert 4 < min(room.voices_s) < 4.6
    assert max(room.voices_s) < 6.2
    assert removed_db(2.5, 4) > 25
    assert removed_db(5, 6) < 3, "the user is kept"
    assert 6 < room.resumed_s[-1] < 7
    assert removed_db(7.5, 10) > 25, "the rest of the paused sentence is removed"
    assert removed_db(12, 14) > 25, "so is the sentence after the interruption"
    assert not warned()


def test_a_greeting_is_removed_and_so_is_a_reply_through_a_later_wrapper(converse, warned):
    def wrap(room, now_s):
        if now_s == 4:
            room.session.output.audio = Quieter(room.session.output.audio)

    room, removed_db = converse(silence(7), agent((0, 3.5), (4, 8)), wrap)
    assert min(removed_db(2, 3.5), removed_db(5.5, 7)) > 25
    assert not room.voices_s
    assert not warned()


def test_a_filter_that_was_switched_off_finds_its_place_in_the_reply(converse):
    def switch(room, now_s):
        if now_s == 0:
            room.session.output.audio = Sink(room.loudspeaker)
            room.session.options.interruption["enabled"] = False
        room.echo_filter.enabled = not 2 <= now_s < 3

    _, removed_db = converse(silence(5), agent((0.25, 6)), switch)
    assert removed_db(2.1, 3) < 1
    assert removed_db(3.5, 5) > 25


@pytest.mark.parametrize("sentences", [[(0, 8)], [(0, 3.5), (4, 8)]], ids=["one reply", "the next reply"])
def test_a_participant_who_unmutes_in_mid_reply_does_not_interrupt_it(converse, sentences):
    room, removed_db = converse(silence(8), agent(*sentences), muted_s=(3, 6.5))
    assert not room.voices_s
    assert removed_db(6.5, 7) > 25


def test_the_next_participant_gets_none_of_the_last_ones_voice(clock):
    async def call():
        room, ticks = Room(integration.EchoFilter(), clock), example.speech("near", 1, MIC_RATE).reshape(20, -1)
        async with room.running():
            last = [await room.hear(tick) for tick in ticks[: ticks.std(axis=1).argmax() + 1]]
            room.join("next")
            return last[-1], [await room.hear(0 * tick + 1e-4) for tick in ticks]

    last, following = asyncio.run(asyncio.wait_for(call(), 300))
    assert np.abs(last).max() > 0.01 and np.abs(np.concatenate(following)).max() < 1e-3


@pytest.mark.parametrize("how", ["announced", "closed"])
def test_nor_if_the_filter_is_only_told_of_the_change(how):
    echo, voice = integration.EchoFilter(), example.speech("near", 1, MIC_RATE)
    echo._process(rtc.AudioFrame(pcm(voice), MIC_RATE, 1, len(voice)))
    if how == "announced":
        echo._on_stream_info_updated(room_name="", participant_identity="next", publication_sid="")
    else:
        echo._close()
    assert np.abs(echo._process(rtc.AudioFrame(pcm(0 * voice + 1e-4), MIC_RATE, 1, len(voice))).data).max() < 30


@pytest.mark.parametrize(("rate", "channels", "samples"), [(MIC_RATE, 1, 0), (MIC_RATE, 2, 1), (4000, 1, 40)])
def test_an_odd_frame_comes_back_in_its_own_format(rate, channels, samples):
    frame = integration.EchoFilter()._process(rtc.AudioFrame(bytes(2 * channels * samples), rate, channels, samples))
    assert (frame.sample_rate, frame.num_channels, len(frame.data)) == (rate, channels, channels * samples)


def test_denoise_can_go_on_in_mid_call(converse):
    hiss = 0.01 * np.random.default_rng(1).standard_normal(3 * MIC_RATE)
    _, removed_db = converse(
        hiss, {}, lambda room, now_s: now_s == 1 and room.echo_filter.configure(Config(denoise=True))
    )
    assert removed_db(0.5, 1) < 1 and removed_db(2.5, 3) > 10


def test_without_listen_to_the_agent_hears_itself_and_says_so_once(converse, warned):
    room, removed_db = converse(silence(4), agent((0, 4)), listening=False)
    assert removed_db(0, 4) < 3
    assert room.voices_s
    assert ["listen_to(session)" in message for message in warned()] == [True]


def test_speech_that_goes_round_the_filter_is_reported_once(converse, warned):
    def bypass(room, now_s):
        if now_s == 0:
            room.session.output.audio = Sink(room.loudspeaker)
        if now_s == 0.25:
            del room.session.output.audio.capture_frame

    converse(silence(2), agent((0.5, 2)), bypass)
    assert ["no far end reaches" in message for message in warned()] == [True]


def test_a_microphone_that_goes_round_the_filter_is_reported_once(converse, warned):
    converse(silence(2), agent((0, 2)), filtering=False)
    assert ["noise_cancellation=echo" in message for message in warned()] == [True]


def test_listen_to_takes_one_session(clock):
    async def wire():
        echo, session = integration.EchoFilter(), Room(None, clock).session
        with pytest.raises(TypeError, match="AgentSession"):
            echo.listen_to(session.output)
        echo.listen_to(session)
        with pytest.raises(ValueError, match="one for each session"):
            echo.listen_to(session)

    asyncio.run(wire())


def test_the_example_hears_only_the_caller(monkeypatch, clock, warned):
    program = import_example("livekit_agent", monkeypatch)
    phone = asyncio.run(asyncio.wait_for(program.main(), 300))
    assert phone.removed_db > 25
    assert min(phone.voices_s, default=6) > 4
    assert not warned()


def test_the_dump_ends_with_the_session_and_can_be_cleaned_again(clock, tmp_path):
    echo = integration.EchoFilter(dump=tmp_path)

    async def call():
        room = Room(echo, clock)
        echo.listen_to(room.session)
        return await room.converse(silence(3), agent((0, 3)))

    raw, _ = asyncio.run(asyncio.wait_for(call(), 300))
    echo._duplex.wait_for_dumps()
    (far, _), (mic, rate) = (soundfile.read(tmp_path / f"{name}.wav") for name in ("far", "mic"))
    assert len(mic) == pytest.approx(len(raw), abs=rate // 10)
    assert reduction_db(mic, cancel(far=far, mic=mic, sample_rate=rate), 2, rate=rate) > 25
