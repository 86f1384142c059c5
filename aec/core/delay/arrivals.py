"""Where in time the echo lies: one arrival for each loudspeaker that has a delay of its own."""

import numpy as np

from aec.core.constants import MAX_ARRIVALS
from aec.kernels.jit import routine, view
from aec.kernels.state import State

BEFORE, AFTER = 2, 5  # the lags around an arrival that belong to it


class Arrivals(State):
    """Each arrival keeps one slot, here and in the stages that model it. The first `count` of `slots` are in use."""

    def __init__(self, lag: int) -> None:
        self.slots, self.count = np.arange(MAX_ARRIVALS), 1
        self.lags = np.full(MAX_ARRIVALS, lag)  # in hops
        self.strengths = np.ones(MAX_ARRIVALS)  # the echo's power, as a share of the strongest's
        self.proven = np.ones(MAX_ARRIVALS, np.bool_)  # or else still on trial
        self.seal()


@view
def used(s: Arrivals) -> np.ndarray:
    return s.slots[: s.count]


@routine
def owner(s: Arrivals, lag: int) -> int:
    """The slot of the nearest arrival that `lag` belongs to, or -1."""
    best = -1
    for slot in used(s):
        if -BEFORE <= lag - s.lags[slot] <= AFTER and (best < 0 or abs(lag - s.lags[slot]) < abs(lag - s.lags[best])):
            best = slot
    return best


@routine
def extent(s: Arrivals) -> tuple[int, int]:
    """The earliest lag and the latest."""
    earliest = latest = s.lags[s.slots[0]]
    for slot in used(s):
        earliest, latest = min(earliest, s.lags[slot]), max(latest, s.lags[slot])
    return earliest, latest


@routine
def release(s: Arrivals, slot: int) -> None:
    s.count -= 1
    for n in range(s.count):
        if s.slots[n] == slot:
            s.slots[n], s.slots[s.count] = s.slots[s.count], slot


@routine
def copy_arrivals(source: Arrivals, target: Arrivals, shift: int) -> None:
    """Make `target` the same as `source`, but `shift` hops later."""
    target.count = source.count
    for n in range(MAX_ARRIVALS):
        target.slots[n], target.lags[n] = source.slots[n], source.lags[n] + shift
        target.strengths[n], target.proven[n] = source.strengths[n], source.proven[n]
