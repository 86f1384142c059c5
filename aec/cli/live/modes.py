"""The modes of `aec live`. Each finds its devices, and yields a session and the lines that explain it."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from aec.cli.terminal import warn
from aec.config import Config

if TYPE_CHECKING:
    from aec.live.backends.stream import Device
    from aec.live.session import Session

FIRST_TRY_S = 15
Mode = Iterator[tuple["Session", list[str]]]


@contextlib.contextmanager
def first_try(config: Config, mic: str | None, speaker: str | None) -> Mode:
    from aec import example
    from aec.live.backends.devices import mic_and_speaker
    from aec.live.routes.playback import FilePlayback
    from aec.live.routes.player import Player

    source, sink = mic_and_speaker(mic, speaker, array=config.beamform)
    speech = example.speech("far", FIRST_TRY_S, sink.sample_rate)
    yield FilePlayback(config, source, sink, Player([speech[:, None]], sink.sample_rate, 1)), [
        _using(source, sink),
        f"A voice speaks for {FIRST_TRY_S} s. Use the loudspeaker, not headphones.",
        "Let it finish a sentence, then talk over it: its echo should go, and your voice should stay.",
    ]  # fmt: skip


@contextlib.contextmanager
def play(config: Config, mic: str | None, speaker: str | None, path: Path) -> Mode:
    from aec.live.backends.devices import mic_and_speaker
    from aec.live.routes.playback import FilePlayback
    from aec.live.routes.player import Player
    from aec.media.recording import probe

    recording = probe(path)
    for _, fault in recording.notices:
        warn(fault)
    source, sink = mic_and_speaker(mic, speaker, array=config.beamform)
    session = FilePlayback(config, source, sink, Player.of_file(recording, sink))
    yield session, [_using(source, sink), f"Playing {path} ({recording.seconds:.1f} s). Ctrl-C stops early."]


@contextlib.contextmanager
def virtual(config: Config, mic: str | None, speaker: str | None) -> Mode:
    from aec.live.backends.pulse.virtual_devices import MICROPHONE, SPEAKER, claim_server
    from aec.live.routes.virtual import VirtualDeviceSession

    with claim_server():
        session = VirtualDeviceSession(config, mic, speaker)
        how = f"In your program, pick {MICROPHONE} and {SPEAKER}. Ctrl-C stops."
        yield session, [_using(session.mic, session.speaker), how]


@contextlib.contextmanager
def bridge(config: Config, mic: str | None, speaker: str | None, clean_to: str, far_from: str | None) -> Mode:
    from aec.live.routes.bridge import Bridge

    session = Bridge(config, mic, speaker, clean_to, far_from)
    source, sink, clean_out, *far_ins = session.devices
    how = f"Far end from {[*far_ins, sink][0]}; cleaned microphone to {clean_out}. Ctrl-C stops."
    yield session, [_using(source, sink), how]


def _using(mic: "Device | None", speaker: "Device | None") -> str:
    source, sink = (f"{device}, {device.sample_rate} Hz" if device else "none yet" for device in (mic, speaker))
    return f"Microphone: {source}. Speaker: {sink}."
