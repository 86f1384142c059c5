"""Keep a pipecat agent from hearing itself."""

import asyncio
import os
import time
from collections.abc import Hashable

from aec.config import Config
from aec.integrations.base import DuplexFilter, callers_variable
from aec.integrations.duplex import Duplex

try:
    from loguru import logger
    from pipecat.audio.filters.base_audio_filter import BaseAudioFilter
    from pipecat.frames.frames import (
        ClientConnectedFrame,
        FilterControlFrame,
        FilterEnableFrame,
        Frame,
        InputAudioRawFrame,
        InterruptionFrame,
        OutputAudioRawFrame,
    )
    from pipecat.transports.base_input import BaseInputTransport
    from pipecat.transports.base_output import BaseOutputTransport
except ModuleNotFoundError as error:
    raise ImportError('This needs pipecat: pip install "mlapa-aec[pipecat]"') from error

__all__ = ["EchoFilter"]

MISSED_FRAMES = 10  # played in a row without passing the filter: more than can be in flight at once
DESTINATION_IDLE_S = 0.5  # a destination that has been given nothing for this long gives way to another


class EchoFilter(DuplexFilter, BaseAudioFilter):
    """An `audio_in_filter` that removes the echo of what the transport plays.

        echo = EchoFilter()
        transport = SomeTransport(params=TransportParams(..., audio_in_filter=echo))
        echo.listen_to(transport.output())

    Make one for each transport. Each participant gets a canceller of their own. `dump` is a folder for far.wav and
    mic.wav, which `aec process --report` can explain.
    """

    def __init__(self, config: Config | None = None, *, dump: str | os.PathLike[str] | None = None) -> None:
        self._duplex = Duplex(config, logger.warning, dump)
        self._input: BaseInputTransport | None = None
        self._output: BaseOutputTransport | None = None
        self._enabled, self._had_client = True, False
        self._mic_rate = self._missed_frames = 0
        self._destination: str | None = None
        self._destination_until_s = 0.0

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
        self._duplex.problems.clear("no_microphone")

    async def stop(self) -> None:
        self._duplex.restart()
        self._had_client = False
        await asyncio.to_thread(self._duplex.wait_for_dumps)

    async def process_frame(self, frame: FilterControlFrame) -> None:
        if isinstance(frame, FilterEnableFrame):
            self._enabled = frame.enable

    async def filter(self, audio: bytes) -> bytes:
        if self._output is None or not self._output.sample_rate:
            self._duplex.problems.report(
                "no_far_end",
                "EchoFilter has no far end, so echo stays in: the output it listens to is not in a running pipeline. "
                "Give listen_to the same transport.output() as the pipeline.",
            )
        else:
            self._duplex.expect(self._output.sample_rate)
        if self._input is None and (transport := callers_variable("self", BaseInputTransport)):
            self._input = transport
            transport.add_event_handler("on_before_push_frame", self._change_if_connected)
        clean = self._duplex.clean(audio, *self._source(audio))
        return clean if self._enabled else audio

    def _source(self, audio: bytes) -> tuple[int, int, Hashable]:
        """Its rate and channels, and whose it is. Without its frame, both halves of a transport share their format."""
        frame = callers_variable("frame", InputAudioRawFrame)
        names = (getattr(frame, "user_id", None) or None, frame.transport_source) if frame else ()
        participant = names if any(names) else None
        if frame and len(frame.audio) == len(audio):  # unless a filter before this one has converted it
            return frame.sample_rate, frame.num_channels, participant
        return self._mic_rate, self._output._params.audio_in_channels if self._output else 1, participant

    def _change_if_connected(self, _: object, frame: Frame) -> None:
        """The input says so before the new client's first audio, which may come before the output has heard of it."""
        if isinstance(frame, ClientConnectedFrame) and not self._duplex.has_named_participants:
            self._duplex.change_caller()

    def _queue(self, frame: OutputAudioRawFrame) -> bool:
        self._missed_frames = 0
        if frame.transport_destination != self._destination and time.monotonic() < self._destination_until_s:
            self._duplex.problems.report(
                "several_destinations",
                "EchoFilter follows one audio destination at a time, so the echo of a second one stays in. "
                "Mix them into one with audio_out_mixer.",
            )
            return False
        self._destination = frame.transport_destination
        self._destination_until_s = time.monotonic() + DESTINATION_IDLE_S
        self._duplex.play(frame.audio, frame.sample_rate, frame.num_channels)
        return True

    def _flush_if_dropped(self, _: BaseOutputTransport, frame: Frame) -> None:
        """A player drops what it holds at an interruption, and a new client never had it."""
        connected = isinstance(frame, ClientConnectedFrame)
        replaced = connected and self._had_client and not self._duplex.has_named_participants
        if isinstance(frame, InterruptionFrame) or replaced:
            self._duplex.flush()
            self._duplex.problems.clear("several_destinations")
        if replaced and self._input is None:
            self._duplex.change_caller()
        self._had_client |= connected

    def _check_wiring(self, output: BaseOutputTransport, frame: Frame) -> None:
        """An output passes on each audio frame that it has played, by whatever method it wrote it."""
        if not isinstance(frame, OutputAudioRawFrame):
            return
        self._missed_frames += 1
        if not self._mic_rate:
            self._duplex.problems.report(
                "no_microphone",
                "EchoFilter gets no microphone, so echo stays in. "
                "Make the transport with audio_in_filter=echo in its parameters.",
            )
        elif self._missed_frames > MISSED_FRAMES:
            self._duplex.problems.report(
                "no_far_end",
                "The agent speaks but no far end reaches EchoFilter, so echo stays in. "
                f"Call listen_to after anything that replaces the output's {_audio_writer(output)}. "
                "If nothing does, this pipecat writes audio in a new way: upgrade mlapa-aec, or use pipecat 1.19.",
            )


def _audio_writer(output: BaseOutputTransport) -> str:
    """The method that pipecat hands audio to: from 1.19 `write_frame`, unless the transport overrides the older one."""
    older = "write_audio_frame"
    overridden = getattr(type(output), older, None) is not getattr(BaseOutputTransport, older, None)
    return "write_frame" if hasattr(BaseOutputTransport, "write_frame") and not overridden else older
