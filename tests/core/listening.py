"""A call with a distorting loudspeaker, and how much of its talker is left."""

import numpy as np
from helpers import RATE
from scipy.signal import lfilter, stft

import aec
from aec import example

SECONDS, TALKER_S = 12, 7
FAR = example.speech("far", SECONDS)
NEAR = np.pad(example.speech("near", SECONDS - TALKER_S), (TALKER_S * RATE, 0))
WHITE = example.SPEECH_RMS * np.random.default_rng(0).standard_normal(len(FAR), np.float32)
FAN = lfilter([0.15], [1, -0.9], WHITE).astype(np.float32)  # 9 dB below the speech


def distorted_echo(far=FAR, ring_ms=200, rate=RATE):
    return example.echo_of(0.15 * np.tanh(far / 0.15), example.room(rate, ring_ms=ring_ms), rate // 25)


def clean(mic, far=FAR, rate=RATE, **settings):
    return aec.cancel(far=far, mic=mic, sample_rate=rate, config=aec.Config(**settings))


def likeness(near, out, start_s=TALKER_S):
    """How closely the loudness in each band follows the talker's, up to 1."""
    wanted, got = (np.abs(stft(each[start_s * RATE :], nperseg=512)[2][4:132]) ** 2 for each in (near, out))
    wanted, got = (each.reshape(16, 8, -1).sum(axis=1) ** 0.3 for each in (wanted, got))
    return np.mean([np.corrcoef(*band)[0, 1] for band in zip(wanted, got, strict=True)])
