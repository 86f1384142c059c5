"""Passages of double talk, kept hop by hop, so that the suppressor's output can be made and heard in training."""

import numpy as np

from aec import Config
from aec.core.nn.bands import BANDS
from aec.core.postfilter.suppressor.features import BAND_FEATURES, FRAME_FEATURES, LSTM_HOPS
from training.simulation.calls import Call
from training.watching import watch

RATE, BINS, FRAME_SAMPLES = 16000, 128, 256
HEARD, LEAD_IN = 250, 200  # frames: of the passage, and before it, for the network's memory
HOPS = HEARD * LSTM_HOPS
PASSAGE = np.dtype(
    [
        ("overview", np.int8, (LEAD_IN + HEARD, FRAME_FEATURES)),
        ("details", np.int8, (BAND_FEATURES, HOPS, BANDS)),
        ("floor", np.float16, (HOPS, BANDS)),  # amplitudes
        ("error", np.float16, (HOPS, 2 * BINS)),  # spectra, with real and imaginary parts in turn
        ("talker", np.float16, (HOPS, 2 * BINS)),
        ("noise", np.float16, (HOPS, 2 * BINS)),
    ]
)
LEVEL = 100  # of the error, which keeps its quiet bins within a float16's range
TALKING_POWER, LEAST_TALK = 0.03, 0.45  # of a frame; and the share of the frames that reach it
HARM = 0.01, 20  # echo and noise over the talker: below this nothing is misheard, and above it everything


def passage(call: Call, config: Config, rng: np.random.Generator) -> np.ndarray | None:
    """None if the call has no passage to learn from."""
    if call.rate != RATE:
        return None
    talking = call.talker_powers(FRAME_SAMPLES) > TALKING_POWER
    starts = np.flatnonzero(np.convolve(talking, np.ones(HEARD), "valid")[LEAD_IN:] > LEAST_TALK * HEARD)
    if not len(starts):
        return None
    lead_in = rng.choice(starts) + np.arange(LEAD_IN)
    seen = watch(call, config, np.r_[lead_in * LSTM_HOPS, (lead_in[-1] + 1) * LSTM_HOPS + np.arange(HOPS)])
    error, talker, noise = (spectra[LEAD_IN:] for spectra in (seen.error, seen.talker, seen.noise))
    if not HARM[0] * talker.var() < (error - talker).var() < HARM[1] * talker.var():
        return None
    result, scale = np.empty((), PASSAGE), np.float32(LEVEL / error.std())
    result["overview"] = np.r_[seen.overview[:LEAD_IN], seen.overview[LEAD_IN::LSTM_HOPS]]
    result["details"], result["floor"] = seen.details[LEAD_IN:].swapaxes(0, 1), np.sqrt(seen.floor[LEAD_IN:]) * scale
    for name, spectra in ("error", error), ("talker", talker), ("noise", noise):
        result[name] = (spectra * scale).view(np.float32)
    return result
