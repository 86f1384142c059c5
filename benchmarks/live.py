"""The delay, memory and processor load of live audio, on a private PipeWire server.

    python benchmarks/live.py --minutes 60
    python benchmarks/live.py --listener

The first is of `aec live --virtual`. In each round of a call, a second speaker becomes the default and is unplugged,
the microphone is replugged, and the program hangs up until the command sleeps. Every third round the server is killed
and started again. Each round ends with a row of measurements. One recorder takes the signal before and after each
direction in the same server cycle, so the delay between its channels is what the virtual devices add, the canceller's
own latency included. A stall adds to it for some seconds, so the least of 15 s is given beside the median. "wake" is
the silence with which a recording begins when the command was asleep, that delay included.

The second gives the processor time of `aec.Listener` as a multiple of the canceller's alone, on the same sound in the
same blocks. It does so on the server in real time, and then over an hour on simulated clocks that are 100 ppm apart.
"""

import argparse
import itertools
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import soundfile
import soxr

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests" / "live"))

from simulated_server import CYCLE, signals, simulated_listener
from virtual_room import PACKAGES, RATE, is_installed, virtual_room, wait_for

import aec
from aec import example
from aec.live.round_trip import delays_s

PROBE_S = 10
ASLEEP_AFTER_S = 4
ROUNDS_PER_SERVER = 3
AUDIBLE = 1e-3
PORTS = "aec_speaker:monitor_FL", "speaker:monitor_MONO", "mic:capture_MONO", "aec_microphone:capture_MONO"
FAR, NEAR = example.speech("far", PROBE_S, RATE), example.speech("near", PROBE_S / 3, RATE)
# Under 1 kHz, where it can still be found while a queue is being resampled shorter.
NOISE = 0.03 * soxr.resample(np.random.default_rng(0).standard_normal(15 * 2000), 2000, RATE)
COLUMNS = "minute,speaker ms,mic ms,least,wake ms,echo down dB,memory MB,files,threads,call %,asleep %"

LISTENER = f"""
import aec, itertools, time
with aec.Listener(16000) as call:
    for seconds in 2, {2 * PROBE_S}:
        before = time.process_time()
        for me, them in itertools.islice(call, 50 * seconds):
            pass
    print((time.process_time() - before) / seconds)
"""


def memory_mb(process=Path("/proc/self")):
    return int(re.search(r"VmRSS:\s*(\d+)", (process / "status").read_text())[1]) / 1024


