"""What the user has said of where each end is. This needs no NumPy, so the command line may import it early."""

from typing import NamedTuple

from aec.media.source import Raw


class Pick(NamedTuple):
    """Counted from 0. What is left out is to be found."""

    track: int | None = None
    channels: tuple[int, ...] = ()


class Selection(NamedTuple):
    far: Pick = Pick()
    mic: Pick = Pick()
    raw: Raw | None = None
    distinct: bool = False  # refuse to take all of one file for both
