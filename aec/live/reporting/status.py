"""How a session is doing, in figures and in words."""

import math
import time
from dataclasses import dataclass

from aec.canceller import Stats
from aec.live.reporting.meter import LevelMeter

HOLD_S = 2.0  # how long silence must last to be reported, and how long clipping and an overrun stay so
ECHO_EXPECTED_AFTER_S = 5.0  # of far-end sound

SILENT = "The microphone is silent: check its mute switch, and this program's permission to use it."
NO_MIC = "The microphone is gone, so your side is silent: connect one, and it will be used."
CLIPS = "The microphone clips, which distorts your voice: turn down its gain or the speaker."
NO_ECHO = "The microphone hears no echo: right with headphones; otherwise check the volume and the devices."
ECHO_LOST = (
    "The filter stopped removing the echo, and has to learn it again: a device moved, its volume changed, or audio "
    "was lost."
)
FAR_IS_LATE = (
    "The speaker plays what the microphone has just heard: turn off any monitoring of the microphone, and check the "
    "devices."
)
TOO_SLOW = "The processor fell behind and audio was dropped: close other programs, or use a shorter filter."


@dataclass(frozen=True)
class Status:
    """`seconds` and `load`, a share of one core, cover the time spent `listening`. Levels are in dB of full scale."""

    seconds: float
    far_db: float
    mic_db: float
    clean_db: float
    echo_found: bool
    echo_removed_db: float
    delay_ms: float
    drift_ppm: float
    load: float
    dropouts: int
    findings: list[str]
    listening: bool
    converged: bool
    echo_lost: bool
    talker_probability: float


def diagnose(meter: LevelMeter, stats: Stats, overran_at: float = -math.inf) -> list[str]:
    if meter.silent_s >= HOLD_S:
        return [SILENT]
    holds = {
        CLIPS: meter.unclipped_s < HOLD_S,
        NO_ECHO: meter.played_s >= ECHO_EXPECTED_AFTER_S and not stats.echo_found,
        ECHO_LOST: stats.echo_lost,
        FAR_IS_LATE: stats.far_is_late and not stats.converged,
        TOO_SLOW: time.perf_counter() - overran_at < HOLD_S,
    }
    return [finding for finding in holds if holds[finding]]
