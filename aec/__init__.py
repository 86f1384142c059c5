"""Acoustic echo cancellation by maximum-likelihood affine projection."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aec.arrays import cancel
    from aec.canceller import Arrival, EchoCanceller, Stats
    from aec.config import Config
    from aec.paper.identify import Identification, identify
    from aec.presets import load_config

__version__ = "0.1.0"
__all__ = ["Arrival", "Config", "EchoCanceller", "Identification", "Stats", "cancel", "identify", "load_config"]

# Names load on first use, because importing Numba would make `aec --help` slow.
_HOMES = {
    "Arrival": "aec.canceller",
    "Config": "aec.config",
    "EchoCanceller": "aec.canceller",
    "Identification": "aec.paper.identify",
    "Stats": "aec.canceller",
    "cancel": "aec.arrays",
    "identify": "aec.paper.identify",
    "load_config": "aec.presets",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'aec' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
