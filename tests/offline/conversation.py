"""Conversations whose truth is known, cleaned as files."""

import numpy as np
import soundfile
from helpers import RATE, reduction_db
from rooms import heard

import aec
from aec import example

SECONDS = 26
TIME = np.arange(SECONDS * RATE) / RATE
HISS = 1.5e-4 * np.random.default_rng(0).standard_normal(len(TIME))


def during(*spans):
    return np.any([(start <= TIME) & (end > TIME) for start, end in spans], axis=0)


FAR_TURNS = during((0.5, 5), (8.5, 13), (16.3, 17.8), (20.5, 25))
NEAR_TURNS = during((5.5, 8), (13.5, 20))
FAR = example.speech("far", SECONDS) * FAR_TURNS
NEAR = example.speech("near", SECONDS) * NEAR_TURNS
ECHO = heard(FAR)
MIC = ECHO + NEAR + HISS


def process(far, mic, far_rate=RATE, **settings):
    """The result, and the output. It writes in the working folder."""
    soundfile.write("played.wav", far, far_rate, "FLOAT")
    soundfile.write("heard.wav", mic, RATE, "FLOAT")
    result = aec.process_file("played.wav", "heard.wav", "out.wav", config=aec.Config(**settings))
    return result, soundfile.read("out.wav")[0]


def removed_db(mic, out, when=FAR_TURNS & ~NEAR_TURNS):
    return reduction_db(mic[when], out[when])


def kept(out, near=NEAR):
    """The share of the talker's amplitude that is there, above the high-pass filter."""
    wanted, got = np.diff(near), np.diff(out)
    return wanted @ got / (wanted @ wanted)
