"""Settings from a preset or a TOML file."""

import dataclasses
import io
import json
import os
import re
import tomllib
from pathlib import Path

from aec.config import Config
from aec.support.checks import check_choice

MAX_FILE_BYTES = 1 << 20
# A wheel carries the presets inside the package; a checkout keeps them beside it.
_PACKAGED = Path(__file__).parent.with_name("configs")
PRESETS = _PACKAGED if _PACKAGED.is_dir() else _PACKAGED.parent.with_name("configs")


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def load_config(name_or_file: str | os.PathLike[str]) -> Config:
    """Read a preset, such as "paper", or a TOML file of `Config`'s fields. The rest keep their defaults.

    Raises:
        ValueError: There is no such preset or file, or the file holds a mistake, which the message names.
        OSError: The file cannot be read.
    """
    path = _locate(name_or_file)
    with path.open("rb") as file:
        content = file.read(MAX_FILE_BYTES + 1)
    if len(content) > MAX_FILE_BYTES:
        raise ValueError(f"{path} is over 1 MiB, too large for a configuration file. Is it the right file?")
    try:
        settings = _parse(_decode(content))
        for key in settings:
            check_choice("a setting", key, [field.name for field in dataclasses.fields(Config)])
        return Config(**settings)
    except (TypeError, ValueError) as error:
        raise ValueError(f"In {path}, {error}") from None


def _locate(name_or_file: str | os.PathLike[str]) -> Path:
    if name_or_file in preset_names():
        return PRESETS / f"{name_or_file}.toml"
    path = Path(name_or_file).expanduser()
    if not path.exists() or path.is_dir():
        check_choice("the configuration, unless it is a file that exists,", str(name_or_file), preset_names())
    return path


def _decode(content: bytes) -> str:
    """With any line ends. Every valid setting is ASCII, so what cannot be decoded cannot have been one."""
    return io.TextIOWrapper(io.BytesIO(content), json.detect_encoding(content), "replace").read()


def _parse(text: str) -> dict:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise ValueError(
            f"the line {line[:80]!r} is not valid TOML: {error}. "
            'Write settings like tail_ms = 512, suppress = false and algorithm = "de-iml-apa".'
        ) from None
