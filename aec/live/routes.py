"""The ways to wire a session: where the far end comes from, and where the cleaned microphone goes."""

import contextlib
from collections.abc import Iterator

import numpy as np

from aec.config import Config
from aec.live.backends.devices import open_stream
from aec.live.backends.pulse import virtual
from aec.live.backends.pulse.streams import PulseFeed
from aec.live.backends.stream import Device
from aec.live.outlet import Outlet, Queue
from aec.live.player import Player
from aec.live.session import Session
from aec.streams.fifo import Fifo

STEREO = 2


@contextlib.contextmanager
def playing(config: Config, mic: Device, speaker: Device, player: Player) -> Iterator[Session]:
    """`player` is the far end, and the session ends with it."""
    with Session(config, mic, speaker.sample_rate, player.channels) as session:
        session.add(player)
        session.finished = lambda: player.finished
        _add_speaker(session, speaker, player.channels, player.fifo)
        yield session


@contextlib.contextmanager
def bridging(config: Config, mic: Device, speaker: Device, far_from: Device, clean_to: Device) -> Iterator[Session]:
    """Between two loopback devices: a program plays into one, and records from the other."""
    channels = min(far_from.channels, speaker.channels, STEREO)
    with Session(config, mic, speaker.sample_rate, channels) as session:
        far, clean = Fifo(), Fifo()
        session.dropout_counts.append(lambda: far.underflows + clean.underflows)
        _add_speaker(session, speaker, channels, far)
        # Both channels of a loopback device are filled, as a program may record either.
        session.add(open_stream(clean_to, min(clean_to.channels, STEREO), clean.read_into))
        _send_clean(session, clean, clean_to)
        outlet = Outlet(far, far_from.sample_rate, speaker.sample_rate, channels)
        session.add(open_stream(far_from, channels, outlet.write))
        yield session


@contextlib.contextmanager
def offering(config: Config, mic: Device, speaker: Device) -> Iterator[Session]:
    """Behind the virtual devices, which appear once audio flows. Use it inside `virtual.claim_server`."""
    with Session(config, mic, speaker.sample_rate, speaker.channels) as session:
        internal = virtual.create_internal_sink(mic.sample_rate)
        _send_clean(session, session.add(PulseFeed(internal, 1)), internal)
        session.add(open_stream(virtual.monitor_of(speaker), speaker.channels, session.loop.hear_far))
        session.after_start = lambda: virtual.publish(speaker)
        yield session


def _add_speaker(session: Session, speaker: Device, channels: int, source: Fifo) -> None:
    """The canceller hears just what the speaker is given, gaps included."""

    def play(block: np.ndarray) -> None:
        source.read_into(block)
        session.loop.hear_far(block)

    session.add(open_stream(speaker, channels, play))


def _send_clean(session: Session, queue: Queue, device: Device) -> None:
    outlet = Outlet(queue, session.mic.sample_rate, device.sample_rate, 1)
    session.loop.listeners.append(lambda blocks: outlet.write(blocks.clean))
