"""Failures and users' file names, as text that is safe to show."""

import re
from collections.abc import Iterable
from pathlib import PurePath

# Control characters, overrides of the writing direction, and the surrogates of undecodable file names.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """One line, with whatever a terminal would obey spelled out as an escape."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def without_folders(text: str, paths: Iterable[str]) -> str:
    """With only the file's name wherever it has one of `paths`."""
    for path in sorted(paths, key=len, reverse=True):
        text = text.replace(path, PurePath(path).name)
    return text


def explain(error: BaseException) -> str:
    """The error's own sentence, without Python's "[Errno 2]"."""
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other programs, or choose a shorter filter."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error) or type(error).__name__


def spreadsheet_text(text: str) -> str:
    """A cell that a spreadsheet shows, and does not run as a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
