"""The streaming echo canceller."""

from aec.canceller.api import EchoCanceller
from aec.canceller.stats import Arrival, Stats

__all__ = ["Arrival", "EchoCanceller", "Stats"]
