"""What the network learns from: the features of simulated calls, and the targets beside them.

A call has a row for each step of the LSTM, which keeps the bands of only one of its hops, picked by chance. A passage
of double talk keeps every hop, so that the suppressor's sound can be made from it.
"""

from pathlib import Path

import numpy as np
from scipy import ndimage

from aec import Config
from aec.config import ALGORITHMS
from aec.core.nn.bands import BANDS, band_weights
from aec.core.postfilter.suppressor.features import BAND_FEATURES, BAND_HOPS, FRAME_FEATURES, LSTM_HOPS
from aec.core.stft.transform import OVERLAP, Stft
from training.simulation.calls import Call, mostly_unplayed, simulate
from training.simulation.corpus import open_corpus
from training.simulation.scene import SECONDS, Scene
from training.spectra import BINS, RATE
from training.suppressor.extraction import extract, high_passed, in_bytes, spectra

STEPS = round(SECONDS / 0.016)
# Each band's powers. The error is the sum of the near end, noise and residual echo; the first two are what is wanted.
TARGETS = "error", "floor", "wanted", "near", "noise", "residual"
TARGET_STEP, TARGET_CENTRE = 0.14, -12.0  # of their natural logarithms, where the near end's usual total is about 1
STEP = np.dtype(
    [
        ("frame_features", np.int8, FRAME_FEATURES),
        ("band_features", np.int8, (BAND_FEATURES, BANDS)),
        ("targets", np.int8, (len(TARGETS), BANDS)),
        ("sounding", bool),  # the near end, now or a moment ago
        ("in_turn", bool),  # or a moment ahead, or in a short pause
        ("talking", bool),  # it is sounding, and is a voice
        ("musical", bool),  # the far end
    ]
)
CALL = np.dtype((STEP, STEPS))
FRAME_POWER = 0.25  # what a hop's bins add up to, for a signal of unit power
SOUNDING_POWER, SOUNDING_STEPS, TURN_STEPS, MUSIC_PAUSE_STEPS = 0.01, 9, 31, 25
RATES, RATE_CHANCES = (8000, 16000, 24000, 32000, 48000), (0.1, 0.76, 0.015, 0.015, 0.11)  # higher ones add no bands

