"""Quantiles of the few hundred figures that describe a clip."""

from typing import Any

import numpy as np


def quantile(values: np.ndarray, share: float) -> Any:
    """`np.quantile` down the first axis, without NaN. That takes ten times as long for few, and imports `numpy.ma`."""
    ordered, place = np.sort(values, axis=0), share * (len(values) - 1)
    low, high = ordered[int(place)], ordered[min(int(place) + 1, len(values) - 1)]
    return low + (high - low) * (place % 1)
