"""A private sound server that stands in for a laptop: sink `speaker` -> sink `air` -> source `mic`.

What is played into `air` reaches the microphone directly, as a talker does. On PipeWire, the speaker's sound passes
through a room on the way. PortAudio gets there through ALSA's pulse plugin. Only Unix sockets in a scratch folder are
used.
"""

import contextlib
import itertools
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from aec import example

RATE = 48000
TIMEOUT_S = 60  # for anything that should happen: only a failure takes this long, however busy the machine
SERVERS = "pipewire", "pulseaudio"
PACKAGES = "pipewire pipewire-pulse wireplumber pulseaudio pulseaudio-utils libasound2-plugins libportaudio2"
CHECKOUT = Path(__file__).resolve().parents[2]
FILES = {
    "client.conf": "autospawn = no",
    # PortAudio aborts without a default. The other two are loopback devices, once the sinks `a` and `b` exist.
    "asound.conf": """
        pcm.default { type pulse }
        pcm.cable_a { type pulse device "a.monitor" }
        pcm.cable_b { type pulse device "b" }""",
    # WirePlumber's stock set-up needs D-Bus.
    "config/wireplumber/main.lua.d/90-enable-all.lua": 'load_module("metadata") device_defaults.enable()',
    "config/wireplumber/bluetooth.lua.d/90-enable-all.lua": "",
    "config/pipewire/pipewire-pulse.conf.d/room.conf": "pulse.properties = { vm.overrides = {} }",
    "config/pipewire/pipewire.conf.d/room.conf": """
        context.properties = {
          default.clock.force-quantum = QUANTUM default.clock.quantum = QUANTUM
          default.clock.min-quantum = QUANTUM default.clock.max-quantum = QUANTUM
          clock.power-of-two-quantum = false vm.overrides = {} }
        context.modules = [ { name = libpipewire-module-filter-chain args = {
          audio.channels = 1 audio.position = [ MONO ]
          filter.graph = { nodes = [ { type = builtin name = room label = convolver
                                       config = { filename = "HOME/room.wav" } } ] }
          capture.props = { node.name = speaker media.class = Audio/Sink }
          playback.props = { node.name = room-out target.object = air } } } ]""",
}


def is_installed():
    return all(map(shutil.which, ("pipewire", "pipewire-pulse", "wireplumber", "pulseaudio", "pactl")))


def wait_for(condition, seconds=TIMEOUT_S):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"not ready after {seconds} s")
        time.sleep(0.05)


class Tap:
    """A program that records from `source`, into a file that can be read as it grows."""

    def __init__(self, room, source):
        self._path = room.new_file("raw")
        layout = "--format=float32le", "--channels=1", f"--rate={RATE}", "--latency-msec=20"
        with self._path.open("wb") as file:
            self.process = room.start("parec", "-d", source, *layout, stdout=file)

    def __len__(self):
        return self._path.stat().st_size // 4

    def samples(self, start=0):
        return np.fromfile(self._path, np.float32, len(self) - start, offset=4 * start)

    def record(self, seconds):
        """Wait for the next so many, and return them."""
        start, length = len(self), round(seconds * RATE)
        wait_for(lambda: len(self) >= start + length)
        return self.samples(start)[:length]


