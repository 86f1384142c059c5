"""Beside a call that another program holds: it reads the microphone and the speaker, and changes no routing."""

import contextlib
import dataclasses
import math
import time
from pathlib import Path

import numpy as np

from aec.config import Config
from aec.live.backends import portaudio
from aec.live.backends.devices import choose, list_devices, served_devices
from aec.live.backends.loopbacks import LOOPBACKS
from aec.live.backends.stream import LOST_AFTER_S, SOUND_SERVER, STEREO, Device, Direction, Lost
from aec.live.backends.watchers import PortAudioWatcher, ServerWatcher
from aec.live.reporting.status import NO_MIC, Status
from aec.live.routes.following import Following
from aec.live.routes.preference import Preference
from aec.live.transport.timeline import Timeline

RATE = 48000  # whatever the devices' are, as they may change


class Listening(Following):
    """`devices` are the microphone, and the speaker or the loopback device. Both sides come out of `timeline`.

    Without a default device, its side is silent until there is one again. Any other loss ends the session, unless it
    is mended within `LOST_AFTER_S`.
    """

    batch_s = 0.075  # nobody waits to hear this audio

    def __init__(self, config: Config | None, mic: str | None, speaker: str | None, far_from: str | None) -> None:
        if speaker is not None and far_from is not None:
            raise ValueError("Name either the speaker or a loopback device that carries its sound, not both.")
        wanted: list[tuple[Direction, str | None]] = [("input", mic)]
        wanted.append(("output", speaker) if far_from is None else ("input", far_from))
        listed, self._preferences = _on_one_system(wanted)
        self._is_served = all(device.host == SOUND_SERVER for device in listed)
        self._watcher = ServerWatcher() if self._is_served else PortAudioWatcher()
        source, far = self.devices = self._pick(listed)
        if not (source and far):
            raise OSError(
                f"There is no {'microphone' if far else 'speaker whose sound can be recorded'}. Connect one, and see "
                "that `aec devices` lists it. On Linux, PipeWire or PulseAudio must be running."
            )
        if source == far:
            raise ValueError(f"{source} would be both the microphone and the far end. Name the real microphone.")
        super().__init__(config, dataclasses.replace(source, sample_rate=RATE), min(far.channels, STEREO))
        self.timeline = Timeline(RATE, self.canceller.latency_samples)
        self.observers.append(self.timeline)
        self._give_up_at = self._last_frame = math.inf

    def record(self, path: Path, seconds: float = math.inf) -> None:
        """Keep the timeline in a stereo file, and finish after exactly so long."""
        recorder, self._last_frame = self.recordings.add_unfed("both", path, STEREO), seconds * RATE

        def write(block: np.ndarray) -> None:
            if (room := self._last_frame - self.timeline.frames) > 0:
                recorder.write(block[: round(min(room, len(block)))])

        self.timeline.outputs.append(write)

    def poll(self) -> bool:
        return super().poll() and self.timeline.frames < self._last_frame

    def status(self) -> Status:
        status = super().status()
        if not self.devices[0]:
            status = dataclasses.replace(status, findings=[NO_MIC])
        return dataclasses.replace(status, seconds=min(self.timeline.frames, self._last_frame) / RATE)

    def _pick(self, listed: list[Device]) -> list[Device | None]:
        mics, fars = self._preferences
        recordable = [device for device in listed if fars.named or device.host in (SOUND_SERVER, *LOOPBACKS)]
        far = fars.pick(recordable, any_will_do=self._is_served)
        others = listed if mics.named else [device for device in listed if device != far]
        return [mics.pick(others, any_will_do=self._is_served), far]

    def _open(self) -> None:
        for preference, device in zip(self._preferences, self.devices, strict=True):
            if preference.named and not device:
                raise Lost.device(preference.named)
        self._listen(*self.devices).start()

    def _disconnect(self) -> None:
        super()._disconnect()
        self.timeline.flush()

    def _wait_out(self, loss: Lost) -> None:
        """The timeline fills the hole, so a recording can wait too."""
        if not self.notices.trouble:
            self._give_up_at = time.monotonic() + LOST_AFTER_S
        if time.monotonic() > self._give_up_at:
            raise loss
        self._disconnect()
        self.notices.lost(loss)


def _on_one_system(wanted: list[tuple[Direction, str | None]]) -> tuple[list[Device], list[Preference]]:
    """The sound server's devices if they include those that are named, and otherwise all."""

    def preferences(listed: list[Device]) -> list[Preference]:
        return [Preference(way, None if name is None else choose(listed, way, name)) for way, name in wanted]

    with contextlib.suppress(OSError, ValueError):
        served = served_devices()
        is_numbered = any(name and name.strip().isdecimal() for _, name in wanted)  # after PortAudio's devices
        return served, preferences(list_devices(server_only=True) if is_numbered else served)
    portaudio.restart()
    listed = list_devices()
    return listed, preferences(listed)