HOP, PASSAGE_STEPS, LEAD_IN = Stft(RATE).hop, 250, 200  # the last is in steps before the passage, for the LSTM's state
PASSAGE_HOPS = PASSAGE_STEPS * LSTM_HOPS
PASSAGE = np.dtype(
    [
        ("frame_features", np.int8, (LEAD_IN + PASSAGE_STEPS, FRAME_FEATURES)),
        ("band_features", np.int8, (PASSAGE_HOPS // BAND_HOPS, BAND_FEATURES, BANDS)),
        ("floor", np.float16, (PASSAGE_HOPS // BAND_HOPS, BANDS)),  # amplitudes
        ("error", np.float16, (PASSAGE_HOPS, 2 * BINS)),  # spectra, with real and imaginary parts in turn
        ("wanted", np.float16, (PASSAGE_HOPS - OVERLAP + 1) * HOP),  # samples
    ]
)
PASSAGE_LEVEL = 100  # of the error, which keeps its quiet bins within a float16's range
LEAST_TALK = 0.55  # the share of a passage in which the near end sounds
HARM = 0.01, 10  # residual echo over the talker: below this nothing is misheard, and above it everything


def _sounding(call: Call) -> np.ndarray:
    loud = call.near_powers(len(call.near) // STEPS) > SOUNDING_POWER
    return np.convolve(loud, np.arange(SOUNDING_STEPS + 1) > 0)[:STEPS] > 0  # a step's features precede its hops


def _in_turn(sounding: np.ndarray, musical: bool) -> np.ndarray:
    """Under music, a pause is hard to tell from faint words, so a turn lasts longer."""
    lasting = np.convolve(sounding, np.ones(1 + MUSIC_PAUSE_STEPS * musical))[:STEPS] > 0
    return ndimage.maximum_filter1d(lasting, TURN_STEPS)


def call_steps(call: Call, config: Config, rng: np.random.Generator) -> np.ndarray:
    hops = np.arange(STEPS) * LSTM_HOPS + rng.integers(LSTM_HOPS, size=STEPS)
    frame_features, band_features, floor, error = extract(call, config, hops)
    near, noise = (spectra(part, call.rate, hops) for part in (call.near, call.noise))
    bins = np.abs([error, near + noise, near, noise, error - near - noise]) ** 2
    powers = np.insert(bins @ band_weights()[: bins.shape[2]], 1, floor, axis=0).transpose(1, 0, 2)
    # A quiet talker counts as much as a loud one, but a few hopeless calls must not rule the loss.
    unit = FRAME_POWER * call.level**2 + 0.25 * bins[3:].sum() / STEPS
    steps = np.empty(STEPS, STEP)
    steps["frame_features"], steps["band_features"] = frame_features, band_features
    steps["targets"] = in_bytes(np.log(powers / unit + 1e-20) - TARGET_CENTRE, TARGET_STEP)
    steps["sounding"] = sounding = _sounding(call)
    steps["in_turn"], steps["talking"] = _in_turn(sounding, call.musical), sounding & call.spoken
    steps["musical"] = call.musical
    return steps


def call_passage(call: Call, config: Config, rng: np.random.Generator) -> np.ndarray | None:
    """None if the call has no passage to learn from."""
    talk = np.convolve(_sounding(call), np.ones(PASSAGE_STEPS) / PASSAGE_STEPS, "valid")
    if not len(starts := np.flatnonzero(talk[LEAD_IN:] > LEAST_TALK)):
        return None
    lead_in = (rng.choice(starts) + np.arange(LEAD_IN)) * LSTM_HOPS
    hops = lead_in[-1] + LSTM_HOPS + np.arange(PASSAGE_HOPS)
    found = extract(call, config, np.r_[lead_in, hops])
    error, wanted = found.error[LEAD_IN:], call.near + call.noise
    if not HARM[0] < (error - spectra(wanted, RATE, hops)).var() / spectra(call.near, RATE, hops).var() < HARM[1]:
        return None
    result, scale = np.empty((), PASSAGE), np.float32(PASSAGE_LEVEL / error.std())
    result["frame_features"] = np.r_[found.frame_features[:LEAD_IN], found.frame_features[LEAD_IN::LSTM_HOPS]]
    result["band_features"] = found.band_features[LEAD_IN::BAND_HOPS]
    result["floor"], result["error"] = (
        np.sqrt(found.floor[LEAD_IN::BAND_HOPS]) * scale,
        (error * scale).view(np.float32),
    )
    wanted = high_passed(wanted, RATE)[hops[0] * HOP :][: len(result["wanted"])]
    result["wanted"] = wanted / wanted.std()
    return result


def _settings(scene: Scene) -> Config:
    if scene.chance(0.06) and scene.rate <= 16000:
        algorithm, taps = scene.rng.choice(ALGORITHMS[1:]), scene.rng.choice([192, 512, 512, 1024])
        return Config(algorithm=str(algorithm), taps=int(taps))
    return Config(tail_ms=float(scene.rng.choice([96, 128, 256, 512], p=[0.07, 0.1, 0.8, 0.03])))


def calls(corpus: Path, held_out: bool, rng: np.random.Generator) -> np.ndarray:
    scene = Scene(rng, int(rng.choice(RATES, p=RATE_CHANCES)), open_corpus(corpus, held_out))
    return call_steps(simulate(scene), _settings(scene), rng)


def misleading_calls(corpus: Path, held_out: bool, rng: np.random.Generator) -> np.ndarray:
    return call_steps(mostly_unplayed(Scene(rng, RATE, open_corpus(corpus, held_out))), Config(), rng)


def passages(corpus: Path, held_out: bool, rng: np.random.Generator) -> np.ndarray:
    scene, passage = Scene(rng.spawn(1)[0], RATE, open_corpus(corpus, held_out)), None
    while passage is None:
        passage = call_passage(simulate(scene, double_talk=True), Config(), rng)
    return passage