class Desk:
    """The command, and a meeting program that uses it."""

    def __init__(self, room):
        self.room = room
        self.command = room.aec("live", "--virtual", "--json", stderr=subprocess.DEVNULL)
        self._process = Path(f"/proc/{self.command.pid}")
        self._join()

    def talk(self):
        self.room.play(NEAR, "air")
        self.room.play(FAR, "aec_speaker").wait()

    def change_devices(self):
        self.room.plug_speaker("second")
        self.room.make_default("sink", "second")
        self.talk()
        self.room.unplug("second")
        self.room.make_default("sink", "speaker")
        self.room.unplug("mic")
        self.talk()
        self.room.plug_mic("mic")

    def restart_server(self):
        self.room.kill_server()
        self.room.start_server()
        self._join()

    def measure(self):
        """The figures of `COLUMNS`, but the first."""
        self._listener.kill()
        time.sleep(ASLEEP_AFTER_S)
        asleep = self._load(lambda: time.sleep(PROBE_S))
        wake_s = self._wake()
        self._join()
        call = self._load(self.talk)
        _, _, echo, left = self._tap(FAR, "aec_speaker")
        offered, played, _, _ = self._tap(NOISE[: 2 * RATE], "aec_speaker")
        _, _, heard, cleaned = self._tap(NOISE, "air")
        halves = [each[: len(each) - len(each) % (RATE // 2)].reshape(-1, RATE // 2) for each in (echo, left)]
        down = np.median(10 * np.log10((halves[0].var(axis=1) + 1e-20) / (halves[1].var(axis=1) + 1e-20)))
        memory = memory_mb(self._process)
        files, threads = (len(list((self._process / name).iterdir())) for name in ("fd", "task"))
        out, back = (delays_s(*ends, RATE) or [np.nan] for ends in ((offered, played), (heard, cleaned)))
        delays = 1000 * np.array([np.median(out), np.median(back), min(back), wake_s])
        return *delays, down, memory, files, threads, 100 * call, 100 * asleep

    def _join(self):
        wait_for(lambda: "aec_microphone" in self.room.listing("sources"), 180)
        self._listener = self.room.start("parec", "-d", "aec_microphone")

    def _wake(self):
        sound = self.room.play(NOISE, "air")
        time.sleep(1)
        tap = self.room.tap("aec_microphone")
        wait_for(lambda: np.abs(tap.samples()).max(initial=0) > AUDIBLE)
        sound.kill()
        tap.process.kill()
        return np.argmax(np.abs(tap.samples()) > AUDIBLE) / RATE

    def _load(self, meanwhile):
        """The command's share of a core."""

        def used_s():
            fields = (self._process / "stat").read_text().rsplit(")", 1)[1].split()
            return sum(map(int, fields[11:13])) / os.sysconf("SC_CLK_TCK")

        before_s, began = used_s(), time.monotonic()
        meanwhile()
        return (used_s() - before_s) / (time.monotonic() - began)

    def _tap(self, samples, sink):
        """What passes `PORTS` while `samples` play into `sink`."""
        room, inputs = self.room, [f"AUX{channel}" for channel in range(len(PORTS))]
        layout = "--channels", str(len(PORTS)), "--channel-map", ",".join(inputs), "--format", "f32"
        recorder = room.start("pw-record", "--target", "0", "-P", "{ node.name = tap }", *layout, "tap.wav")
        for port, name in zip(PORTS, inputs, strict=True):
            wait_for(lambda ends=(port, f"tap:input_{name}"): room.run("pw-link", *ends).returncode == 0)
        room.play(samples, sink).wait()
        recorder.send_signal(signal.SIGINT)
        recorder.wait()
        return soundfile.read(room.home / "tap.wav")[0].T


def canceller_blocks(*, in_real_time):
    """The canceller alone, a server's cycle at each step. Between steps in real time, it leaves the caches."""
    (far, mic), canceller = signals(), aec.EchoCanceller(RATE, far_channels=2)
    starts = itertools.cycle(range(0, len(mic) - CYCLE, CYCLE))

    def step(start):
        canceller.process(far=far[start : start + CYCLE], mic=mic[start : start + CYCLE])
        if in_real_time:
            time.sleep(CYCLE / RATE)

    return map(step, starts)


def processor_s(steps, count):
    before = time.process_time()
    for _ in itertools.islice(steps, round(count)):
        pass
    return time.process_time() - before


def measure_listener(quantum):
    with virtual_room(quantum=quantum) as room:
        room.add_sink("stereo", "front-left,front-right")
        room.pactl("load-module", "module-loopback", "source=stereo.monitor", "sink=speaker")
        room.make_default("sink", "stereo")
        room.play(np.tile(FAR, 6), "stereo")
        program = room.python("-c", LISTENER)
        alone = processor_s(canceller_blocks(in_real_time=True), 2 * PROBE_S * RATE / CYCLE) / (2 * PROBE_S)
        load = float(program.communicate()[0])
    print(f"In real time: {load:.1%} of a core, which is {load / alone:.2f} times the canceller's {alone:.1%}.")
    print("minute  times the canceller  memory MB")
    reference = canceller_blocks(in_real_time=False)
    with simulated_listener(16000, ppm=100) as call:
        for minute in range(10, 61, 10):
            turns = [(processor_s(call, 50 * 60), processor_s(reference, 60 * RATE / CYCLE)) for _ in range(10)]
            used_s, alone_s = np.sum(turns, axis=0)
            print(f"{minute:6}  {used_s / alone_s:19.2f}  {memory_mb():9.1f}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=2, help="after which no round begins")
    parser.add_argument("--quantum", type=int, default=1024, help="PipeWire's cycle, in frames at 48 kHz")
    parser.add_argument("--listener", action="store_true", help="measure aec.Listener instead")
    options = parser.parse_args()
    if not is_installed():
        sys.exit(f"This needs the Debian packages {PACKAGES}")
    if options.listener:
        measure_listener(options.quantum)
        return
    with virtual_room(quantum=options.quantum) as room:
        desk, began, rounds = Desk(room), time.monotonic(), 0
        names = COLUMNS.split(",")
        print(*names, sep="  ")
        while time.monotonic() < began + 60 * options.minutes:
            rounds += 1
            if rounds % ROUNDS_PER_SERVER == 0:
                desk.restart_server()
            desk.change_devices()
            figures = desk.measure()
            row = zip(names, ((time.monotonic() - began) / 60, *figures), strict=True)
            print(*(f"{round(figure, 1):>{len(name)}}" for name, figure in row), sep="  ", flush=True)
        desk.command.send_signal(signal.SIGINT)
        status = json.loads(desk.command.communicate()[0])
    print(f"It listened for {status['seconds'] / 60:.1f} minutes, with {status['dropouts']} dropouts.")


if __name__ == "__main__":
    main()
