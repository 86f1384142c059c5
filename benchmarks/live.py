"""The delay, processor load and memory of `aec live --virtual` through a call, on a private PipeWire server.

    python benchmarks/live.py --minutes 30

One recorder takes the signal before and after each direction in the same server cycle, so the delay between
its channels is what the virtual devices add, the canceller's own latency included.
"""

import argparse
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

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests" / "live"))

from virtual_room import PACKAGES, RATE, is_installed, virtual_room, wait_for

from aec import example
from aec.live.round_trip import delays_s

PROBE_S = 10
STRETCH_S = 25  # of the far end's speech, between looks at the clock
PORTS = "aec_speaker:monitor_MONO", "speaker:monitor_MONO", "mic:capture_MONO", "aec_microphone:capture_MONO"


def tap(room, samples, sink):
    """What passes `PORTS` while `samples` play into `sink`."""
    inputs = [f"AUX{channel}" for channel in range(len(PORTS))]
    layout = "--channels", str(len(PORTS)), "--channel-map", ",".join(inputs), "--format", "f32"
    recorder = room.start("pw-record", "--target", "0", "-P", "{ node.name = tap }", *layout, "tap.wav")
    for port, name in zip(PORTS, inputs, strict=True):
        wait_for(lambda ends=(port, f"tap:input_{name}"): room.run("pw-link", *ends).returncode == 0)
    room.play(samples, sink).wait()
    recorder.send_signal(signal.SIGINT)
    recorder.wait()
    return soundfile.read(room.home / "tap.wav")[0].T


def added_ms(before, after):
    delays = 1000 * np.array(delays_s(before, after, RATE))
    return f"{np.median(delays):.1f} ({delays.min():.1f} to {delays.max():.1f})"


def report(room, command, moment):
    noise = 0.03 * np.random.default_rng(0).standard_normal(PROBE_S * RATE)
    offered, played, _, _ = tap(room, noise[: 2 * RATE], "aec_speaker")
    _, _, heard, cleaned = tap(room, noise, "air")
    _, _, echo, left = tap(room, example.speech("far", PROBE_S, RATE), "aec_speaker")
    halves = [each[: PROBE_S * RATE].reshape(-1, RATE // 2).var(axis=1) + 1e-20 for each in (echo, left)]
    memory_kb = int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{command.pid}/status").read_text())[1])
    print(
        f"{moment}: speaker +{added_ms(offered, played)} ms, microphone +{added_ms(heard, cleaned)} ms, "
        f"echo down {np.median(10 * np.log10(halves[0] / halves[1])):.0f} dB, memory {memory_kb / 1024:.0f} MB, "
        f"system load {os.getloadavg()[0]:.1f}",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--minutes", type=float, default=1, help="between the first and the last measurement")
    parser.add_argument("--quantum", type=int, default=1024, help="PipeWire's cycle, in frames at 48 kHz")
    options = parser.parse_args()
    if not is_installed():
        sys.exit(f"This needs the Debian packages {PACKAGES}")
    with virtual_room(options.quantum) as room:
        command = room.aec("live", "--virtual", "--json", stderr=subprocess.DEVNULL)
        wait_for(lambda: "aec_microphone" in room.listing("sources"), 180)
        room.start("parec", "-d", "aec_microphone")  # a meeting program, which listens throughout
        room.play(example.speech("far", PROBE_S, RATE), "aec_speaker").wait()
        report(room, command, "start")
        end = time.monotonic() + 60 * options.minutes
        while time.monotonic() < end:
            room.play(example.speech("near", STRETCH_S / 5, RATE), "air")
            room.play(example.speech("far", STRETCH_S, RATE), "aec_speaker").wait()
        report(room, command, "end")
        command.send_signal(signal.SIGINT)
        status = json.loads(command.communicate()[0])
    print(f"{status['seconds'] / 60:.1f} minutes: {status['load']:.1%} of a core, {status['dropouts']} dropouts")


if __name__ == "__main__":
    main()
