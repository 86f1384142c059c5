"""From the network's probability of a talker to a decision that is steady enough to stop an agent on."""

import math

from aec.kernels.jit import inline
from aec.kernels.state import State

# A CUSUM test on the network's log-odds, one every 16 ms.
DOUBT, MOST_EVIDENCE, ENOUGH = 1.0, 2.0, 6.0  # odds count from here on, by at most so much, until they add up to this
HANGOVER_STEPS = 25  # in which the odds are against a talker, before the turn is over: 0.4 s
NO_VOICE, VOICE = -4.0, 2.0  # the log-odds beyond which the network is sure; of a keypad's tones it is
PAUSE_STEPS = 100  # after a turn, in which the talker may well go on: 1.6 s


class TalkerDetector(State):
    """`uncertainty` is how far the log-odds lie inside `NO_VOICE` and `VOICE`, while no talker is expected."""

    def __init__(self) -> None:
        self.probability = self.evidence = self.uncertainty = 0.0
        self.talking, self.quiet_steps, self.paused_steps = False, 0, PAUSE_STEPS
        self.seal()


@inline
def detect_talker(s: TalkerDetector, log_odds: float) -> None:
    s.probability = 1 / (1 + math.exp(-log_odds))
    s.evidence = min(max(s.evidence + min(log_odds - DOUBT, MOST_EVIDENCE), 0.0), ENOUGH)
    s.quiet_steps = 0 if log_odds > 0 else s.quiet_steps + 1
    s.talking = s.quiet_steps < HANGOVER_STEPS if s.talking else s.evidence >= ENOUGH
    s.paused_steps = 0 if s.talking else s.paused_steps + 1
    s.uncertainty = max(min(VOICE - log_odds, log_odds - NO_VOICE), 0.0) * (s.paused_steps > PAUSE_STEPS)
