"""Keep a pipecat agent from hearing itself."""

import time

from aec.canceller import Stats
from aec.config import Config
from aec.integrations.duplex import Duplex

try:
    from loguru import logger
    from pipecat.audio.filters.base_audio_filter import BaseAudioFilter
    from pipecat.frames.frames import (
        ClientConnectedFrame,
        FilterControlFrame,
        FilterEnableFrame,
        Frame,
        InterruptionFrame,
        OutputAudioRawFrame,
    )
    from pipecat.transports.base_output import BaseOutputTransport
except ModuleNotFoundError as error:
    raise ImportError('This needs pipecat: pip install "mlapa-aec[pipecat]"') from error

__all__ = ["EchoFilter"]

MISSED_FRAMES = 10  # played in a row without passing the filter: more than can be in flight at once
DESTINATION_IDLE_S = 0.5  # a destination that has been given nothing for this long gives way to another


class EchoFilter(BaseAudioFilter):
    """An `audio_in_filter` that removes the echo of what the transport plays.

        echo = EchoFilter()
        transport = SomeTransport(params=TransportParams(..., audio_in_filter=echo))
        echo.listen_to(transport.output())

    Make one for each transport.
    """

    def __init__(self, config: Config | None = None) -> None:
        self._duplex = Duplex(config, logger.warning)
        self._output: BaseOutputTransport | None = None
        self._enabled, self._had_client = True, False
        self._mic_rate = self._missed_frames = 0
        self._destination: str | None = None
        self._destination_until_s = 0.0

    @property
    def stats(self) -> Stats:
        return self._duplex.stats

    def listen_to(self, output: BaseOutputTransport) -> None:
        """Take everything that `output` plays as the far end."""
        if not isinstance(output, BaseOutputTransport):
            raise TypeError(f"listen_to takes transport.output(), not {type(output).__name__}")
        if self._output is not None:
            raise ValueError("This EchoFilter already listens to an output. Make one for each transport.")
        self._output, name = output, _audio_writer(output)
        write = getattr(output, name)

        # No hook of pipecat's will do: an output filter comes before the mixer and the volume, and a processor
        # behind the transport gets a frame only once it has been played.
        async def queue_and_write(frame: Frame) -> bool:
            queued = isinstance(frame, OutputAudioRawFrame) and self._queue(frame)
            written = await write(frame)
            if queued and written is False:  # nobody is connected
                self._duplex.flush()
            return written

        setattr(output, name, queue_and_write)
        output.add_event_handler("on_after_process_frame", self._flush_if_dropped)
        output.add_event_handler("on_after_push_frame", self._check_wiring)

    async def start(self, sample_rate: int) -> None:
        if self._output is None:
            raise ValueError("Call echo_filter.listen_to(transport.output()) before the pipeline runs.")
        self._mic_rate = sample_rate

    async def stop(self) -> None:
        self._duplex.restart()
        self._had_client = False

    async def process_frame(self, frame: FilterControlFrame) -> None:
        if isinstance(frame, FilterEnableFrame):
            self._enabled = frame.enable

    async def filter(self, audio: bytes) -> bytes:
        if self._output is None or not self._output.sample_rate:
            self._duplex.warn(
                "EchoFilter has no far end, so echo stays in: the output it listens to is not in a running pipeline. "
                "Give listen_to the same transport.output() as the pipeline."
            )
        else:
            self._duplex.expect(self._output.sample_rate)
        # A filter is not told the microphone's channels, but both halves of a transport share their parameters.
        channels = self._output._params.audio_in_channels if self._output else 1
        clean = self._duplex.clean(audio, self._mic_rate, channels)
        return clean if self._enabled else audio

    def _queue(self, frame: OutputAudioRawFrame) -> bool:
        self._missed_frames = 0
        if frame.transport_destination != self._destination and time.monotonic() < self._destination_until_s:
            self._duplex.warn(
                "EchoFilter follows one audio destination at a time, so the echo of a second one stays in. "
                "Mix them into one with audio_out_mixer."
            )
            return False
        self._destination = frame.transport_destination
        self._destination_until_s = time.monotonic() + DESTINATION_IDLE_S
        self._duplex.play(frame.audio, frame.sample_rate, frame.num_channels)
        return True

    def _flush_if_dropped(self, _: BaseOutputTransport, frame: Frame) -> None:
        """A player drops what it holds at an interruption, and a new client never had it."""
        connected = isinstance(frame, ClientConnectedFrame)
        if isinstance(frame, InterruptionFrame) or (connected and self._had_client):
            self._duplex.flush()
        self._had_client |= connected

    def _check_wiring(self, output: BaseOutputTransport, frame: Frame) -> None:
        """An output passes on each audio frame that it has played, by whatever method it wrote it."""
        if not isinstance(frame, OutputAudioRawFrame):
            return
        self._missed_frames += 1
        if not self._mic_rate:
            self._duplex.warn(
                "EchoFilter gets no microphone, so echo stays in. "
                "Make the transport with audio_in_filter=echo in its parameters."
            )
        elif self._missed_frames > MISSED_FRAMES:
            self._duplex.warn(
                "The agent speaks but no far end reaches EchoFilter, so echo stays in. "
                f"Call listen_to after anything that replaces the output's {_audio_writer(output)}. "
                "If nothing does, this pipecat writes audio in a new way: upgrade mlapa-aec, or use pipecat 1.19."
            )


def _audio_writer(output: BaseOutputTransport) -> str:
    """The method that pipecat hands audio to: from 1.19 `write_frame`, unless the transport overrides the older one."""
    older = "write_audio_frame"
    overridden = getattr(type(output), older, None) is not getattr(BaseOutputTransport, older, None)
    return "write_frame" if hasattr(BaseOutputTransport, "write_frame") and not overridden else older
