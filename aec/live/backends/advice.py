"""What to tell the user, where that depends on the operating system."""

import sys


def for_calls() -> str:
    """How to offer the cleaned microphone to another program."""
    if sys.platform == "linux":
        return "To use it in calls, run `aec live --virtual`."
    cable, name = {"darwin": ("BlackHole", "BlackHole 2ch"), "win32": ("VB-Cable", "CABLE Input")}.get(
        sys.platform, ("a loopback device", "NAME")
    )
    return f'To use it in calls, install {cable}, and run `aec live --clean-to "{name}"`.'


def for_portaudio() -> str:
    if sys.platform in ("darwin", "win32"):  # where sounddevice's wheel carries it
        return "Install it with `pip install --force-reinstall --only-binary :all: sounddevice`."
    return "Install it with `sudo apt install libportaudio2` (Debian, Ubuntu) or `sudo dnf install portaudio` (Fedora)."
