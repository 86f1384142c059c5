"""What a reader yields, in order of time."""

import enum
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

BLOCK_SAMPLES = 1 << 18  # over all channels. With fewer, two threads mostly wait for the interpreter's lock
OPUS_RATES = 8000, 12000, 16000, 24000, 48000


class Frame(NamedTuple):
    samples: np.ndarray  # `(n, channels)` float32
    rate: int


class Silence(NamedTuple):
    seconds: float


class TimestampOffset(NamedTuple):
    """The file's own clock, which its picture follows, is now this far ahead of the count of samples."""

    seconds: float


class DecodeWarning(enum.Enum):
    """Each name, in lower case, is a warning's code, and each value is its text."""

    CUT_SHORT = "{name} is damaged or cut short: its sound ends at {times}. All that can be read was used."
    DAMAGED = "{name} is damaged at {times}. Some sound may be missing or wrong there."
    GAP = "{name} lacks sound at {times}. Silence stands in for it, so that the rest stays in time."
    TIMESTAMPS = "The timestamps of {name} jump at {times}. All its sound was kept, in the order in which it is stored."


class AudioFormat(NamedTuple):
    rate: int
    channels: int
    subtype: str  # libsndfile's name for the sample format


class UnreadableError(Exception):
    """A reader cannot open its part. The message is the reason, as a clause."""


Event = Frame | Silence | TimestampOffset | DecodeWarning
Events = Generator[Event, None, None]
