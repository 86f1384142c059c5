"""Starting a command at login, as a systemd user unit."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

NAME = "aec-live.service"
TIMEOUT_S = 30
DESCRIPTION = "Description=A microphone without echo"  # by which a unit is known to be ours
UNIT = f"""\
# Written by `aec live --install`, and removed by `aec live --uninstall`.

[Unit]
{DESCRIPTION}
After=pipewire-pulse.service wireplumber.service pulseaudio.service
StartLimitIntervalSec=0

[Service]
ExecStart=/bin/sh -c {{command}}
# Once it runs, it outlasts devices and the sound server. This is for one that is not yet there at login.
Restart=on-failure
RestartSec=10
# Beside the sound server, which gets the processor before other programs.
Slice=session.slice

[Install]
WantedBy=default.target
"""
NO_SYSTEMD = "To start `aec live` at login here, add it without --install to your system's login or startup programs."


def install(arguments: list[str]) -> Path:
    """Start `aec` with these arguments, now and at every login, in place of an earlier install. Returns the unit."""
    from aec.media.atomic import atomic_write

    if not shutil.which("systemctl"):
        raise OSError(f"--install needs systemd, which this system does not have. {NO_SYSTEMD}")
    try:
        _systemctl("daemon-reload")
    except OSError as error:
        raise OSError(f"systemd does not run for this user. {error} {NO_SYSTEMD}") from None
    unit = _unit_path()
    is_new = not unit.exists()
    unit.parent.mkdir(parents=True, exist_ok=True)
    # Through a shell, as systemd refuses some characters in a program's path, and env takes one with = for a variable.
    # -P keeps the home folder off Python's path.
    command = " ".join(map(quote, ['exec "$0" "$@"', sys.executable, "-Pm", "aec", *arguments]))
    with atomic_write(unit) as draft:
        draft.write_text(UNIT.format(command=command), "ascii")
    try:
        for order in ["daemon-reload"], ["enable", NAME], ["restart", NAME]:
            _systemctl(*order)
    except OSError:
        if is_new:
            with contextlib.suppress(OSError):
                _systemctl("disable", NAME)
            unit.unlink()
        raise
    return unit


def uninstall() -> Path | None:
    """Returns the unit that was removed, if there was one."""
    unit = _unit_path()
    if not unit.exists():
        return None
    _systemctl("disable", "--now", NAME)
    unit.unlink(missing_ok=True)
    _systemctl("daemon-reload")
    return unit


def quote(argument: str) -> str:
    """One word of `ExecStart`, in which systemd expands nothing."""
    escaped = re.sub(rb'[^ -~]|["\\]', lambda found: rb"\x%02x" % ord(found[0]), os.fsencode(argument))
    return '"' + escaped.decode().replace("%", "%%").replace("$", "$$") + '"'


def _unit_path() -> Path:
    folder = Path(os.environ.get("XDG_CONFIG_HOME", ""))
    unit = (folder if folder.is_absolute() else Path.home() / ".config") / "systemd/user" / NAME
    if unit.exists() and unit.stat().st_size and DESCRIPTION not in unit.read_text(errors="replace"):
        raise ValueError(f"{unit} exists, and aec did not write it. Move it away first.")
    return unit


def _systemctl(*arguments: str) -> None:
    command = ["systemctl", "--user", *arguments]
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=TIMEOUT_S)
    except subprocess.TimeoutExpired:
        raise OSError(f"`{' '.join(command)}` does not answer.") from None
    if done.returncode:
        raise OSError(
            f"`{' '.join(command)}` failed: {' '.join(done.stderr.split()).rstrip('.') or 'no reason given'}."
        )
