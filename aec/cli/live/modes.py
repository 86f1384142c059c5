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
    from aec.live import routes
    from aec.live.backends.devices import mic_and_speaker
    from aec.live.player import Player

    source, sink = mic_and_speaker(mic, speaker)
    speech = example.speech("far", FIRST_TRY_S, sink.sample_rate)
    with routes.playing(config, source, sink, Player([speech[:, None]], sink.sample_rate, 1)) as session:
        yield session, [
            _using(source, sink),
            f"A voice speaks for {FIRST_TRY_S} s. Use the loudspeaker, not headphones.",
            "Let it finish a sentence, then talk over it: its echo should go, and your voice should stay.",
        ]  # fmt: skip


@contextlib.contextmanager
def play(config: Config, mic: str | None, speaker: str | None, path: Path) -> Mode:
    from aec.live import routes
    from aec.live.backends.devices import mic_and_speaker
    from aec.live.player import Player
    from aec.media.recording import examine

    recording = examine(path)
    for fault in recording.faults:
        warn(fault)
    source, sink = mic_and_speaker(mic, speaker)
    with routes.playing(config, source, sink, Player.of_file(recording, sink)) as session:
        yield (session, [_using(source, sink), f"Playing {path} ({recording.seconds:.1f} s). Ctrl-C stops early."])


@contextlib.contextmanager
def virtual(config: Config, mic: str | None, speaker: str | None) -> Mode:
    from aec.live import routes
    from aec.live.backends.pulse.virtual import MICROPHONE, SPEAKER, claim_server, real_devices

    with claim_server():
        source, sink = real_devices(mic, speaker)
        with routes.offering(config, source, sink) as session:
            yield (session, [_using(source, sink), f"In your program, pick {MICROPHONE} and {SPEAKER}. Ctrl-C stops."])


@contextlib.contextmanager
def bridge(config: Config, mic: str | None, speaker: str | None, far_from: str, clean_to: str) -> Mode:
    from aec.live import routes
    from aec.live.backends.devices import bridge_devices

    source, sink, inlet, outlet = bridge_devices(mic, speaker, far_from, clean_to)
    with routes.bridging(config, source, sink, inlet, outlet) as session:
        yield (session, [_using(source, sink), f"Far end from {inlet}; cleaned microphone to {outlet}. Ctrl-C stops."])


def _using(mic: "Device", speaker: "Device") -> str:
    return f"Microphone: {mic}, {mic.sample_rate} Hz. Speaker: {speaker}, {speaker.sample_rate} Hz."
