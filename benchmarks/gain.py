"""Gain control beside WebRTC's, for `quality.py`: the demo's talker at several levels, then echo and noise alone."""

import time
from collections.abc import Callable, Iterator

import numpy as np
import pywebrtc_audio

import aec
from aec import example

RATE, TALK_S, SETTLING_S, REST_S = 16000, 12, 3, 8
LEVELS_DB, NOISE_DB = (-50, -40, -30, -20, -10), -80  # of full scale
HEADINGS = "", *(f"From {level} dBFS" for level in LEVELS_DB), "Echo and noise raised, dB", "Highest peak"
Controller = Callable[[np.ndarray, np.ndarray], np.ndarray]


def ours(far: np.ndarray, mic: np.ndarray, gain_control: bool = True) -> np.ndarray:
    return aec.cancel(far=far, mic=mic, sample_rate=RATE, config=aec.Config(gain_control=gain_control))


def webrtc(far: np.ndarray, mic: np.ndarray) -> np.ndarray:
    """Its adaptive digital gain with the default settings, behind our canceller so that only the gain differs."""
    controller = pywebrtc_audio.GainController(RATE)
    return np.ravel([controller.process(block) for block in ours(far, mic, False).reshape(-1, RATE // 100)])


def _call(level_db: float) -> tuple[np.ndarray, np.ndarray]:
    far = np.pad(example.speech("far", REST_S), (TALK_S * RATE, 0))
    talker = np.pad(example.speech("near", TALK_S), (0, REST_S * RATE)) * 10 ** (level_db / 20) / example.SPEECH_RMS
    noise = 10 ** (NOISE_DB / 20) * np.random.default_rng(0).standard_normal(len(far))
    mic = talker + noise + example.echo_of(far, example.room(RATE), RATE // 25)
    return far, np.clip(mic, -1, 1).astype(np.float32)


def rows() -> Iterator[list[str]]:
    talk, rest = slice(SETTLING_S * RATE, TALK_S * RATE), slice((TALK_S + SETTLING_S) * RATE, None)
    calls = [_call(level_db) for level_db in LEVELS_DB]
    for label, controller in ("aec with `gain_control`", ours), ("aec, then WebRTC's AGC2", webrtc):
        outs = [controller(*call) for call in calls]
        raised = max(out[rest].std() / ours(*call, False)[rest].std() for out, call in zip(outs, calls, strict=True))
        levels = (f"{20 * np.log10(out[talk].std()):.0f}" for out in outs)
        yield [label, *levels, f"{20 * np.log10(raised):.0f}", f"{np.abs(outs).max():.2f}"]


def time_added() -> float:
    """The share of processor time that `gain_control` adds."""
    far, mic = _call(-30)

    def seconds(gain_control: bool) -> float:
        start = time.process_time()
        ours(far, mic, gain_control)
        return time.process_time() - start

    return float(np.median([seconds(True) / seconds(False) for _ in range(41)])) - 1
