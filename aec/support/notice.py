"""The one kind of warning. It gets its code where it arises."""

from collections.abc import Callable
from typing import NamedTuple


class Notice(NamedTuple):
    """A warning. Its code is a promise to programs, and its text, for people, may change."""

    code: str
    text: str


Warn = Callable[[Notice], None]
