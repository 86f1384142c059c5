"""A sound server on a simulated clock, on which an hour of a call passes in about a minute.

Only the server's client library and the clock are replaced. The speaker's clock runs `ppm` faster than the
microphone's, and the echo is an exact copy of the speaker's sound, half as loud and `ECHO_S` late.
"""

import contextlib
import time
from unittest import mock

import numpy as np
import soxr

import aec
from aec import example
from aec.live.backends.stream import Device, Stream
from aec.live.routes import listening
from aec.live.transport import stream_group

RATE, CYCLE, LOOP_S, ECHO_S = 48000, 1024, 10, 0.03
DEVICES = [Device("mic", "input", 1, RATE, is_default=True), Device("speaker", "output", 2, RATE, is_default=True)]


def signals(ppm=0):
    """`far` and `mic`, each of which repeats after the same time by its own clock."""
    speech = example.speech("far", LOOP_S, RATE).astype(np.float32)
    far = soxr.resample(speech, RATE, RATE * (1 + ppm * 1e-6))
    noise = 1e-4 * np.random.default_rng(0).standard_normal(len(speech), np.float32)
    return np.c_[far, far], (np.roll(speech, round(ECHO_S * RATE)) / 2 + noise)[:, None]


class Server:
    """It stands in for the `StreamLoop`. `mishap(name, now)` is how late a device's block comes, or None if never."""

    def __init__(self, ppm, mishap):
        self.now, self.callbacks, self.is_read = 0.0, {}, lambda: False
        self._mishap, self._cycles, self._jitter = mishap, 0, np.random.default_rng(0).exponential(0.001, 997).tolist()
        self._signals = dict(zip(("speaker.monitor", "mic"), signals(ppm), strict=True))
        self._sent = dict.fromkeys(self._signals, 0)

    def as_loop(self, batch_s):
        """The real one serves several cycles at once while they are steady."""
        self._batch = 1 if self._mishap else 1 + int(batch_s * RATE / CYCLE)
        return self

    def __call__(self):
        if not self.is_read():
            time.sleep(0.005)
            return
        self._cycles += self._batch
        due = self._cycles * CYCLE / RATE
        late = {name: self._mishap(name, due) if self._mishap else 0 for name in self._signals}
        self.now = max(self.now, due + self._jitter[self._cycles % 997] + max(each or 0 for each in late.values()))
        for name, signal in self._signals.items():
            start, self._sent[name] = self._sent[name], round(due / LOOP_S * len(signal))
            block = signal[start % len(signal) :][: self._sent[name] - start]
            if missing := self._sent[name] - start - len(block):
                block = np.concatenate([block, signal[:missing]])
            if late[name] is not None:
                self.callbacks[name](block)

    def close(self):
        pass


class ServerStream(Stream):
    def __init__(self, server, device, channels, callback):
        super().__init__(device, channels, callback)
        server.callbacks[device.name] = self._serve

    def start(self):
        pass

    close = start

    def _is_running(self):
        return True


@contextlib.contextmanager
def simulated_listener(sample_rate, config=None, ppm=0, mishap=None):
    """The call goes on as fast as the listener is read."""
    server = Server(ppm, mishap)
    watcher = mock.Mock(wait=lambda **_: time.sleep(0.25))
    with (
        mock.patch.object(time, "perf_counter", lambda: server.now),
        mock.patch.multiple(stream_group, StreamLoop=server.as_loop, PulseStream=ServerStream),
        mock.patch.multiple(listening, served_devices=lambda: DEVICES, ServerWatcher=lambda: watcher),
        aec.Listener(sample_rate, config) as listener,
    ):
        server.is_read = lambda: len(listener._capture.blocks) < 50
        yield listener
