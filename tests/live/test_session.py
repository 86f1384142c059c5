"""A session on a stand-in for the devices, whose blocks the test delivers."""

import errno
import queue
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import RATE
from virtual_room import TIMEOUT_S, wait_for

from aec import Config
from aec.live.backends.stream import Device
from aec.live.routes.player import Player
from aec.live.session import Session
from aec.live.transport import inbox
from aec.live.transport.synchroniser import StreamSynchroniser
from aec.streams.recorder import Take

MIC = Device("desk", "input", 1, RATE)


class Scripted(Session):
    """Each poll passes a block through the cancelling thread. None in place of a block reopens the streams."""

    def __init__(self, blocks):
        super().__init__(None, MIC, 1)
        self.cleaned, self._blocks, self._done = [], iter(blocks), queue.SimpleQueue()
        self.observers.append(self._done.put)

    def _open(self):
        self._connect(MIC, None, 1).start()

    def poll(self):
        for block in self._blocks:
            if block is None:
                self._open()
            else:
                self._group.inbox.put_mic(np.float32(block)[:, None])
                self.cleaned.append(self._done.get(timeout=TIMEOUT_S).clean)
            return True
        return False


def test_nothing_of_one_call_is_heard_in_the_next(call):
    loudest = np.abs(call.near).argmax()
    session = Scripted([call.near[loudest - RATE : loudest + 100], None, np.zeros(RATE)])
    session.run()
    first, second = session.cleaned
    assert np.abs(second).max() < np.abs(first).max() / 100


def test_settings_changed_in_mid_call_hold_on_other_devices_and_back_again():
    session, louder = Scripted([]), Config(gain_control=True)
    first = session._connect(MIC, None, 1).canceller
    session.configure(Config(denoise=True))
    assert session._connect(MIC, None, 2).canceller.config.denoise
    session.configure(louder)
    assert session._connect(MIC, None, 1).canceller is first and first.config == louder


@pytest.mark.parametrize("is_dump", [False, True])
def test_a_full_disk_ends_a_recording_but_a_call_outlasts_its_dump(tmp_path, monkeypatch, is_dump):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Take, "_put", fail)
    session = Scripted(np.zeros((5, 160)))
    session.recordings.dump_to(tmp_path) if is_dump else session.recordings.add("clean", tmp_path / "out.wav")
    writer = session.recordings.dump or session.recordings.recorders["clean"]
    with pytest.raises(OSError, match="No space left"):
        session.run(stop=lambda: wait_for(lambda: writer.failure))
    assert len(session.cleaned) == (5 if is_dump else 1)


@pytest.mark.parametrize(("blocks", "kept", "overruns"), [(40, 40, 0), (60, 1, 1)])
def test_a_backlog_of_over_a_second_is_dropped_and_counted(monkeypatch, blocks, kept, overruns):
    clock = iter(np.arange(1000) / 50)
    monkeypatch.setattr(inbox, "time", SimpleNamespace(perf_counter=lambda: next(clock), sleep=lambda _: None))
    synchroniser = StreamSynchroniser(RATE, None, 1)
    arrivals = inbox.Inbox(synchroniser)
    for number in range(blocks):
        arrivals.put_mic(np.full((RATE // 50, 1), number, np.float32))
    arrivals.deliver()
    mic = synchroniser.take(next(clock))[1]
    assert (len(mic), mic[-1, 0], arrivals.overruns) == (kept * RATE // 50, blocks - 1, overruns)


def test_a_file_that_fails_while_it_plays_is_an_error_and_not_an_end():
    def blocks():
        yield np.zeros((4 * RATE, 1), np.float32)
        raise OSError("The disk is gone.")

    player = Player(blocks(), RATE, 1)
    player.start()
    player.fifo.read_into(np.empty((4 * RATE, 1), np.float32))
    with pytest.raises(OSError, match="can no longer be read: The disk is gone"):
        wait_for(player.has_finished)
