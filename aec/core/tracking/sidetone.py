"""How closely the far end follows the microphone, as when a program plays users their own voice.

Speech resembles itself a few pitch periods on, so such a far end can pass for the cause of an echo.
"""

import numpy as np

from aec.core.spectra.history import VOICE_TILES, FarHistory, unit
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, conj, power, splat, total, zeros
from aec.kernels.state import State

LEADS = 8  # hops, beyond which speech no longer resembles itself
LOOKING_HOPS, STEP = 4, 0.04  # between looks, and of the averages in each
PLAIN = 0.3  # a score that neither chance nor the pitch of an echo reaches
LEAST_LEAD = 2  # frames that lie closer overlap so much that an echo can still be removed


class Sidetone(State):
    def __init__(self, far: FarHistory) -> None:
        self.far = far
        self.mics, self.cross = zeros((2, LEADS, VOICE_TILES), COMPLEX)  # the first is a ring
        self.hops = 0
        self.score, self.lead = 0.0, 0  # from 0 to 1, at the best lead in hops
        self.plain = False  # the far end follows the microphone, far more closely than the reverse
        self.seal()


@routine
def _compare(s: Sidetone) -> None:
    """Hold the newest far frame against the microphone's earlier ones."""
    far, s.score = s.far.phases[s.far.newest], 0.0
    for lead in range(1, LEADS + 1):
        mic, cross, score = s.mics[(s.hops - lead) % LEADS], s.cross[lead - 1], splat(0)
        for tile in range(VOICE_TILES):
            cross[tile] += STEP * (far[tile] * conj(unit(mic[tile])) - cross[tile])
            score += power(cross[tile])
        if total(score) / (VOICE_TILES * LANES) > s.score:
            s.score, s.lead = total(score) / (VOICE_TILES * LANES), lead


@inline
def overhear(s: Sidetone, mic: np.ndarray, hearing: bool, rival: float) -> None:
    """Take a hop of the microphone, and the `rival` score of its echo."""
    if hearing and s.hops % LOOKING_HOPS == 0 and s.far.active[s.far.newest]:
        _compare(s)
        s.plain = s.lead >= LEAST_LEAD and s.score > max(PLAIN, 2 * rival)
    for tile in range(VOICE_TILES):
        s.mics[s.hops % LEADS][tile] = mic[tile]
    s.hops += 1
