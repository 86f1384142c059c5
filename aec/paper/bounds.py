"""The paper's two theorems, for white Gaussian input.

Both give the expected normalised misalignment a = ‖w - w*‖² σx²/σz² after 0, 1, 2, ... samples.
"""

import math

import numpy as np

from aec.support.checks import check_range


def upper_bound(*, start: float, samples: int, taps: int, order: int) -> np.ndarray:
    """Theorem 1: OA-ML-APA does at least this well, from a misalignment of `start`."""
    check_range("start", start, 0, 1e30)
    check_range("taps", taps, 5, 1e9, whole=True)
    room = math.sqrt(taps) - math.sqrt(math.log(taps))
    check_range(f"order, for Theorem 1 at {taps} taps,", order, 1, math.floor(room**2), whole=True)
    eta = (room - math.sqrt(order)) ** 2 / taps * (1 - 2 / math.sqrt(taps)) * order / taps  # (1 - γ) P/L
    bound = [float(start)]
    for _ in range(samples // order):
        a = bound[-1]
        bound.append(a * (1 - eta * a / (1 + a)))
    return np.repeat(bound, order)[:samples]


def lower_bound(*, start: float, samples: int, taps: int) -> np.ndarray:
    """Theorem 2: no regularised least squares does better, from a misalignment of `start`."""
    check_range("start", start, 0, 1e30)
    check_range("taps", taps, 1, 1e9, whole=True)
    s = np.arange(samples)
    return np.where(s <= taps, (1 - s / taps * start / (1 + start)) * start, taps * start / (s * start + taps))
