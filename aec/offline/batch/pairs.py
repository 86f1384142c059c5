"""Finding the recordings in a folder that belong together: NAME_mic, and NAME_far or NAME_lpb."""

import os
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from aec.media.folders import AUDIO_SUFFIXES, VIDEO_SUFFIXES
from aec.media.source import RAW_SUFFIXES

_ROLE = re.compile(r"_(mic|far|lpb|clean)\Z", re.IGNORECASE)
_SUFFIXES = AUDIO_SUFFIXES | VIDEO_SUFFIXES | {*RAW_SUFFIXES}


class Pair(NamedTuple):
    far: Path | None
    mic: Path


@dataclass
class Contents:
    pairs: list[Pair] = field(default_factory=list)
    unpaired: dict[Path, str] = field(default_factory=dict)  # each with the reason
    others: list[Path] = field(default_factory=list)  # audio whose name has no role
    unreadable: dict[Path, str] = field(default_factory=dict)  # folders, each with the reason
    links: dict[Path, str] = field(default_factory=dict)  # that were not followed


def name_of(path: Path) -> str:
    """NAME, of NAME_mic.wav."""
    return _ROLE.sub("", path.stem)


def find_microphones(folder: Path) -> Contents:
    """All recordings whose names give them no other role, each without a far end."""
    contents, by_role = _walk(folder)
    contents.pairs = [Pair(None, path) for path in by_role["mic"] + by_role[""]]
    return contents


def find_pairs(folder: Path) -> Contents:
    contents, by_role = _walk(folder)
    contents.others = by_role[""]
    for group in _grouped(by_role["mic"] + by_role["far"] + by_role["lpb"], _loose_name):
        # Where letter case tells two calls apart, it counts.
        for files in _grouped(group, name_of) if len(group) > 2 else [group]:
            mics = [path for path in files if _role(path) == "mic"]
            fars = [path for path in files if _role(path) != "mic"]
            if len(mics) == len(fars) == 1:
                contents.pairs.append(Pair(fars[0], mics[0]))
            else:
                contents.unpaired |= {path: f"{path} {_problem(fars, mics)}" for path in files}
    return contents


def _walk(folder: Path) -> tuple[Contents, dict[str, list[Path]]]:
    """The folders that cannot be entered, and the recordings by role. What is hidden is left out."""
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder. Check its name.")
    contents, by_role = Contents(), defaultdict(list)

    def note(error: OSError) -> None:
        contents.unreadable[Path(error.filename)] = f"The folder {error.filename} cannot be read: {error.strerror}."

    for parent, folders, names in os.walk(folder, onerror=note):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for link in filter(os.path.islink, (Path(parent, name) for name in folders)):
            contents.links[link] = f"{link} is a link to a folder, and was not followed. Run a batch on it by itself."
        for path in (Path(parent, name) for name in sorted(names) if not name.startswith(".")):
            if path.suffix.lower() in _SUFFIXES:
                by_role[_role(path)].append(path)
            elif _is_broken_link(path):  # perhaps to a folder on a disk that is unplugged
                contents.links[path] = f"{path} is a link that leads nowhere."
    return contents, by_role


def _is_broken_link(path: Path) -> bool:
    return os.path.lexists(path) and not os.access(path, os.F_OK)


def _role(path: Path) -> str:
    found = _ROLE.search(path.stem)
    return found[1].lower() if found else ""


def _loose_name(path: Path) -> str:
    return unicodedata.normalize("NFC", name_of(path)).casefold()


def _grouped(paths: Iterable[Path], name: Callable[[Path], str]) -> list[list[Path]]:
    groups = defaultdict(list)
    for path in paths:
        groups[path.parent, name(path)].append(path)
    return list(groups.values())


def _problem(fars: list[Path], mics: list[Path]) -> str:
    name = name_of((mics + fars)[0])
    if not mics:
        return f"has no {name}_mic beside it."
    if not fars:
        return f"has no {name}_far or {name}_lpb beside it."
    return f"is one of {', '.join(path.name for path in mics + fars)}. Keep one microphone and one far end."
