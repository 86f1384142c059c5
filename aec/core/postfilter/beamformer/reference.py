"""The reference microphone: the one that hears the talker best, and whose sound the beamformer keeps."""

from collections.abc import Sequence

import numpy as np

from aec.core.constants import TINY
from aec.core.frame import Frame
from aec.core.nn.bands import FINE_TILES
from aec.kernels.jit import inline
from aec.kernels.simd import power, splat, total
from aec.kernels.state import State

SMOOTHING = 0.002  # per hop: 2 s
RIVAL_RATIO = 2.0  # of two microphones' clarity, at which the other becomes the reference
LEAST_HOPS = 100  # of a talker, before their clarity is judged
SURE = 0.9  # the talker's probability from which a hop counts as theirs; as far from 0, it counts as not


class Reference(State):
    """All are averages of a power, for each microphone."""

    def __init__(self, microphones: int) -> None:
        self.mic, self.talker_hops = np.zeros(microphones), 0
        self.unclipped = np.ones(microphones)  # no power, but the share of the hops
        self.talker, self.rest = np.full((2, microphones), TINY)  # of the error, with a talker and without
        self.seal()


@inline
def _level(spectrum: np.ndarray) -> float:
    """From 500 Hz to 4 kHz, where words are told apart."""
    result = splat(TINY)
    for tile in range(1, FINE_TILES):
        result += power(spectrum[tile])
    return total(result)


@inline
def _range(s: Reference, frames: Sequence[Frame], index: int) -> float:
    """How far the sound rises over its floor. A dead microphone gives silence, or a steady hiss."""
    return frames[index].unmuted * max(s.mic[index] / frames[index].mic_floor, 1.0)


@inline
def _is_dead(s: Reference, frames: Sequence[Frame], index: int, widest: float) -> bool:
    """Its range is less than half of the `widest`, in decibels, and by a margin."""
    return (RIVAL_RATIO * _range(s, frames, index)) ** 2 < widest


@inline
def _clarity(s: Reference, index: int) -> float:
    """The talker over the rest, once they have been heard. Clipping takes from both, and so is counted apart."""
    return s.unclipped[index] ** 2 * (s.talker[index] / s.rest[index] if s.talker_hops > LEAST_HOPS else 1)


@inline
def select_reference(s: Reference, frames: Sequence[Frame], probability: float, reference: int) -> int:
    """After each hop: the `reference` from now on. No rule depends on a microphone's gain."""
    widest, talking = 0.0, probability > SURE
    for index, frame in enumerate(frames):
        error = _level(frame.error)
        s.mic[index] += SMOOTHING * (frame.mic_level - s.mic[index])
        s.unclipped[index] += SMOOTHING * ((not frame.clipped) - s.unclipped[index])
        s.talker[index] += SMOOTHING * talking * (error - s.talker[index])
        s.rest[index] += SMOOTHING * (probability < 1 - SURE) * (error - s.rest[index])
        widest = max(widest, _range(s, frames, index))
    s.talker_hops += talking
    for index in range(len(frames)):
        clearer = _clarity(s, index) > RIVAL_RATIO * _clarity(s, reference)
        better = clearer or _is_dead(s, frames, reference, widest)
        if better and not _is_dead(s, frames, index, widest):
            reference = index
    return reference