class Room:
    """Runs programs against the server, in the scratch folder `home`, and ends them with it."""

    def __init__(self, home, kind):
        self.home, self.kind, self._processes, self._daemons = Path(home), kind, [], []
        self._numbers = itertools.count()
        self._environment = os.environ | {
            "XDG_RUNTIME_DIR": home,
            "PIPEWIRE_RUNTIME_DIR": home,
            "PIPEWIRE_REMOTE": "pipewire-0",
            "XDG_CONFIG_HOME": f"{home}/config",
            "XDG_STATE_HOME": f"{home}/state",
            "PULSE_RUNTIME_PATH": f"{home}/pulse",
            "PULSE_STATE_PATH": f"{home}/state",
            "PULSE_COOKIE": f"{home}/cookie",
            "PULSE_SERVER": f"unix:{home}/pulse/native",
            "PULSE_CLIENTCONFIG": f"{home}/client.conf",
            "ALSA_CONFIG_PATH": f"{home}/asound.conf",
            "DBUS_SESSION_BUS_ADDRESS": "disabled:",
            "DBUS_SYSTEM_BUS_ADDRESS": "disabled:",
            "PYTHONPATH": os.pathsep.join(filter(None, [str(CHECKOUT), os.environ.get("PYTHONPATH")])),
        }

    def start(self, *command, **options):
        options = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL) | options
        self._processes.append(subprocess.Popen(command, env=self._environment, cwd=self.home, **options))
        return self._processes[-1]

    def python(self, *arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        # As from a terminal: a run in the background would pass on that it ignores Ctrl-C.
        return self.start("env", "--default-signal=INT", sys.executable, *arguments, **pipes | options)

    def aec(self, *arguments, **options):
        """The command, with its output in pipes."""
        return self.python("-m", "aec", *arguments, **options)

    def run(self, *command):
        return subprocess.run(command, env=self._environment, capture_output=True, text=True, timeout=TIMEOUT_S)

    def pactl(self, *arguments):
        return self.run("pactl", *arguments)

    def listing(self, kind):
        return self.pactl("list", "short", kind).stdout

    def start_server(self):
        if self.kind == "pipewire":
            self._daemons = [self.start("pipewire")]
            wait_for(lambda: self.run("pw-cli", "info", "0").returncode == 0)
            self._daemons += [self.start("wireplumber"), self.start("pipewire-pulse")]
        else:
            options = "-n", "--exit-idle-time=-1", "--realtime=no", "--high-priority=no", "--use-pid-file=no"
            modules = "--load=module-native-protocol-unix", "--load=module-suspend-on-idle"
            self._daemons = [self.start("pulseaudio", *options, *modules)]
        wait_for(lambda: self.pactl("info").returncode == 0)
        self.add_sink("air", properties="device.class=modem")  # which PulseAudio ranks last for a default
        if self.kind != "pipewire":
            self.plug_speaker("speaker")
        self.plug_mic("mic")
        self.make_default("sink", "speaker")
        self.make_default("source", "mic")

    def kill_server(self):
        for daemon in reversed(self._daemons):
            daemon.kill()
            daemon.wait()

    def make_default(self, kind, name):
        wait_for(lambda: self.pactl(f"set-default-{kind}", name).returncode == 0 and self.default(kind) == name)

    def default(self, kind):
        return self.pactl(f"get-default-{kind}").stdout.strip()

    def add_sink(self, name, channel_map="mono", rate=RATE, properties=""):
        """One that nothing hears."""
        layout = f"rate={rate} channels={channel_map.count(',') + 1} channel_map={channel_map} format=float32le"
        self._load("null-sink", "sink", name, layout, "norewinds=1", f'sink_properties="{properties}"')

    def plug_speaker(self, name, into="air"):
        self._load("remap-sink", "sink", name, f"master={into} channel_map=mono")

    def plug_mic(self, name):
        self._load("remap-source", "source", name, "master=air.monitor channel_map=mono")

    def unplug(self, name):
        self.pactl("unload-module", re.search(rf"(?m)^(\d+)\t.*_name={name}\b", self.listing("modules"))[1])

    def _load(self, module, kind, name, *arguments):
        self.pactl("load-module", f"module-{module}", f"{kind}_name={name}", *arguments)
        wait_for(lambda: f"\t{name}\t" in self.listing(f"{kind}s"))

    def new_file(self, suffix):
        return self.home / f"{next(self._numbers)}.{suffix}"

    def play(self, samples, sink, rate=RATE):
        path = self.new_file("wav")
        soundfile.write(path, samples, rate, "FLOAT")
        return self.start("paplay", "-d", sink, "--latency-msec=200", path)

    def tap(self, source):
        return Tap(self, source)

    def close(self):
        for process in reversed(self._processes):
            with process:
                process.kill()


@contextlib.contextmanager
def virtual_room(kind="pipewire", quantum=1024):
    """`quantum` is PipeWire's cycle in frames. On a shared machine, less than its default drops audio."""
    with tempfile.TemporaryDirectory() as home, contextlib.closing(Room(home, kind)) as room:
        soundfile.write(room.home / "room.wav", example.room(RATE), RATE, "FLOAT")
        for name, text in FILES.items():
            (room.home / name).parent.mkdir(parents=True, exist_ok=True)
            (room.home / name).write_text(text.replace("QUANTUM", str(quantum)).replace("HOME", home) + "\n")
        room.start_server()
        yield room
