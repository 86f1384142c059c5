"""Automatic gain control: it brings the talker to one level, and a limiter keeps the result from clipping.

All channels share one gain, which follows the loudest, so a stereo image stays as it is.
"""

import math

import numpy as np

from aec.core.constants import TINY
from aec.core.stft.transform import OVERLAP
from aec.kernels.jit import inline, routine
from aec.kernels.simd import power, splat, sqrt, total
from aec.kernels.state import State

TARGET_DB, LEAST_GAIN_DB, MOST_GAIN_DB = -23.0, -20.0, 30.0  # the first is the talker's RMS, under full scale
FRAME_POWER = 0.25  # what a hop's bins add up to, for a signal of unit power
SURE = 0.7  # the talker's probability from which a hop counts
BLOCK_HOPS, LEVEL_BLOCKS = 100, 8  # of talk in a block, whose level is taken, and the blocks that are averaged
CHANGE_DB = 8.0  # two blocks running that differ so much from the average, and in one direction, start a new one
RISE, FALL = 10 ** (0.08 / 20), 10 ** (-0.3 / 20)  # the gain's largest change per hop: 20 and 75 dB a second
# In a pause the gain gives way, down to 1, as far as needed to keep the noise and any echo below this RMS.
PAUSE_CEILING, PAUSE_SMOOTHING, PAUSE_FALL, PAUSE_RECOVERY = 10 ** (-60 / 20), 0.05, 10 ** (-0.1 / 20), 10 ** (2 / 20)
# No sample of a frame exceeds twice the sum of its bins' magnitudes, and overlap-add weighs frames by at most this.
PEAK_PER_SUM = 2 * (2 / OVERLAP) / math.sin(math.pi / (2 * OVERLAP))
CEILING, LIMITER_RELEASE = 0.99, 10 ** (0.2 / 20)  # the second is per hop


class GainControl(State):
    """`gain` moves to what is `wanted`, and `applied` is that as a pause lowers it. The `limiter` comes on top."""

    def __init__(self) -> None:
        self.active = False
        self.level_db = self.last_block_db = self.block_power = 0.0
        self.block_hops = self.blocks = 0
        self.pause_level = TINY  # a power
        self.wanted = self.gain = self.applied = self.limiter = 1.0
        self.seal()


@inline
def _follow_talker(s: GainControl, level: float) -> None:
    s.block_power, s.block_hops = s.block_power + level / BLOCK_HOPS, s.block_hops + 1
    if s.block_hops == BLOCK_HOPS:
        block_db = 10 * math.log10(s.block_power)
        excesses = block_db - s.level_db, s.last_block_db - s.level_db
        if s.blocks and (min(excesses) > CHANGE_DB or max(excesses) < -CHANGE_DB):
            s.level_db, s.blocks = s.last_block_db, 1
        s.blocks = min(s.blocks + 1, LEVEL_BLOCKS)
        s.level_db += (block_db - s.level_db) / s.blocks
        s.last_block_db, s.block_power, s.block_hops = block_db, 0.0, 0
        s.wanted = 10 ** (min(max(TARGET_DB - s.level_db, LEAST_GAIN_DB), MOST_GAIN_DB) / 20)
    s.gain = min(max(s.wanted, s.gain * FALL), s.gain * RISE)


@inline
def is_controlling(s: GainControl) -> bool:
    """Once it is switched off, it goes on until the gain has glided back to 1."""
    return s.active or s.applied != 1


@routine
def control_gain(s: GainControl, talking: bool, probability: float, out: np.ndarray) -> None:
    """`out` has a spectrum for each channel, and `probability` is the talker's."""
    level = peak = TINY
    for channel in range(len(out)):
        powers = magnitudes = splat(0)
        for bins in out[channel]:
            powers, magnitudes = powers + power(bins), magnitudes + sqrt(power(bins))
        level, peak = max(level, total(powers) / FRAME_POWER), max(peak, PEAK_PER_SUM * total(magnitudes))
    if not s.active:
        s.gain = s.applied = min(max(1.0, s.applied * FALL), s.applied / FALL)
    elif talking or probability > 0.5:
        if talking and probability > SURE:
            _follow_talker(s, level)
        s.applied = min(s.applied * PAUSE_RECOVERY, s.gain)
    else:
        s.pause_level += PAUSE_SMOOTHING * (level - s.pause_level)
        allowed = min(max(PAUSE_CEILING / math.sqrt(s.pause_level), 1.0), s.gain)
        s.applied = min(max(allowed, s.applied * PAUSE_FALL), s.applied * RISE)
    s.limiter = min(s.limiter * LIMITER_RELEASE, 1.0, CEILING / (peak * s.applied))
    for channel in range(len(out)):
        for tile in range(out.shape[1]):
            out[channel, tile] *= s.applied * s.limiter
