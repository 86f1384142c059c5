"""What the user has said of where each end is. This needs no NumPy, so the command line may import it early."""

from typing import NamedTuple

from aec.media.source import Raw


class Place(NamedTuple):
    """Counted from 0. What is left out is to be found."""

    track: int | None = None
    channels: tuple[int, ...] = ()


class Places(NamedTuple):
    far: Place = Place()
    mic: Place = Place()
    raw: Raw | None = None
    distinct: bool = False  # refuse to take all of one file for both
