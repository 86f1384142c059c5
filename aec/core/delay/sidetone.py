"""How closely the far end follows the microphone, as when a program plays users their own voice.

Speech resembles itself a few pitch periods on, so such a far end can pass for the cause of an echo.
"""

import numpy as np

from aec.core.stft.reference import VOICE_TILES, ReferenceBuffer, phat
from aec.kernels.jit import inline, routine
from aec.kernels.simd import COMPLEX, LANES, conj, power, splat, total, zeros
from aec.kernels.state import State

LEADS = 8  # hops, beyond which speech no longer resembles itself
SCORING_HOPS, SMOOTHING = 4, 0.04  # between scores, and per score
THRESHOLD = 0.3  # a score that neither chance nor the pitch of an echo reaches
LEAST_LEAD = 2  # frames that lie closer overlap so much that an echo can still be removed


class SidetoneDetector(State):
    def __init__(self, far: ReferenceBuffer) -> None:
        self.far = far
        self.mics, self.cross = zeros((2, LEADS, VOICE_TILES), COMPLEX)  # the first is a ring
        self.hops = 0
        self.score, self.lead = 0.0, 0  # from 0 to 1, at the best lead in hops
        self.detected = False  # the far end follows the microphone, far more closely than the reverse
        self.seal()


@routine
def _score(s: SidetoneDetector) -> None:
    """Hold the newest far frame against the microphone's earlier ones."""
    far, s.score = s.far.phases[s.far.newest], 0.0
    for lead in range(1, LEADS + 1):
        mic, cross, score = s.mics[(s.hops - lead) % LEADS], s.cross[lead - 1], splat(0)
        for tile in range(VOICE_TILES):
            cross[tile] += SMOOTHING * (far[tile] * conj(phat(mic[tile])) - cross[tile])
            score += power(cross[tile])
        if total(score) / (VOICE_TILES * LANES) > s.score:
            s.score, s.lead = total(score) / (VOICE_TILES * LANES), lead


@inline
def detect_sidetone(s: SidetoneDetector, mic: np.ndarray, unmuted: bool, rival: float) -> None:
    """Take a hop of the microphone, and the `rival` score of its echo."""
    if unmuted and s.hops % SCORING_HOPS == 0 and s.far.active[s.far.newest]:
        _score(s)
        s.detected = s.lead >= LEAST_LEAD and s.score > max(THRESHOLD, 2 * rival)
    for tile in range(VOICE_TILES):
        s.mics[s.hops % LEADS][tile] = mic[tile]
    s.hops += 1
