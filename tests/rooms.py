"""Calls whose truth is known, in simulated rooms."""

import numpy as np
import soxr
from helpers import RATE
from scipy.signal import stft

import aec
from aec import example

SECONDS, CHANGE_S, TALKER_S = 14, 5, 10
TIME = np.arange(SECONDS * RATE) / RATE
FAR = example.speech("far", SECONDS)
NEAR = np.pad(example.speech("near", SECONDS - TALKER_S), (TALKER_S * RATE, 0))
NOISE = 1.5e-4 * np.random.default_rng(0).standard_normal(len(TIME))


def heard(played=FAR, delay_ms=40, ring_ms=200, seed=0):
    return example.echo_of(played, example.room(ring_ms=ring_ms, seed=seed), round(delay_ms * RATE / 1000))


def changing(before, after):
    return np.where(TIME < CHANGE_S, before, after)


def drifted(echo, ppm):
    return np.resize(soxr.resample(echo, RATE, RATE * (1 + ppm * 1e-6)), len(echo))


def clean(mic, far=FAR, rate=RATE, **settings):
    return aec.cancel(far=far, mic=mic, sample_rate=rate, config=aec.Config(**settings))


def fidelity_db(near, out, start_s=TALKER_S, rate=RATE):
    """The talker's magnitudes over the output's error in them. Muting scores 0."""
    wanted, got = (np.abs(stft(each[start_s * rate :], nperseg=rate // 32)[2][4:]) for each in (near, out))
    return 10 * np.log10(np.sum(wanted**2) / np.sum((got - wanted) ** 2))
