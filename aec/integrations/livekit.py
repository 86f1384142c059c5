"""Keep a LiveKit agent from hearing itself."""

import logging
import os
from collections.abc import Callable
from typing import Any

from aec.config import Config
from aec.integrations.base import DuplexFilter, callers_variable
from aec.integrations.duplex import Duplex

try:
    from livekit import rtc
    from livekit.agents import AgentSession, UserStateChangedEvent
except ImportError as error:
    raise ImportError(f'This needs LiveKit Agents: pip install "mlapa-aec[livekit]" ({error})') from error

__all__ = ["EchoFilter"]

WIRING_S = 3  # the microphone may flow this long before `listen_to`, which some will call after `start`
SPEAKING_S = 0.3  # of speech without a far end: less than it takes the agent to interrupt itself


class EchoFilter(DuplexFilter, rtc.FrameProcessor[rtc.AudioFrame]):
    """A frame processor for the microphone, which removes the echo of what the session plays.

        echo = EchoFilter()
        echo.listen_to(session)
        options = RoomOptions(audio_input=AudioInputOptions(noise_cancellation=echo))
        await session.start(agent, room=room, room_options=options)

    Make one for each session. `dump` is a folder for far.wav and mic.wav, which `aec process --report` can explain.
    """

    def __init__(self, config: Config | None = None, *, dump: str | os.PathLike[str] | None = None) -> None:
        self._duplex = Duplex(config, logging.getLogger(__name__).warning, dump)
        self._session: AgentSession | None = None
        self._player: object = None
        self._enabled, self._has_mic, self._has_far = True, False, False
        self._without_far_s, self._caller = 0.0, ""

    @property
    def enabled(self) -> bool:
        return self._enabled

    @enabled.setter
    def enabled(self, value: bool) -> None:
        self._enabled = value

    def listen_to(self, session: AgentSession) -> None:
        """Take what `session` plays as the far end, through whichever audio output it has now or gets later."""
        if not isinstance(session, AgentSession):
            raise TypeError(f"listen_to takes the AgentSession, not {type(session).__name__}")
        if self._session is not None:
            raise ValueError("This EchoFilter already listens to a session. Make one for each session.")
        self._session, self._without_far_s = session, 0.0
        session.on("speech_created", lambda _: self._follow_output())
        session.on("agent_state_changed", lambda _: self._follow_output())
        session.on("user_state_changed", self._check_microphone)
        session.on("close", lambda _: self._duplex.restart())
        self._follow_output()

    def _process(self, frame: rtc.AudioFrame) -> rtc.AudioFrame:
        self._has_mic = True
        self._duplex.problems.clear("no_microphone")
        self._follow_output()
        self._check_far_end(frame.duration)
        # Frames of the last caller's stream may still come after the next one's has been announced.
        stream = callers_variable("self", rtc.AudioStream)
        clean = self._duplex.clean(bytes(frame.data), frame.sample_rate, frame.num_channels, stream)
        return rtc.AudioFrame(  # writable, as the room's gain control works in place
            bytearray(clean), frame.sample_rate, frame.num_channels, frame.samples_per_channel, userdata=frame.userdata
        )

    def _on_stream_info_updated(self, *, participant_identity: str, **_: str) -> None:
        if participant_identity != self._caller:
            self._caller = participant_identity
            self._duplex.change_caller()

    def _close(self) -> None:
        """If a selector gave the filter, LiveKit calls this when a track ends, and may go on with the next."""
        self._duplex.change_caller()

    def _follow_output(self) -> None:
        """Tap the end of the session's chain of outputs, if that has changed.

        One more link in the chain would miss a greeting that began during `start`, which keeps the output it began
        with, and whatever later links do to the sound. A room's output is tapped at the source of its track: a pause
        there throws away the 200 ms that the source holds, so the speech does not resume where it stopped.
        """
        sink = self._session.output.audio if self._session else None
        while sink is not None and sink.next_in_chain is not None:
            sink = sink.next_in_chain
        source = getattr(sink, "_audio_source", None)
        player = source if isinstance(source, rtc.AudioSource) else sink
        if player is self._player:
            return
        self._player, self._has_far, self._without_far_s = player, False, 0.0
        self._duplex.flush()
        self._duplex.set_paused(False)
        if player is None:
            return
        self._duplex.expect(player.sample_rate)
        self._tap("capture_frame", self._queue)
        if player is source:
            self._tap("clear_queue", self._duplex.flush)
        else:
            self._tap("clear_buffer", self._duplex.flush)
            self._tap("pause", lambda: self._duplex.set_paused(True))
            self._tap("resume", lambda: self._duplex.set_paused(False))

    def _tap(self, name: str, listener: Callable[..., None]) -> None:
        """Have `listener` hear each call of the player's method, for as long as it is the player."""
        player, method = self._player, getattr(self._player, name)
        if getattr(method, "tapped_by", None) is self:  # a player that has come back
            return

        def tapped(*arguments: Any, **keywords: Any) -> Any:
            if player is self._player:
                listener(*arguments, **keywords)
            return method(*arguments, **keywords)

        tapped.tapped_by = self  # type: ignore[attr-defined]
        setattr(player, name, tapped)

    def _queue(self, frame: rtc.AudioFrame) -> None:
        self._has_far = True
        self._duplex.play(frame.data, frame.sample_rate, frame.num_channels)

    def _check_far_end(self, heard_s: float) -> None:
        session = self._session
        speaking = session is None or (session.agent_state == "speaking" and session.output.audio_enabled)
        if self._has_far or not speaking:
            return
        self._without_far_s += heard_s
        if session is None and self._without_far_s > WIRING_S:
            self._duplex.problems.report(
                "no_far_end", "EchoFilter has no far end, so echo stays in. Call echo.listen_to(session)."
            )
        elif session is not None and self._without_far_s > SPEAKING_S:
            self._duplex.problems.report(
                "no_far_end",
                "The agent speaks but no far end reaches EchoFilter, so echo stays in. "
                "Play its speech through session.output.audio, and link wrappers to their sinks with next_in_chain.",
            )

    def _check_microphone(self, event: UserStateChangedEvent) -> None:
        if event.new_state == "speaking" and self._enabled and not self._has_mic:
            self._duplex.problems.report(
                "no_microphone",
                "The session hears a microphone that does not pass through EchoFilter, so echo stays in. Start it with "
                "room_options=RoomOptions(audio_input=AudioInputOptions(noise_cancellation=echo)).",
            )
