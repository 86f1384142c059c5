"""What the status line says of a call whose truth is known."""

import re

import numpy as np
from helpers import RATE

from aec import Config
from aec.cli.live.status import describe
from aec.live.backends.stream import Device
from aec.live.reporting.status import ECHO_LOST
from aec.live.session import Session
from aec.live.transport.stream_group import Blocks

STEP = RATE // 4


class Replay(Session):
    """A quarter of a second of the signals at each step."""

    def __init__(self, far, mic):
        device = Device("desk", "input", 1, RATE)
        super().__init__(Config(), device, 1)
        self._steps = zip(*(signal.astype(np.float32).reshape(-1, STEP, 1) for signal in (far, mic)), strict=True)

    def _open(self):
        self._connect(None, None, 1).has_audio = True

    def poll(self):
        for far, mic in self._steps:
            self._meter(Blocks(far, mic, self.canceller.process(far=far, mic=mic)))
            return True
        return False


def statuses(far, mic):
    seen = []
    Replay(far, mic).run(watch=seen.append)
    return seen


def test_it_shows_the_talker_but_not_the_echo_and_fits_a_terminal(call):
    seen = statuses(call.far, call.mic)
    talk = [int(re.search(r"talk (\d+)%", describe(status, 79))[1]) for status in seen]
    assert np.mean(talk[40:]) > np.mean(talk[8:38]) + 20
    assert all(len(describe(status, 79)) <= 79 and not status.findings for status in seen)
    assert re.search(r"\| echo -\d+ dB 4\d ms [+-]\d+ ppm \| cpu", describe(seen[-1]))


def test_it_says_within_2_s_that_the_echo_is_lost_and_takes_it_back(call):
    far, echo = call.far[: 9 * RATE], call.mic[: 9 * RATE]
    out_of_reach = np.roll(echo, -RATE // 5)
    seen = statuses(np.tile(far, 3), np.r_[echo, out_of_reach, echo])
    assert all("| echo lost |" in describe(status) and ECHO_LOST in status.findings for status in seen[44:72])
    assert all("| echo -" in describe(status) and not status.findings for status in (seen[35], seen[-1]))
