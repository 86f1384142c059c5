"""From the network's probability of a talker to a decision that is steady enough to stop an agent on."""

import math

from aec.kernels.jit import inline
from aec.kernels.state import State

# A CUSUM test on the network's log-odds, one every 16 ms.
DOUBT, MOST_EVIDENCE, ENOUGH = 1.0, 2.0, 6.0  # odds count from here on, by at most so much, until they add up to this
HANGOVER_STEPS = 25  # in which the odds are against a talker, before the turn is over: 0.4 s


class TalkerDetector(State):
    def __init__(self) -> None:
        self.probability = self.evidence = 0.0
        self.talking, self.quiet_steps = False, 0
        self.seal()


@inline
def detect_talker(s: TalkerDetector, log_odds: float) -> None:
    s.probability = 1 / (1 + math.exp(-log_odds))
    s.evidence = min(max(s.evidence + min(log_odds - DOUBT, MOST_EVIDENCE), 0.0), ENOUGH)
    s.quiet_steps = 0 if log_odds > 0 else s.quiet_steps + 1
    s.talking = s.quiet_steps < HANGOVER_STEPS if s.talking else s.evidence >= ENOUGH
