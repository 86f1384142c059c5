"""What to tell the user, where that depends on the operating system."""

import sys


def for_calls() -> str:
    """How to offer the cleaned microphone to another program."""
    if sys.platform == "linux":
        return "To use it in calls, run `aec live --virtual`."
    cables, far, clean = {
        "darwin": ("BlackHole 2ch and BlackHole 16ch", "BlackHole 2ch", "BlackHole 16ch"),
        "win32": ("VB-Cable A and B", "CABLE-A Output", "CABLE-B Input"),
    }.get(sys.platform, ("two loopback devices", "FIRST", "SECOND"))
    return f'To use it in calls, install {cables}, and run `aec live --far-from "{far}" --clean-to "{clean}"`.'


def for_portaudio() -> str:
    if sys.platform in ("darwin", "win32"):  # where sounddevice's wheel carries it
        return "Install it with `pip install --force-reinstall --only-binary :all: sounddevice`."
    return "Install it with `sudo apt install libportaudio2` (Debian, Ubuntu) or `sudo dnf install portaudio` (Fedora)."
