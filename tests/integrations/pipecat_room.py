"""A real pipecat pipeline whose transport is a simulated room, on a clock that runs as fast as it can."""

import asyncio
import contextlib

import numpy as np
from acoustics import SPEAKER_RATE, Air, Loudspeaker, pcm, settle
from pipecat.audio.vad.silero import SileroVADAnalyzer
from pipecat.frames.frames import (
    InputAudioRawFrame,
    InterruptionFrame,
    OutputAudioRawFrame,
    TTSAudioRawFrame,
    TTSStoppedFrame,
    VADUserStartedSpeakingFrame,
)
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineParams, PipelineWorker
from pipecat.processors.audio.vad_processor import VADProcessor
from pipecat.processors.frame_processor import FrameProcessor
from pipecat.transports.base_input import BaseInputTransport
from pipecat.transports.base_output import BaseOutputTransport
from pipecat.transports.base_transport import TransportParams
from pipecat.workers.runner import WorkerRunner

MIC_RATE = 16000
TICK_S = 0.02


class Microphone(BaseInputTransport):
    async def start(self, frame):
        await super().start(frame)
        await self.set_transport_ready(frame)


class Speaker(BaseOutputTransport):
    """Writes by the method that pipecat's own transports use in the installed release."""

    def __init__(self, params, loudspeaker):
        super().__init__(params)
        self.loudspeaker, self.connected = loudspeaker, True

    async def start(self, frame):
        await super().start(frame)
        await self.set_transport_ready(frame)

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        if isinstance(frame, InterruptionFrame):
            self.loudspeaker.clear()

    async def write_frame(self, frame):
        if self.connected and isinstance(frame, OutputAudioRawFrame) and not frame.transport_destination:
            await self.loudspeaker.write(frame.audio)
        return self.connected

    if not hasattr(BaseOutputTransport, "write_frame"):
        write_audio_frame = write_frame


class Agent(FrameProcessor):
    """Notes what it hears, and falls silent when its voice detector fires."""

    def __init__(self, clock):
        super().__init__()
        self.clock, self.interrupted_s, self.heard = clock, [], asyncio.Queue()

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        if isinstance(frame, InputAudioRawFrame):
            self.heard.put_nowait(np.frombuffer(frame.audio, np.int16) / 32768)
            return
        await self.push_frame(frame, direction)
        if isinstance(frame, VADUserStartedSpeakingFrame):
            self.interrupted_s.append(self.clock.now_s)
            await self.broadcast_interruption()

    async def say(self, speech):
        await self.push_frame(TTSAudioRawFrame(pcm(speech), SPEAKER_RATE, 1))
        await self.push_frame(TTSStoppedFrame())


class Room:
    def __init__(self, echo_filter, clock, *, buffer_s=0.08, speaker=Speaker, **params):
        params = TransportParams(audio_in_enabled=True, audio_out_enabled=True, audio_in_filter=echo_filter, **params)
        self.echo_filter, self.clock = echo_filter, clock
        self.loudspeaker = Loudspeaker(buffer_s, TICK_S, clock, offbeat=True)
        self.microphone, self.speaker, self.agent = Microphone(params), speaker(params, self.loudspeaker), Agent(clock)

    async def converse(self, near, sentences, muted_s=(0, 0), on_tick=None):
        """The user says `near` and the agent `{start_s: speech}`. Returns the raw and the filtered microphone."""
        air, filtered = Air(self.loudspeaker, near, MIC_RATE), np.zeros(len(near))
        async with self.running():
            for span in air:
                if on_tick:
                    await on_tick(self.clock.now_s)
                if self.clock.now_s in sentences:
                    await self.agent.say(sentences[self.clock.now_s])
                if not muted_s[0] <= self.clock.now_s < muted_s[1]:
                    await self.microphone.push_audio_frame(InputAudioRawFrame(pcm(air.mic[span]), MIC_RATE, 1))
                    filtered[span] = await asyncio.wait_for(self.agent.heard.get(), 60)
                await settle(self.loudspeaker)
        return air.mic, filtered

    @contextlib.asynccontextmanager
    async def running(self):
        detector = VADProcessor(vad_analyzer=SileroVADAnalyzer())
        worker = PipelineWorker(
            Pipeline([self.microphone, detector, self.agent, self.speaker]),
            params=PipelineParams(audio_in_sample_rate=MIC_RATE, audio_out_sample_rate=SPEAKER_RATE),
            enable_rtvi=False,
        )
        started, runner = asyncio.Event(), WorkerRunner(handle_sigint=False)
        worker.add_event_handler("on_pipeline_started", lambda *_: started.set())
        await runner.add_workers(worker)
        running = asyncio.create_task(runner.run())
        try:
            await asyncio.wait_for(started.wait(), 60)
            yield
        finally:
            await worker.cancel()
            await running
