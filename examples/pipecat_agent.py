"""A pipecat agent behind a WebSocket, and a caller on a speakerphone who talks over it. It needs no keys or devices.

`agent` is the part to copy. It says a recording, where yours has a recogniser, a language model and a voice.
"""

import asyncio
import os
import socket
import sys

os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # or ONNX Runtime, which runs the voice detector, reports to its makers

import numpy as np
import websockets
from loguru import logger
from pipecat.audio.vad.silero import SileroVADAnalyzer
from pipecat.frames.frames import InputAudioRawFrame, TTSAudioRawFrame, VADUserStartedSpeakingFrame
from pipecat.frames.protobufs.frames_pb2 import Frame as Message
from pipecat.pipeline.pipeline import Pipeline
from pipecat.pipeline.worker import PipelineParams, PipelineWorker
from pipecat.processors.audio.vad_processor import VADProcessor
from pipecat.processors.frame_processor import FrameProcessor
from pipecat.serializers.protobuf import ProtobufFrameSerializer
from pipecat.transports.websocket.server import SingleClientWebsocketServerParams, SingleClientWebsocketServerTransport
from pipecat.workers.runner import WorkerRunner
from simulated_caller import RATE, SECONDS, SimulatedCaller

from aec.integrations.pipecat import EchoFilter


async def agent(port, phone, listening):
    echo = EchoFilter()
    params = SingleClientWebsocketServerParams(
        audio_in_enabled=True, audio_out_enabled=True, audio_in_filter=echo, serializer=ProtobufFrameSerializer()
    )
    transport = SingleClientWebsocketServerTransport(params, host="127.0.0.1", port=port)
    echo.listen_to(transport.output())

    detector, ear = VADProcessor(vad_analyzer=SileroVADAnalyzer()), Ear(phone, echo)
    worker = PipelineWorker(
        Pipeline([transport.input(), detector, ear, transport.output()]),
        params=PipelineParams(audio_in_sample_rate=RATE, audio_out_sample_rate=RATE),
        enable_rtvi=False,
    )
    transport.add_event_handler("on_websocket_ready", lambda _: listening.set())

    @transport.event_handler("on_client_connected")
    async def greet(*_):
        await worker.queue_frame(TTSAudioRawFrame(phone.agent_speech, RATE, 1))

    @transport.event_handler("on_client_disconnected")
    async def hang_up(*_):
        await worker.cancel()

    runner = WorkerRunner(handle_sigint=False)
    await runner.add_workers(worker)
    await runner.run()


class Ear(FrameProcessor):
    """Stands where the recogniser would, and notes what reaches it."""

    def __init__(self, phone, echo):
        super().__init__()
        self.phone, self.echo = phone, echo

    async def process_frame(self, frame, direction):
        await super().process_frame(frame, direction)
        if isinstance(frame, InputAudioRawFrame):
            self.phone.note_heard(frame.audio, self.echo.stats.talking)
        elif isinstance(frame, VADUserStartedSpeakingFrame):
            self.phone.note_voice()
        await self.push_frame(frame, direction)


async def caller(port, phone, listening):
    """Plays each block that arrives, and sends back what the microphone heard meanwhile."""
    await listening.wait()
    async with websockets.connect(f"ws://127.0.0.1:{port}", proxy=None) as connection:
        while phone.seconds < SECONDS:
            played = np.frombuffer(Message.FromString(await connection.recv()).audio.audio, np.int16)
            if len(played):
                reply = Message(audio={"audio": phone.play(played), "sample_rate": RATE, "num_channels": 1})
                await connection.send(reply.SerializeToString())
        await phone.all_heard.wait()


async def main():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    phone, listening = SimulatedCaller(), asyncio.Event()
    await asyncio.gather(agent(port, phone, listening), caller(port, phone, listening))
    return phone


if __name__ == "__main__":
    logger.remove()
    logger.add(sys.stderr, filter={"": "WARNING", "pipecat": "ERROR"})
    print(asyncio.run(main()))
