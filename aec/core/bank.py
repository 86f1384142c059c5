"""A chain for each microphone channel, and the far end's history, which they share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aec.core.front import Front
from aec.core.spectra.intake import ABSURD, take_in
from aec.core.suppressor.stage import Suppressor
from aec.core.tracking.mute import notice
from aec.kernels.jit import inline, routine
from aec.kernels.state import State, States

RIVAL_RATIO = 4.0  # of the echo that two chains remove, at which the other becomes the main one
LAGGING_RATIO = 4.0  # by which a chain may remove less than the main one, and still agree with it
AGREEING_HOPS = 250  # in which echo is due, before a chain is led


class Bank(State):
    """Each chain is complete, so a dead or distant microphone harms none of the others.

    But while one does as well as the main chain, at the same delay, it is *led*: it leaves the searches to that chain.
    """

    def __init__(self, chains: Sequence[Any]) -> None:
        self.chains, self.far = States(chains), chains[0].front.far
        self.filled = 0  # samples of the present hop
        self.elected = 0
        self.seal()

    @property
    def main(self) -> Any:
        """The chain that has the most to say about the echo."""
        return self.chains[self.elected]

    @property
    def front(self) -> Front:
        return self.main.front

    @property
    def suppressor(self) -> Suppressor:
        return self.main.suppressor


@routine
def take(s: Bank, mic: np.ndarray, far: np.ndarray, start: int) -> int:
    """Copy interleaved samples into the frames, from `start` to the end of the hop or the block. Returns how many."""
    mics, fars = len(s.chains), len(s.far.channels)
    count = min(len(mic) // mics - start, s.far.framing.hop - s.filled)
    for channel, intake in enumerate(s.far.channels):
        take_in(intake, far[start * fars + channel :], fars, s.filled, count)
    for channel, chain in enumerate(s.chains):
        front, samples = chain.front, mic[start * mics + channel :]
        notice(front.mute, samples[: count * mics - channel : mics])
        take_in(front.intake, samples, mics, s.filled, count)
    return count


@inline
def give(s: Bank, channel: int, ready: np.ndarray, out: np.ndarray, start: int) -> None:
    """Copy a channel's samples into the interleaved `out`, from `start` on."""
    mics = len(s.chains)
    for n in range(len(ready)):
        out[np.uintp((start + n) * mics + channel)] = ready[n]


@inline
def _removed(front: Front) -> float:
    """The echo's power, as far as the filter knows it."""
    meter = front.meter
    return front.hearing * front.search.found * max(meter.slow_mic - meter.slow_error, 1e-3 * meter.slow_mic)


@inline
def _agrees(front: Front, main: Front) -> bool:
    own, other = front.meter, main.meter
    return (
        main.hearing
        and not main.realigned
        and own.converged
        and other.converged
        and abs(front.search.lag - main.search.lag) <= 1
        and front.arrivals.count == main.arrivals.count
        and LAGGING_RATIO * own.mic * other.error > other.mic * own.error
    )


@inline
def elect(s: Bank) -> None:
    """After each hop: choose the main chain, and those that it leads. It seldom changes, or the delay would jump."""
    for channel, chain in enumerate(s.chains):
        if _removed(chain.front) > RIVAL_RATIO * _removed(s.chains[s.elected].front):
            s.elected = channel
    for channel, chain in enumerate(s.chains):
        front = chain.front
        agreeing = channel != s.elected and _agrees(front, s.chains[s.elected].front)
        front.agreeing_hops = front.agreeing_hops + front.echo_due if agreeing else 0
        front.led = front.agreeing_hops >= AGREEING_HOPS


@routine
def is_sound(out: np.ndarray) -> bool:
    """The watchdog: false if an estimate has run away, after which the state is of no use."""
    bad = 0
    for n in range(len(out)):
        bad += not abs(out[n]) < np.float32(100 * ABSURD)
    return bad == 0
