"""Questions and orders to a PipeWire or PulseAudio server, through `pactl`."""

import os
import re
import subprocess

from aec.live.backends.stream import Device, Direction

TIMEOUT_S = 3
KINDS: dict[Direction, str] = {"input": "Source", "output": "Sink"}


def run(*arguments: str) -> str:
    """What `pactl` prints, in English."""
    try:
        done = subprocess.run(
            ["pactl", *arguments],
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"LC_ALL": "C.UTF-8", "LANGUAGE": "C"},
            start_new_session=True,  # out of reach of Ctrl-C, which would leave a change half made
            timeout=TIMEOUT_S,
        )
    except FileNotFoundError:
        raise OSError(
            "Virtual devices need `pactl`. Install it with `sudo apt install pulseaudio-utils`, "
            "or your system's package of that name."
        ) from None
    except subprocess.TimeoutExpired:
        raise OSError("The sound server does not answer. Restart PipeWire or PulseAudio.") from None
    if done.returncode:
        reason = done.stderr.strip().partition("\n")[0]
        raise OSError(f"`pactl {arguments[0]}` failed ({reason}). Check that PipeWire or PulseAudio is running.")
    return done.stdout


def devices() -> list[Device]:
    """The server's sources and sinks, monitors included."""
    server, found = _fields(run("info")), []
    for direction, kind in KINDS.items():
        for entry in re.split(rf"(?m)^{kind} #\d+$", run("list", f"{kind.lower()}s"))[1:]:
            fields = _fields(entry)
            if layout := re.search(r"(\d+)ch (\d+)Hz", fields["Sample Specification"]):
                found.append(
                    Device(
                        name=fields["Name"],
                        direction=direction,
                        channels=min(int(layout[1]), 2),  # the server mixes surround sound up and down
                        sample_rate=int(layout[2]),
                        description=fields.get("Description", ""),
                        is_default=fields["Name"] == server.get(f"Default {kind}"),
                    )
                )
    return found


def _fields(text: str) -> dict[str, str]:
    return dict(re.findall(r"(?m)^\t?(\w[\w ]*): (.*)$", text))
