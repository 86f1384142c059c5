"""Acoustic echo cancellation by maximum-likelihood affine projection."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from aec.canceller import Arrival, EchoCanceller, Stats
    from aec.config import Config
    from aec.config.presets import load_config
    from aec.live.api.listener import Listener
    from aec.live.api.speakerphone import Speakerphone
    from aec.offline.cancel import cancel
    from aec.offline.pair.result import FileResult
    from aec.offline.process import process_file
    from aec.offline.tracks.process import process_tracks
    from aec.offline.tracks.result import Heard, TrackResult, TracksResult
    from aec.paper.identify import Identification, identify

__version__ = "0.1.0"
__all__ = [
    "Arrival",
    "Config",
    "EchoCanceller",
    "FileResult",
    "Heard",
    "Identification",
    "Listener",
    "Speakerphone",
    "Stats",
    "TrackResult",
    "TracksResult",
    "cancel",
    "identify",
    "load_config",
    "process_file",
    "process_tracks",
]

# Names load on first use, because importing Numba would make `aec --help` slow.
_HOMES = {
    "Arrival": "aec.canceller",
    "Config": "aec.config",
    "EchoCanceller": "aec.canceller",
    "FileResult": "aec.offline.pair.result",
    "Heard": "aec.offline.tracks.result",
    "Identification": "aec.paper.identify",
    "Listener": "aec.live.api.listener",
    "Speakerphone": "aec.live.api.speakerphone",
    "Stats": "aec.canceller",
    "TrackResult": "aec.offline.tracks.result",
    "TracksResult": "aec.offline.tracks.result",
    "cancel": "aec.offline.cancel",
    "identify": "aec.paper.identify",
    "load_config": "aec.config.presets",
    "process_file": "aec.offline.process",
    "process_tracks": "aec.offline.tracks.process",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'aec' has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(_HOMES[name]), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
