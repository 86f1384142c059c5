"""A LiveKit agent, and a caller on a speakerphone who talks over it. It needs no server, keys or devices.

`main` is the part to copy. It says a recording, where yours has a recogniser, a language model and a voice. With a
server, the room supplies the microphone and the loudspeaker, and the filter goes into its options:

    options = RoomOptions(audio_input=AudioInputOptions(noise_cancellation=echo))
    await session.start(agent, room=ctx.room, room_options=options)
"""

import asyncio
import time

import numpy as np
from livekit import rtc
from livekit.agents import Agent, AgentSession
from livekit.agents.voice import io
from simulated_caller import RATE, SECONDS, SimulatedCaller

from aec.integrations.livekit import EchoFilter

BLOCK = RATE // 100  # a track takes 10 ms at a time


async def main():
    echo = EchoFilter()
    session = AgentSession(turn_handling={"turn_detection": "vad"}, aec_warmup_duration=None)
    echo.listen_to(session)

    phone = SimulatedCaller()
    microphone, loudspeaker = Microphone(phone, noise_cancellation=echo), Loudspeaker()
    session.input.audio, session.output.audio = microphone, loudspeaker
    session.on("user_state_changed", lambda event: event.new_state == "speaking" and phone.note_voice())
    await session.start(Agent(instructions=""))
    session.say("A recording", audio=frames(phone.agent_speech))

    start_s = time.monotonic()
    while phone.seconds < SECONDS:
        await microphone.hear(phone.play(loudspeaker.next_block()))
        await asyncio.sleep(start_s + phone.seconds - time.monotonic())
    await session.aclose()
    await microphone.aclose()
    return phone


async def frames(audio):
    yield rtc.AudioFrame(audio, RATE, 1, len(audio) // 2)


class Microphone(io.AudioInput):
    """A local audio track, read through a frame processor as a room reads a participant's."""

    def __init__(self, phone, noise_cancellation):
        super().__init__(label="microphone")
        self.phone, self.echo, self.arrived = phone, noise_cancellation, asyncio.Semaphore(0)
        self.device = rtc.AudioSource(RATE, 1, queue_size_ms=0)
        track = rtc.LocalAudioTrack.create_audio_track("microphone", self.device)
        self.stream = rtc.AudioStream(track, sample_rate=RATE, noise_cancellation=noise_cancellation)

    async def hear(self, audio):
        await self.device.capture_frame(rtc.AudioFrame(audio, RATE, 1, BLOCK))
        await self.arrived.acquire()

    async def __anext__(self):
        frame = (await anext(self.stream)).frame
        self.phone.note_heard(frame.data, self.echo.stats.talking)
        self.arrived.release()
        return frame

    async def aclose(self):
        await self.stream.aclose()
        await self.device.aclose()


class Loudspeaker(io.AudioOutput):
    """Takes speech as fast as it comes, and gives it out a block at a time."""

    def __init__(self):
        super().__init__(label="loudspeaker", sample_rate=RATE, capabilities=io.AudioOutputCapabilities(pause=True))
        self.speech, self.played, self.paused, self.complete = np.zeros(0, np.int16), 0, False, False

    async def capture_frame(self, frame):
        await super().capture_frame(frame)
        if not len(self.speech):
            self.on_playback_started(created_at=time.time())
        self.speech = np.append(self.speech, frame.data)

    def flush(self):
        super().flush()
        self.complete = len(self.speech) > 0

    def clear_buffer(self):
        self.finish(interrupted=True)

    def pause(self):
        self.paused = True

    def resume(self):
        self.paused = False

    def next_block(self):
        block = self.speech[self.played :][: 0 if self.paused else BLOCK]
        self.played += len(block)
        if self.complete and self.played == len(self.speech):
            self.finish(interrupted=False)
        return np.pad(block, (0, BLOCK - len(block)))

    def finish(self, interrupted):
        if len(self.speech):
            self.on_playback_finished(playback_position=self.played / RATE, interrupted=interrupted)
        self.speech, self.played, self.complete = self.speech[:0], 0, False


if __name__ == "__main__":
    print(asyncio.run(main()))
