"""A real `AgentSession` with a room's own input and output, whose tracks lead into a simulated room and no server."""

import asyncio
import concurrent.futures
import contextlib
from types import SimpleNamespace
from unittest import mock

import numpy as np
from acoustics import SPEAKER_RATE, Air, Loudspeaker, pcm, settle
from livekit import rtc
from livekit.agents import Agent, AgentSession, inference, stt
from livekit.agents.voice import io
from livekit.agents.voice.room_io import AudioInputOptions, RoomOptions

MIC_RATE = 24000
TICK_S = 0.05


async def frames(speech):
    for start in range(0, len(speech), SPEAKER_RATE // 5):
        block = speech[start : start + SPEAKER_RATE // 5]
        yield rtc.AudioFrame(pcm(block), SPEAKER_RATE, 1, len(block))


class Source(rtc.AudioSource):
    """The source of the agent's track, which plays by the test's clock."""

    loudspeaker: Loudspeaker

    @property
    def queued_duration(self):
        return len(self.loudspeaker.unplayed) / SPEAKER_RATE

    async def capture_frame(self, frame):
        await self.loudspeaker.write(frame.data)

    def clear_queue(self):
        self.loudspeaker.clear()

    async def wait_for_playout(self):
        await self.loudspeaker.wait_until(0)


class Sink(io.AudioOutput):
    """An output that is not a room's: it takes a whole reply at once, and resumes just where it paused."""

    def __init__(self, loudspeaker):
        super().__init__(label="sink", capabilities=io.AudioOutputCapabilities(pause=True))
        self.loudspeaker, loudspeaker.capacity = loudspeaker, np.inf

    async def capture_frame(self, frame):
        await super().capture_frame(frame)
        if not len(self.loudspeaker.unplayed):
            self.on_playback_started(created_at=0)
        await self.loudspeaker.write(frame.data)

    def flush(self):
        super().flush()
        self.playing = asyncio.create_task(self.loudspeaker.wait_until(0))
        self.playing.add_done_callback(lambda _: self.on_playback_finished(playback_position=0, interrupted=False))

    def clear_buffer(self):
        self.loudspeaker.clear()

    def pause(self):
        self.loudspeaker.paused = True

    def resume(self):
        self.loudspeaker.paused = False


class Ear(io.AudioInput):
    def __init__(self, source):
        super().__init__(label="ear", source=source)
        self.heard = asyncio.Queue()

    async def __anext__(self):
        frame = await super().__anext__()
        self.heard.put_nowait(np.array(frame.data) / 32768)
        return frame


class AtOnce(concurrent.futures.Executor):
    """Keeps the voice detector in step with the test's clock."""

    def submit(self, function, *arguments):
        future = concurrent.futures.Future()
        future.set_result(function(*arguments))
        return future


class NoWords(stt.STT):
    """With a recogniser that finds no words, every interruption turns out to be false."""

    def __init__(self):
        super().__init__(capabilities=stt.STTCapabilities(streaming=True, interim_results=False))

    async def _recognize_impl(self, *_, **__):
        raise NotImplementedError


class Greeter(Agent):
    def __init__(self, greeting):
        super().__init__(instructions="")
        self.greeting = greeting

    async def on_enter(self):
        if self.greeting is not None:
            self.session.say("", audio=frames(self.greeting))

    async def stt_node(self, audio, _):
        async for _ in audio:
            pass


class Room:
    """Everything that would ask a server for a decision is switched off."""

    def __init__(self, echo_filter, clock):
        self.echo_filter, self.clock, self.loudspeaker = echo_filter, clock, Loudspeaker(0.2, TICK_S, clock)
        self.voices_s, self.resumed_s = [], []
        self.session = AgentSession(
            stt=NoWords(),
            vad=inference.VAD(executor=AtOnce()),
            turn_handling={"turn_detection": "vad", "interruption": {"mode": "vad", "false_interruption_timeout": 0}},
            aec_warmup_duration=None,
            user_away_timeout=None,
        )
        self.session.on("user_state_changed", lambda e: e.new_state == "speaking" and self.voices_s.append(clock.now_s))
        self.session.on("agent_false_interruption", lambda e: e.resumed and self.resumed_s.append(clock.now_s))

    async def converse(self, near, sentences, on_tick=None, muted_s=(0, 0)):
        """The user says `near` and the agent `{start_s: speech}`. Returns the raw and the filtered microphone."""
        air, filtered = Air(self.loudspeaker, near, MIC_RATE), np.zeros(len(near))
        async with self.running(sentences.get(0)):
            await settle(self.loudspeaker)
            for span in air:
                if not muted_s[0] <= self.clock.now_s < muted_s[1]:
                    filtered[span] = await self.hear(air.mic[span])
                if on_tick:
                    on_tick(self.clock.now_s)
                if self.clock.now_s and self.clock.now_s in sentences:
                    self.session.say("", audio=frames(sentences[self.clock.now_s]))
                await settle(self.loudspeaker)
        return air.mic, filtered

    async def hear(self, sound):
        """What the session gets of one tick of the present caller's `sound`."""
        for block in sound.reshape(-1, MIC_RATE // 100):
            await self.microphones[-1].capture_frame(rtc.AudioFrame(pcm(block), MIC_RATE, 1, len(block)))
        return await asyncio.wait_for(self.ear.heard.get(), 60)

    def join(self, identity):
        """The session turns to a new caller, whose track the server announces."""
        self.microphones.append(rtc.AudioSource(MIC_RATE, 1, queue_size_ms=0))
        self.session.room_io.set_participant(identity)
        self.room.emit(
            "track_subscribed",
            rtc.LocalAudioTrack.create_audio_track("microphone", self.microphones[-1]),
            SimpleNamespace(sid=identity, source=rtc.TrackSource.SOURCE_MICROPHONE, audio_features=[]),
            SimpleNamespace(identity=identity, track_publications={}),
        )

    @contextlib.asynccontextmanager
    async def running(self, greeting=None):
        self.room, self.microphones = (room := rtc.Room()), []
        options = RoomOptions(audio_input=AudioInputOptions(noise_cancellation=self.echo_filter), text_output=False)
        room._local_participant = SimpleNamespace(identity="agent", sid="", kind=0, attributes={})
        with mock.patch.object(rtc, "AudioSource", Source):
            await self.session.start(Greeter(greeting), room=room, room_options=options, session_host=False)
        self.session.input.audio = self.ear = Ear(self.session.input.audio)

        # What a server would bring about: each side subscribes to the other's track.
        output = self.session.room_io.audio_output
        output._audio_source.loudspeaker = self.loudspeaker
        output._forwarding_task = asyncio.create_task(output._forward_audio())
        output.subscribed.set_result(None)
        self.join("user")
        try:
            yield
        finally:
            await self.session.interrupt(force=True)
            await self.session.aclose()
            for microphone in self.microphones:
                await microphone.aclose()
