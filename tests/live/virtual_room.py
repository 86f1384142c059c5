"""A private PipeWire server that stands in for a laptop: sink `speaker` -> a room -> source `mic`.

What is played into the sink `air` reaches the microphone directly, as a talker does. PortAudio gets there
through ALSA's pulse plugin. Only Unix sockets in a scratch folder are used.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import soundfile

from aec import example

RATE = 48000
PACKAGES = "pipewire pipewire-pulse wireplumber pulseaudio-utils libasound2-plugins libportaudio2"
URGENT = "nice", "-n", "-15"  # without the right to it, nice only warns
CHECKOUT = Path(__file__).resolve().parents[2]
FILES = {
    "client.conf": "autospawn = no",
    # PortAudio aborts without a default. The other two are loopback devices, once `add_cables` has run.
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
    return all(map(shutil.which, ("pipewire", "pipewire-pulse", "wireplumber", "pactl")))


def wait_for(condition, seconds=20):
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"not ready after {seconds} s")
        time.sleep(0.05)


class Room:
    """Runs programs against the server, in the scratch folder `home`, and ends them with it."""

    def __init__(self, home):
        self.home, self._processes = Path(home), []
        self._environment = os.environ | {
            "XDG_RUNTIME_DIR": home,
            "PIPEWIRE_RUNTIME_DIR": home,
            "PIPEWIRE_REMOTE": "pipewire-0",
            "XDG_CONFIG_HOME": f"{home}/config",
            "XDG_STATE_HOME": f"{home}/state",
            "PULSE_SERVER": f"unix:{home}/pulse/native",
            "PULSE_CLIENTCONFIG": f"{home}/client.conf",
            "ALSA_CONFIG_PATH": f"{home}/asound.conf",
            "DBUS_SESSION_BUS_ADDRESS": "disabled:",
            "DBUS_SYSTEM_BUS_ADDRESS": "disabled:",
            "PYTHONPATH": os.pathsep.join(filter(None, [str(CHECKOUT), os.environ.get("PYTHONPATH")])),
        }

    def start(self, *command, **options):
        options = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL) | options
        self._processes.append(subprocess.Popen([*URGENT, *command], env=self._environment, cwd=self.home, **options))
        return self._processes[-1]

    def python(self, *arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return self.start(sys.executable, *arguments, **pipes | options)

    def aec(self, *arguments, **options):
        """The command, with its output in pipes."""
        return self.python("-m", "aec", *arguments, **options)

    def run(self, *command):
        return subprocess.run(command, env=self._environment, capture_output=True, text=True, timeout=10)

    def pactl(self, *arguments):
        return self.run("pactl", *arguments)

    def listing(self, kind):
        return self.pactl("list", "short", kind).stdout

    def add_sink(self, name, channel_map="mono", rate=RATE):
        """Returns the module's index."""
        layout = f"rate={rate} channels={channel_map.count(',') + 1} channel_map={channel_map} format=float32le"
        return self.pactl("load-module", "module-null-sink", f"sink_name={name}", layout).stdout.strip()

    def play(self, samples, sink):
        name = f"played-{len(self._processes)}.wav"
        soundfile.write(self.home / name, samples, RATE)
        return self.start("paplay", "-d", sink, "--latency-msec=200", name)

    def close(self):
        for process in reversed(self._processes):
            with process:
                process.kill()


@contextlib.contextmanager
def virtual_room(quantum=1024):
    """`quantum` is the server's cycle in frames. On a shared machine, less than its default drops audio."""
    with tempfile.TemporaryDirectory() as home, contextlib.closing(Room(home)) as room:
        soundfile.write(room.home / "room.wav", example.room(RATE), RATE, "FLOAT")
        for name, text in FILES.items():
            (room.home / name).parent.mkdir(parents=True, exist_ok=True)
            (room.home / name).write_text(text.replace("QUANTUM", str(quantum)).replace("HOME", home) + "\n")
        room.start("pipewire")
        wait_for((room.home / "pipewire-0").exists)
        room.start("wireplumber")
        room.server = room.start("pipewire-pulse")
        wait_for(lambda: room.pactl("info").returncode == 0)
        room.add_sink("air")
        room.mic_module = room.pactl(
            "load-module", "module-remap-source", "source_name=mic", "master=air.monitor", "channel_map=mono"
        ).stdout.strip()
        wait_for(lambda: room.pactl("set-default-sink", "speaker").returncode == 0)
        wait_for(lambda: room.pactl("set-default-source", "mic").returncode == 0)
        yield room
