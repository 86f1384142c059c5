"""A real pipecat pipeline whose transport is a simulated room, on a clock that runs as fast as it can."""

import asyncio
import contextlib

import numpy as np
import soxr
from pipecat.audio.vad.silero import SileroVADAnalyzer
from pipecat.frames.frames import (
    InputAudioRawFrame,
    InterruptionFrame,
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

from aec import example

MIC_RATE, SPEAKER_RATE = 16000, 24000
TICK_S = 0.02
MIC_BLOCK, SPEAKER_BLOCK = round(TICK_S * MIC_RATE), round(TICK_S * SPEAKER_RATE)


def pcm(samples):
    return np.round(samples * 32767).astype(np.int16).tobytes()


class Microphone(BaseInputTransport):
    async def start(self, frame):
        await super().start(frame)
        await self.set_transport_ready(frame)


class Speaker(BaseOutputTransport):
    """A write waits while more than `buffer_s` is unplayed. Like a real one, it starts between two mic blocks."""

    def __init__(self, params, buffer_s):
        super().__init__(params)
        self.capacity, self.unplayed, self.played = buffer_s * SPEAKER_RATE, np.zeros(0), asyncio.Event()
        self.random = np.random.default_rng(0)

    async def start(self, frame):
        await super().start(frame)
        await self.set_transport_ready(frame)

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        if isinstance(frame, InterruptionFrame):
            self.unplayed = np.zeros(0)

    async def write_audio_frame(self, frame):
        ahead = self.unplayed if len(self.unplayed) else np.zeros(self.random.integers(SPEAKER_BLOCK))
        self.unplayed = np.concatenate([ahead, np.frombuffer(frame.audio, np.int16) / 32768])
        while len(self.unplayed) > self.capacity:
            self.played.clear()
            await self.played.wait()
        return True

    def play(self):
        block, self.unplayed = self.unplayed[:SPEAKER_BLOCK], self.unplayed[SPEAKER_BLOCK:]
        self.played.set()
        return np.pad(block, (0, SPEAKER_BLOCK - len(block)))


class Agent(FrameProcessor):
    """Notes what it hears, and falls silent when its voice detector fires."""

    def __init__(self):
        super().__init__()
        self.now_s, self.interrupted_s, self.heard = 0.0, [], asyncio.Queue()

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        if isinstance(frame, InputAudioRawFrame):
            self.heard.put_nowait(np.frombuffer(frame.audio, np.int16) / 32768)
            return
        await self.push_frame(frame, direction)
        if isinstance(frame, VADUserStartedSpeakingFrame):
            self.interrupted_s.append(self.now_s)
            await self.broadcast_interruption()

    async def say(self, speech):
        await self.push_frame(TTSAudioRawFrame(pcm(speech), SPEAKER_RATE, 1))
        await self.push_frame(TTSStoppedFrame())


class Room:
    def __init__(self, echo_filter, *, buffer_s=0.08, seed=0, **params):
        params = TransportParams(audio_in_enabled=True, audio_out_enabled=True, audio_in_filter=echo_filter, **params)
        self.microphone, self.speaker, self.agent = Microphone(params), Speaker(params, buffer_s), Agent()
        self.response = example.room(SPEAKER_RATE, seed=seed)

    async def converse(self, near, sentences, mic_from_s=0):
        """The user says `near` and the agent `{start_s: speech}`. Returns the raw and the filtered microphone."""
        raw, filtered = np.zeros((2, len(near)))
        starts = {round(start_s / TICK_S): speech for start_s, speech in sentences.items()}
        noise = 2e-4 * np.random.default_rng(0).standard_normal(len(near))
        async with self._running():
            for tick, echo in zip(range(len(near) // MIC_BLOCK), self._echoes(), strict=False):
                self.agent.now_s, span = tick * TICK_S, slice(tick * MIC_BLOCK, (tick + 1) * MIC_BLOCK)
                raw[span] = echo + near[span] + noise[span]
                if tick in starts:
                    await self.agent.say(starts[tick])
                if self.agent.now_s >= mic_from_s:
                    await self.microphone.push_audio_frame(InputAudioRawFrame(pcm(raw[span]), MIC_RATE, 1))
                    filtered[span] = await asyncio.wait_for(self.agent.heard.get(), 30)
                for _ in range(20):  # let the pipeline's tasks come to rest
                    await asyncio.sleep(0)
        return raw, filtered

    def _echoes(self):
        resampler = soxr.ResampleStream(SPEAKER_RATE, MIC_RATE, 1, dtype="float64")
        ringing = np.zeros(SPEAKER_BLOCK + len(self.response) - 1)
        arriving = np.zeros(MIC_RATE // 20)  # the devices' delay, longer than what the resampler holds back
        while True:
            ringing += np.convolve(self.speaker.play(), self.response)
            arriving = np.concatenate([arriving, resampler.resample_chunk(ringing[:SPEAKER_BLOCK])])
            yield arriving[:MIC_BLOCK]
            ringing, arriving = np.pad(ringing[SPEAKER_BLOCK:], (0, SPEAKER_BLOCK)), arriving[MIC_BLOCK:]

    @contextlib.asynccontextmanager
    async def _running(self):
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
            await asyncio.wait_for(started.wait(), 30)
            yield
        finally:
            await worker.cancel()
            await running
